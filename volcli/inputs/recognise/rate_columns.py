"""The columns of a table of rates: long, wide, or one series."""

import re
from collections.abc import Sequence
from pathlib import PurePath

from volcli.inputs.parse.dates import parse_date
from volcli.inputs.parse.paths import stated_fields
from volcli.inputs.parse.tenors import (
    has_unread_tenor,
    is_beside_the_rate,
    names_a_level,
    names_only_a_rate,
    rate_code,
    speaks_of_rates,
    tenor_days,
    unit_first_tenor,
)
from volcli.inputs.parse.vendors import OUTRANKED_RATES
from volcli.inputs.parse.vocabulary import (
    field_ranks,
    is_missing,
    is_series,
    names_an_index,
    word,
    words,
)
from volcli.inputs.reading import ReaderOptions
from volcli.inputs.recognise.columns import (
    DATE_FIELDS,
    Columns,
    chosen_columns,
    find_columns,
    holds_dates,
    holds_numbers,
    refuse_twins,
    searched_places,
    without,
)
from volcli.inputs.recognise.source import Source
from volcli.inputs.tables.table import Table


def _tenor_field(days: float) -> str:
    return f"{days:g}d"


def _header_text(table: Table) -> str:
    return " ".join(name for names in table.header.names for name in names)


def _own_names(table: Table, place: int) -> list[str]:
    return [row[place] for row in table.header.rows if row[place]]


def _is_no_rate(table: Table, place: int) -> bool:
    return any(map(is_beside_the_rate, _own_names(table, place)))


def _is_outranked(table: Table, place: int) -> bool:
    """Whether a column is a lesser form of a rate: a discount, or a value before the close."""
    names = " ".join(_own_names(table, place))
    return bool({*words(names)} & {*OUTRANKED_RATES, "current"} or re.search(r"\d:\d\d", names))


def _is_surely_rate(title: str) -> bool:
    return bool(tenor_days(title) and names_only_a_rate(title)) or unit_first_tenor(title) == 7


def _header_tenors(source: Source, places: Sequence[int], *, expected: bool) -> dict[int, float]:
    """The tenor in days of each column whose header is one.

    A header that is surely a rate vouches for the others.
    """
    table = source.table
    titles = [
        (place, title)
        for place in places
        for title in table.header.names[place]
        if holds_numbers(table, place)
        and "flag" not in title.lower()
        and not _is_no_rate(table, place)
    ]
    in_days = expected or speaks_of_rates(source.label)
    is_sure = expected or any(_is_surely_rate(title) for _, title in titles)
    tenors: dict[int, float] = {}
    for place, title in titles:
        days = (tenor_days(title) or unit_first_tenor(title)) if is_sure else None
        if in_days and title.isdecimal():
            days = float(title)
        if days and not names_an_index(title):
            tenors.setdefault(place, days)
    return tenors


def _by_tenor(table: Table, tenors: dict[int, float]) -> Columns:
    """Each tenor's column, and under `FIELD?` a second one that the first does not outrank."""
    outranked = {at: _is_outranked(table, at) for at in tenors}
    found: Columns = {}
    for place in sorted(tenors, key=outranked.__getitem__):
        field = _tenor_field(tenors[place])
        if field not in found:
            found[field] = place
        elif outranked[place] == outranked[found[field]]:
            found[f"{field}?"] = place
    return found


def _chosen_tenors(table: Table, options: ReaderOptions) -> Columns:
    """The columns that `--column` gives a tenor, as in `3m=HEADER`."""
    chosen = chosen_columns(table, options.column)
    return refuse_twins(
        table, {f: at for f, at in chosen.items() if tenor_days(f) and not is_series(f)}
    )


def _wide_columns(
    source: Source, free: Sequence[int], chosen: Columns, *, expected: bool
) -> Columns:
    """The columns of a table with one for each tenor. The `chosen` ones beat the headers."""
    places = [at for at in free if at not in chosen.values()]
    found = _by_tenor(source.table, _header_tenors(source, places, expected=expected))
    stated = {_tenor_field(tenor_days(field) or 0): place for field, place in chosen.items()}
    return refuse_twins(source.table, without(found, [f"{field}?" for field in stated]) | stated)


def _has_tenor_column(table: Table, named: Columns) -> bool:
    return "tenor" in named and not holds_dates(table, named["tenor"])


def _key_column(table: Table) -> Columns:
    """As the `tenor`, a column that names each row's series by its code or its name."""
    for place in searched_places(table):
        cells = set(table.sampled(place))
        if any(
            rate_code(c) or (tenor_days(c) == 1 and speaks_of_rates(c) and names_only_a_rate(c))
            for c in cells
        ):
            return {"tenor": place}
    return {}


def _named_columns(source: Source, options: ReaderOptions, numbers: Sequence[int]) -> Columns:
    """The `tenor` and the `rate` by their headers. Beside tenors, the only numbers are the rate."""
    table = source.table
    named = find_columns(table, ("tenor", "rate"), options.column)
    if "rate" in named and not _has_tenor_column(table, named) and "tenor" not in options.column:
        named |= _key_column(table)
    if "rate" in named or not _has_tenor_column(table, named):
        return named
    others = [at for at in numbers if at != named["tenor"]]
    if len(others) == 1 and speaks_of_rates(PurePath(source.label).name + _header_text(table)):
        return named | {"rate": others[0]}
    return named


def _series_column(
    source: Source, options: ReaderOptions, place: int, *, is_named: bool, expected: bool
) -> Columns:
    """A table's only rate, under the tenor in its path or its code, or else as a flat `rate`."""
    table = source.table
    # The ECB's own format repeats a series' key on each row.
    code = next((cell for row in table.sample[:1] for cell in row if rate_code(cell)), None)
    is_level = _is_no_rate(table, place) or names_a_level(PurePath(source.label).name)
    if not (expected or code) or (is_level and "rate" not in options.column):
        return {}
    stated = stated_fields(source.file.path.as_posix() if source.file else "", options.path_pattern)
    names = [table.header.title(place), stated.get("tenor", PurePath(source.label).name)]
    if not code and "rate" not in options.column and any(map(has_unread_tenor, names)):
        return {}
    if days := tenor_days(stated.get("tenor", code or PurePath(source.label).name)):
        return {_tenor_field(days): place}
    return {"rate": place} if is_named and word(table.header.title(place)) != "value" else {}


def rate_columns(source: Source, options: ReaderOptions, *, expected: bool) -> Columns:
    """The columns of a rate table in one of its three forms; none if it is no such table."""
    table = source.table
    expected = expected or speaks_of_rates(PurePath(source.label).name)
    is_likely = expected or speaks_of_rates(_header_text(table))
    chosen = _chosen_tenors(table, options)
    free = [at for at in range(table.header.width) if at not in source.columns.values()]
    numbers = [at for at in free if holds_numbers(table, at)]
    named = _named_columns(source, options, numbers)
    is_long = "rate" in named and _has_tenor_column(table, named)
    if is_long and not chosen and (is_likely or _key_column(table)):
        return refuse_twins(table, named)
    if wide := _wide_columns(source, free, chosen, expected=expected):
        return wide
    rates = [named["rate"]] if "rate" in named else numbers
    if len(rates) != 1:
        return {}
    return _series_column(source, options, rates[0], is_named="rate" in named, expected=is_likely)


def unread_columns(source: Source) -> list[str]:
    """The headers of a rate table's numbers that were taken for nothing."""
    table = source.table
    is_wide = "rate" not in source.columns
    unread = []
    for place in sorted(set(range(table.header.width)) - set(source.columns.values())):
        title = table.header.title(place)
        cells = [cell for cell in table.sampled(place) if not is_missing(cell)]
        is_known = (
            field_ranks(title).keys() & {*DATE_FIELDS, "tenor"}
            or _tenor_field(tenor_days(title) or 0) in source.columns
            or _is_no_rate(table, place)
            or (_is_outranked(table, place) and len(table.header.rows) > 1)
        )
        # Whole numbers are counters and codes, and constants are attributes of the one series.
        are_rates = not all(map(str.isdecimal, cells)) and holds_numbers(table, place)
        if cells and are_rates and not is_known and (is_wide or len(set(cells)) > 1):
            unread.append(title)
    return unread


def has_dates_across(table: Table) -> bool:
    """Whether the first row holds the dates and the first column the tenors."""
    if table.header.rows or len(table.sample) < 2:
        return False
    days = [cell for cell in table.sample[0][1:20] if cell]
    dated = all(parse_date(cell) or parse_date(cell, "mdy") for cell in days)
    return bool(days) and dated and all(map(tenor_days, table.sampled(0)[1:]))
