"""Which column holds which field."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import filterfalse
from typing import NamedTuple, TypeVar

from volcli.errors import advising, quoted
from volcli.inputs.parse.dates import CLOCK, parse_date
from volcli.inputs.parse.stamps import parse_stamp
from volcli.inputs.parse.vocabulary import SIDES, field_ranks, is_missing, word, words
from volcli.inputs.tables.header import Header, is_value
from volcli.inputs.tables.table import Table
from volcli.market.products import symbol

Columns = dict[str, int]
T = TypeVar("T")
CONDITION = "where "

_PLAIN_NUMBER = re.compile(r"\d{1,7}([.,]\d+)?")
_TIME_NUMBER = re.compile(r"\d{4,}(\.\d+)?|[1-9]\d\d|0+|\d{8}[T _-]\d{6}\S*")
_LAST_EPOCH_YEAR = 1904
DATE_PARTS = {
    "date": ("year", "month", "day"),
    "expiry": ("expiry_year", "expiry_month", "expiry_day"),
}
DATE_FIELDS = ("date", *DATE_PARTS["date"])


class Fields(NamedTuple):
    """Where a table's fields come from: a column each, or one value for all rows."""

    columns: Columns
    constants: dict[str, str]

    @property
    def names(self) -> set[str]:
        return {*self.columns, *self.constants}

    def has_date(self, name: str) -> bool:
        """Whether the date or the expiry is given, whole or in enough parts."""
        year, month, day = DATE_PARTS[name]
        return name in self.names or {year, month, day if name == "date" else month} <= self.names


def without(fields: Mapping[str, T], names: Collection[str]) -> dict[str, T]:
    return {name: value for name, value in fields.items() if name not in names}


def searched_places(table: Table) -> range:
    """The columns whose cells are searched for a field that no header names."""
    return range(min(table.header.width, 64))


def columns_named(table: Table, header: str) -> list[int]:
    """The columns that a user may mean: by their name, or else by their number."""
    names = table.header.names
    for same in (str.strip, word) if table.header.rows else ():
        places = [
            place
            for place, own in enumerate(names)
            if same(header) and same(header) in map(same, own or [table.header.title(place)])
        ]
        if places:
            return places
    return [int(header) - 1] if header.isdecimal() and 0 < int(header) <= len(names) else []


def column_name(table: Table, place: int) -> str:
    """What to call a column in `--column`: its header if that is its alone, or else its number."""
    title = table.header.title(place)
    is_own = columns_named(table, title) == [place] and not re.search("[,=]", title)
    return title if is_own else str(place + 1)


def is_by_number(table: Table, header: str) -> bool:
    """Whether `--column` means a column's place, which any table has, and not its name."""
    return header.isdecimal() and not any(header in names for names in table.header.names)


def chosen_columns(table: Table, chosen: Mapping[str, str]) -> Columns:
    """The columns that `--column` names, by field.

    Where a header fits several columns that differ, the second is under `FIELD?`.
    """
    columns = {}
    for field, header in chosen.items():
        if places := columns_named(table, header):
            columns[field] = places[0]
            others = [at for at in places[1:] if table.sampled(at) != table.sampled(places[0])]
            columns |= {f"{field}?": at for at in others[:1]}
    return columns


def with_own_ticker_names(table: Table, symbols: Collection[str]) -> Table:
    """Blank the names of other tickers' columns, where a header has a row of tickers."""
    names = table.header.names
    is_own = [any(symbol(name) in symbols for name in each) for each in names]
    if len(table.header.rows) < 2 or not any(is_own):
        return table
    shared = {name for own, each in zip(is_own, names, strict=True) if own for name in each}
    kept = tuple(
        each if own or shared.isdisjoint(each) else ()
        for own, each in zip(is_own, names, strict=True)
    )
    rows = tuple(
        tuple(cell if own else "" for cell, own in zip(row, kept, strict=True))
        for row in table.header.rows
    )
    return replace(table, header=Header(rows, kept))


def sampled_values(table: Table, place: int) -> list[str]:
    return [cell for cell in table.sampled(place) if not is_missing(cell)]


def holds_sides(table: Table, place: int) -> bool:
    sides = [SIDES.get(word(cell)) for cell in sampled_values(table, place)]
    return 2 * (sides.count("C") + sides.count("P")) > len(sides) - sides.count("F")


def holds_dates(table: Table, place: int) -> bool:
    """Whether a column is written as dates; plain numbers, which may be Excel's dates, are not."""
    values = sampled_values(table, place)
    cells = filterfalse(_PLAIN_NUMBER.fullmatch, values)
    dates = [cell for cell in cells if parse_date(cell) or parse_date(cell, "mdy")]
    return 2 * len(dates) > len(values)


def holds_numbers(table: Table, place: int) -> bool:
    cells = sampled_values(table, place)
    return 2 * sum(map(is_value, cells)) >= len(cells) and not holds_dates(table, place)


def _holds_times(table: Table, place: int) -> bool:
    """Whether a column has clocks, or numbers too large for a time to expiry."""
    cells = sampled_values(table, place)
    times = [cell for cell in cells if CLOCK.search(cell) or _TIME_NUMBER.fullmatch(cell)]
    is_count = "of day" in " ".join(words(table.header.title(place)))
    return is_count or 2 * len(times) > len(cells)


def holds_stamps(table: Table, place: int) -> bool:
    """Whether a column's cells have both a day and a time."""
    cells = sampled_values(table, place)
    stamps = [(parse_stamp(cell), parse_stamp(cell, "mdy")) for cell in cells]
    days = [one.day or other.day for one, other in stamps if one.nanos is not None]
    return 2 * sum(day is not None and day.year > _LAST_EPOCH_YEAR for day in days) > len(cells)


def _cells_fit(table: Table, field: str, place: int) -> bool:
    """Whether a column's cells fit the field that its header names.

    Some names have other meanings too: a "Type" may be "European", an "Underlying" a price.
    """
    cells = sampled_values(table, place)
    if field == "product":
        return bool(cells) and not all(map(is_value, cells))
    if field == "time":
        return _holds_times(table, place)
    if field == "date" and word(table.header.title(place)) == "t":
        return holds_dates(table, place)
    if field == "expiry":
        return bool(cells) or not table.sample
    return field != "type" or holds_sides(table, place) or not any(map(word, cells))


class _Candidate(NamedTuple):
    """A column that may hold a field. The likeliest sorts first."""

    doubtful: bool
    rank: int
    place: int


def _candidates(
    table: Table, fields: Collection[str], taken: Collection[int]
) -> dict[str, list[_Candidate]]:
    """For each field, the columns that are not `taken` and whose header names it."""
    candidates: dict[str, list[_Candidate]] = {}
    for place, names in enumerate(table.header.names):
        if place in taken:
            continue
        ranks = next((each for each in map(field_ranks, names) if each.keys() & fields), {})
        for field in filter(fields.__contains__, ranks):
            doubtful = not _cells_fit(table, field, place)
            if not doubtful or field == "type":
                candidates.setdefault(field, []).append(_Candidate(doubtful, ranks[field], place))
    return candidates


def _best_column(table: Table, field: str, candidates: list[_Candidate]) -> Columns:
    """The likeliest column of a field, and under `FIELD?` another that is just as likely."""
    best, *others = sorted(candidates)
    if not others or others[0][:2] != best[:2]:
        return {field: best.place}
    twin = others[0].place
    # Side by side, calls and puts often repeat the columns that they share.
    is_shared = field in ("date", "time", "expiry", "strike", "product")
    if is_shared and table.sampled(best.place) == table.sampled(twin):
        return {field: best.place}
    return {f"{field}?": twin, field: best.place}


def find_columns(table: Table, fields: Collection[str], chosen: Mapping[str, str]) -> Columns:
    """Each of `fields` that the table has. `FIELD=` with no header says that it has none."""
    columns = {
        f: place for f, place in chosen_columns(table, chosen).items() if f.rstrip("?") in fields
    }
    for field, candidates in _candidates(table, fields, set(columns.values())).items():
        if field not in columns and chosen.get(field) != "":
            columns |= _best_column(table, field, candidates)
    return columns


def with_one_date_form(fields: Fields, name: str) -> Fields:
    """Keep one way to read the date or the expiry: whole, or in parts."""
    columns, constants = fields
    year, month, day = parts = DATE_PARTS[name]
    if name == "expiry" and {name, year} <= columns.keys() and month not in fields.names:
        return Fields(without(columns, [name]) | {month: columns[name]}, constants)
    finest = day if name == "date" else month
    if name not in columns and {year, month, finest} <= fields.names:
        return Fields(columns, without(constants, [name]))
    # "Day" or "Expiry month" alone is the whole.
    if name not in fields.names:
        if finest in columns:
            columns = columns | {name: columns[finest]}
        elif finest in constants:
            constants = constants | {name: constants[finest]}
    return Fields(without(columns, parts), without(constants, parts))


def refuse_twins(table: Table, columns: Columns) -> Columns:
    """Drop the `FIELD?` entries. Raise if a field that is in use has such a second column."""
    for field, place in columns.items():
        if (twin := columns.get(f"{field}?")) is not None:
            raise advising(
                f"{table.name}: columns {place + 1} and {twin + 1} could both be the {field} "
                f"({quoted(table.header.title(place))}, {quoted(table.header.title(twin))}). "
                "Choose by its number, as with",
                column={field: str(twin + 1)},
            )
    return {field: place for field, place in columns.items() if not field.endswith("?")}
