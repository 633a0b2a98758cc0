"""What a table is, by its header, its first rows and its path."""

import re
from pathlib import PurePath

from volcli.inputs.parse import vocabulary
from volcli.inputs.parse.dates import parse_date
from volcli.inputs.parse.paths import script_month, stated_fields
from volcli.inputs.parse.vocabulary import is_series, tenor_days, word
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


def _rate_columns(source: Source, options: ReaderOptions, *, expected: bool) -> Columns:
    """The columns of a rate table in one of its three forms; none if it is no such table."""
    table = source.table
    name = PurePath(source.label).name
    chosen = chosen_columns(table, options.column)
    chosen = {f: at for f, at in chosen.items() if tenor_days(f) and not is_series(f)}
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
    found: Columns = {}
    in_days = expected or vocabulary.speaks_of_rates(source.label)
    for place in (at for at in free if at not in chosen.values()):
        for title in table.header.names[place]:
            days = float(title) if in_days and title.isdecimal() else tenor_days(title)
            if days and (expected or vocabulary.only_a_rate(title)):
                twin = tenor_field(days) in found
                found[tenor_field(days) + ("?" if twin else "")] = place
                break
    for field, place in chosen.items():
        found.pop(f"{tenor_field(tenor_days(field) or 0)}?", None)
        found[tenor_field(tenor_days(field) or 0)] = place
    if found:
        return refuse_twins(table, found)
    numbers = [named["rate"]] if "rate" in named else [p for p in free if holds_numbers(table, p)]
    path = source.file.path.as_posix() if source.file else ""
    days = tenor_days(stated_fields(path, options.path_pattern).get("tenor", name))
    if len(numbers) == 1 and (expected or vocabulary.speaks_of_rates(names)):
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
        return source
    numbers = [p for p in range(min(table.header.width, 64)) if holds_numbers(table, p)]
    numbers = [place for place in numbers if place not in source.columns.values()]
    days = list(zip(*(table.sampled(place) for place in source.columns.values()), strict=False))
    if "expiry" in candidate.columns or "expiry_month" in candidate.columns:
        raise PassOver("a table of expiries with no strikes or sides", doubtful=True)
    if len(days) > 3 * len(set(days)) and len(numbers) > 2 and "product" not in candidate.columns:
        return as_options(candidate, options, path)
    if source.columns and numbers:
        first_row = " ".join(table.sample[0][:8]) if table.sample else ""
        published = _PUBLISHED.search(" ".join([name, first_row, *titles]))
        source.kind = "published index" if published else "underlying prices"
        return source
    is_script_output = re.fullmatch(r"V[A-Z]+(_Data)?\.txt", name)
    if is_script_output or not (table.sample and numbers):
        raise PassOver("a result in the R script's format" if is_script_output else "not a table")
    raise PassOver("a table with neither option prices nor rates", doubtful=True)
