"""What a table is, by its header, its first rows and its path."""

import re
from collections.abc import Sequence
from pathlib import PurePath

from volcli.inputs.parse import vocabulary
from volcli.inputs.parse.dates import parse_date
from volcli.inputs.parse.paths import script_month, stated_fields
from volcli.inputs.parse.vendors import OUTRANKED_RATES
from volcli.inputs.parse.vocabulary import (
    field_ranks,
    is_series,
    rate_code,
    tenor_days,
    unit_first_tenor,
    word,
    words,
)
from volcli.inputs.reading import ReaderOptions
from volcli.inputs.recognise.columns import (
    DATE_PARTS,
    Columns,
    chosen_columns,
    find_columns,
    holds_dates,
    holds_numbers,
    refuse_twins,
    settle_parts,
)
from volcli.inputs.recognise.option_columns import as_options, looks_like_options, option_columns
from volcli.inputs.recognise.source import Source
from volcli.inputs.tables.files import InputFile, PassOver
from volcli.inputs.tables.table import Table

_DATE_FIELDS = ("date", *DATE_PARTS["date"])
_OWN_HEADERS = (
    {"date", "main", "sub_1m", "status"},
    {"date", "slot", "k0", "status"},
    {"file", "line", "reason", "row"},
)
_PUBLISHED = re.compile(
    r"vix|vdax|vstoxx|vsmi|v[123]t?x|v[46]i\d|vstx|vxv|vxst|vxmt|volatil", re.IGNORECASE
)


def _date_columns(table: Table, options: ReaderOptions) -> Columns:
    columns = find_columns(table, _DATE_FIELDS, options.column)
    if settle_parts(columns, {}, "date"):
        return {name: place for name, place in columns.items() if name in _DATE_FIELDS}
    dated = [place for place in range(min(table.header.width, 64)) if holds_dates(table, place)]
    return {"date": dated[0]} if dated else {}


def tenor_field(days: float) -> str:
    return f"{days:g}d"


def _tenor_columns(source: Source, places: Sequence[int], *, expected: bool) -> Columns:
    """The columns whose headers are tenors. One that is surely a rate vouches for the others."""
    table = source.table
    titles = [(place, title) for place in places for title in table.header.names[place]]
    titles = [
        (place, title)
        for place, title in titles
        if holds_numbers(table, place) and "flag" not in title.lower()
    ]
    in_days = expected or vocabulary.speaks_of_rates(source.label)
    is_sure = expected or any(
        (tenor_days(title) and vocabulary.only_a_rate(title)) or (unit_first_tenor(title) == 7)
        for _, title in titles
    )
    tenors: dict[int, float] = {}
    for place, title in titles:
        days = tenor_days(title) or unit_first_tenor(title) if is_sure else None
        if (
            days := float(title) if in_days and title.isdecimal() else days
        ) and not _PUBLISHED.search(title):
            tenors.setdefault(place, days)

    def is_outranked(place: int) -> bool:
        return any(each in OUTRANKED_RATES for each in words(table.header.title(place)))

    found: Columns = {}
    for place in sorted(tenors, key=is_outranked):
        field = tenor_field(tenors[place])
        if field not in found or not is_outranked(place) or is_outranked(found[field]):
            found[field + "?" * (field in found)] = place
    return found


def _unread_columns(source: Source) -> list[str]:
    """The headers of a rate table's numbers that were taken for nothing."""
    table = source.table
    is_wide = "rate" not in source.columns
    unread = []
    for place in set(range(table.header.width)) - set(source.columns.values()):
        title = table.header.title(place)
        cells = [cell for cell in table.sampled(place) if not vocabulary.is_missing(cell)]
        is_known = (
            field_ranks(title).keys() & {*_DATE_FIELDS, "tenor"}
            or tenor_field(tenor_days(title) or 0) in source.columns
        )
        # Whole numbers are counters and codes, and constants are attributes of the one series.
        are_rates = not all(map(str.isdecimal, cells)) and holds_numbers(table, place)
        if cells and are_rates and not is_known and (is_wide or len(set(cells)) > 1):
            unread.append(title)
    return unread


def _rate_columns(source: Source, options: ReaderOptions, *, expected: bool) -> Columns:
    """The columns of a rate table in one of its three forms; none if it is no such table."""
    table = source.table
    name = PurePath(source.label).name
    chosen = chosen_columns(table, options.column)
    chosen = refuse_twins(
        table, {f: at for f, at in chosen.items() if tenor_days(f) and not is_series(f)}
    )
    free = [at for at in range(table.header.width) if at not in source.columns.values()]
    named = find_columns(table, ("tenor", "rate"), options.column)
    names = " ".join(name for names in table.header.names for name in names)
    expected = expected or vocabulary.speaks_of_rates(name)
    if "tenor" in named and not holds_dates(table, named["tenor"]):
        others = [at for at in free if at != named["tenor"] and holds_numbers(table, at)]
        if "rate" not in named and len(others) == 1 and vocabulary.speaks_of_rates(name + names):
            named["rate"] = others[0]
        if "rate" in named and (expected or vocabulary.speaks_of_rates(names)):
            return refuse_twins(table, named)
    places = [at for at in free if at not in chosen.values()]
    found = _tenor_columns(source, places, expected=expected)
    for field, place in chosen.items():
        found.pop(f"{tenor_field(tenor_days(field) or 0)}?", None)
        found[tenor_field(tenor_days(field) or 0)] = place
    if found:
        return refuse_twins(table, found)
    numbers = [named["rate"]] if "rate" in named else [p for p in free if holds_numbers(table, p)]
    path = source.file.path.as_posix() if source.file else ""
    # The ECB's own format repeats a series' key on each row.
    coded = next((cell for row in table.sample[:1] for cell in row if rate_code(cell)), None)
    days = tenor_days(stated_fields(path, options.path_pattern).get("tenor", coded or name))
    if len(numbers) == 1 and (expected or coded or vocabulary.speaks_of_rates(names)):
        if days:
            return {tenor_field(days): numbers[0]}
        if "rate" in named and word(table.header.title(numbers[0])) != "value":
            return {"rate": numbers[0]}
    return {}


def has_dates_across(table: Table) -> bool:
    """Whether the first row holds the dates and the first column the tenors."""
    if table.header.rows or len(table.sample) < 2:
        return False
    days = [cell for cell in table.sample[0][1:20] if cell]
    dated = all(parse_date(cell) or parse_date(cell, "mdy") for cell in days)
    return bool(days) and dated and all(map(tenor_days, table.sampled(0)[1:]))


def recognise(
    table: Table, file: InputFile | None, options: ReaderOptions, *, expect_rates: bool = False
) -> Source:
    """Raises `PassOver` for what is plainly something else, and an error for what is unclear."""
    titles = {name for names in table.header.names for name in names}
    if any(own <= titles for own in _OWN_HEADERS):
        raise PassOver("a result of volcli")
    path = table.name if file is None else file.path.as_posix() + table.name[len(file.name) :]
    source = Source("option prices", table, option_columns(table, options), file=file)
    stated = dict.fromkeys(stated_fields(path, options.path_pattern).keys() & {"strike"}, 0)
    if looks_like_options(table, stated | source.columns) or script_month(path):
        return as_options(source, options, path)
    candidate = Source("option prices", table, source.columns, file=file)
    if has_dates_across(table):
        return Source("rates", table, {}, file=file)
    source.columns = _date_columns(table, options)
    name = PurePath(source.label).name
    if source.columns and re.match(r"(expiration|expiry)dates", word(name)):
        source.kind = "expiry dates"
        return source
    if source.columns and (rates := _rate_columns(source, options, expected=expect_rates)):
        source.kind = "rates"
        source.columns = source.columns | rates
        source.unread = _unread_columns(source)
        return source
    numbers = [p for p in range(min(table.header.width, 64)) if holds_numbers(table, p)]
    numbers = [place for place in numbers if place not in source.columns.values()]
    days = list(zip(*(table.sampled(place) for place in source.columns.values()), strict=False))
    dated = [
        place for place in range(min(table.header.width, 64)) if holds_dates(table, place)
    ] or [0]
    if "expiry" in candidate.columns or "expiry_month" in candidate.columns:
        raise PassOver("a table of expiries with no strikes or sides", doubtful=True)
    if (
        len(days) > 3 * len(set(days))
        and len(numbers) + len(dated) > 3
        and "product" not in candidate.columns
    ):
        return as_options(candidate, options, path)
    if source.columns and numbers:
        first_row = " ".join(table.sample[0][:8]) if table.sample else ""
        published = _PUBLISHED.search(" ".join([name, first_row, *titles]))
        source.kind = "published index" if published else "underlying prices"
        return source
    is_script_output = re.fullmatch(r"V[A-Z]+(_Data)?\.txt", name)
    if is_script_output or not (table.sample and numbers) or table.dialect == "JSON":
        raise PassOver("a result in the R script's format" if is_script_output else "not a table")
    raise PassOver("a table with neither option prices nor rates", doubtful=True)
