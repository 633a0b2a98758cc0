"""Which column holds which field."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

from volcli.errors import VolcliError, abridged, quoted
from volcli.inputs.parse.dates import CLOCK, parse_date
from volcli.inputs.parse.vocabulary import SIDES, field_ranks, is_missing, word
from volcli.inputs.tables.header import Header, is_value
from volcli.inputs.tables.table import Table
from volcli.market.products import symbol

Columns = dict[str, int]
CONDITION = "where "

DATE_PARTS = {
    "date": ("year", "month", "day"),
    "expiry": ("expiry_year", "expiry_month", "expiry_day"),
}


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


def chosen_columns(table: Table, chosen: Mapping[str, str]) -> Columns:
    """Where a header fits several columns that differ, the second is under `FIELD?`."""
    columns = {}
    for field, header in chosen.items():
        if places := columns_named(table, header):
            columns[field] = places[0]
            others = [at for at in places[1:] if table.sampled(at) != table.sampled(places[0])]
            columns |= {f"{field}?": at for at in others[:1]}
    return columns


def own_ticker_only(table: Table, symbols: Collection[str]) -> Table:
    """Where a header has a row of tickers, the table without the names of the others' columns."""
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


def _values(table: Table, place: int) -> list[str]:
    return [cell for cell in table.sampled(place) if not is_missing(cell)]


def holds_sides(table: Table, place: int) -> bool:
    sides = [SIDES.get(word(cell)) for cell in _values(table, place)]
    return 2 * (sides.count("C") + sides.count("P")) > len(sides) - sides.count("F")


def holds_dates(table: Table, place: int) -> bool:
    """Whether a column is written as dates; plain numbers, which may be Excel's dates, are not."""
    cells = [cell for cell in _values(table, place) if not re.fullmatch(r"\d{1,7}([.,]\d+)?", cell)]
    dates = [cell for cell in cells if parse_date(cell) or parse_date(cell, "mdy")]
    return 2 * len(dates) > len(_values(table, place))


def holds_numbers(table: Table, place: int) -> bool:
    cells = _values(table, place)
    return 2 * sum(map(is_value, cells)) >= len(cells) and not holds_dates(table, place)


def _suits(table: Table, field: str, place: int) -> bool:
    """Some names have other meanings too: a "Type" may be "European", an "Underlying" a price."""
    cells = _values(table, place)
    if field == "product":
        return bool(cells) and not all(map(is_value, cells))
    if field == "time":
        return 2 * sum(bool(CLOCK.search(cell)) for cell in cells) > len(cells)
    if field == "date" and word(table.header.title(place)) == "t":
        return holds_dates(table, place)
    if field == "expiry":
        return bool(cells) or not table.sample
    return field != "type" or holds_sides(table, place) or not any(map(word, cells))


def find_columns(table: Table, fields: Collection[str], chosen: Mapping[str, str]) -> Columns:
    """Each of `fields` that the table has. `FIELD=` with no header says that it has none."""
    columns = {
        f: place for f, place in chosen_columns(table, chosen).items() if f.rstrip("?") in fields
    }
    candidates: dict[str, list[tuple[bool, int, int]]] = {}
    for place, names in enumerate(table.header.names):
        known = ([f for f in field_ranks(name) if f in fields] and name for name in names)
        if place in columns.values() or not (name := next(filter(None, known), None)):
            continue
        for field, rank in field_ranks(str(name)).items():
            if field in fields and field not in columns and chosen.get(field) != "":
                doubtful = not _suits(table, field, place)
                if not doubtful or field == "type":
                    candidates.setdefault(field, []).append((doubtful, rank, place))
    for field, places in candidates.items():
        best, *others = sorted(places)
        if others and others[0][:2] == best[:2]:
            first, second = best[2], others[0][2]
            # Side by side, calls and puts often repeat the columns that they share.
            if field == "time":
                continue
            if field not in ("date", "expiry", "strike", "product") or table.sampled(
                first
            ) != table.sampled(second):
                columns[f"{field}?"] = second
        columns[field] = best[2]
    return columns


def settle_parts(columns: Columns, constants: dict[str, str], name: str) -> bool:
    """Keep one way to read a date or an expiry: whole, or in parts. False if there is none."""
    year, month, day = DATE_PARTS[name]
    given = columns.keys() | constants.keys()
    if name == "expiry" and {name, year} <= columns.keys() and month not in given:
        columns[month] = columns.pop(name)
        return True
    if name not in columns and {year, month, day if name == "date" else month} <= given:
        constants.pop(name, None)
        return True
    # "Day" or "Expiry month" alone is the whole.
    alone = day if name == "date" else month
    if name not in given and alone in columns:
        columns[name] = columns[alone]
    elif name not in given and alone in constants:
        constants[name] = constants[alone]
    for part in DATE_PARTS[name]:
        columns.pop(part, None)
        constants.pop(part, None)
    return name in columns or name in constants


def refuse_twins(table: Table, columns: Columns) -> Columns:
    """Raise if a field that is in use has two columns of the same name."""
    for field, place in columns.items():
        if (twin := columns.get(f"{field}?")) is not None:
            raise VolcliError(
                f"{table.name}: columns {place + 1} and {twin + 1} could both be the {field} "
                f"({quoted(table.header.title(place))}, {quoted(table.header.title(twin))}). "
                f"Choose by its number, as with --column {field}={twin + 1}."
            )
    return {field: place for field, place in columns.items() if not field.endswith("?")}


def missing_column(table: Table, fields: Collection[str]) -> VolcliError:
    if table.header.rows:
        titles = [quoted(table.header.title(place)) for place in range(table.header.width)]
        has = f"Its columns are {abridged(titles, 24)}."
        how = "HEADER"
    else:
        has = f"It has no header, and {table.header.width} columns."
        how = "NUMBER"
    titles_above = [each for each in table.titles.splitlines()[:-1] if re.search(r"\d", each)]
    if "date" in fields and titles_above:
        has += f" No date can be read in its title, {', '.join(map(quoted, titles_above[-3:]))}."
    if re.search("[\xa1-\xff]{4}", " ".join(map(table.header.title, range(table.header.width)))):
        has += " If those are garbled, name the encoding, such as --encoding gb18030."
    # The days of options' last trades are not the day of their quotes.
    dated = (at for at in range(min(table.header.width, 64)) if holds_dates(table, at))
    ranks = [field_ranks(table.header.title(at)) for at in dated]
    would_mislead = all(ranks) and any("trade_time" in each for each in ranks)
    lacks_day = (
        "date" in fields
        and "strike" not in fields
        and "tenor" not in fields
        and "close" not in fields
    )
    named = [field for field in fields if field != "date" or not would_mislead]
    advice = [
        f"Say which it is with {' '.join(f'--column {field}={how}' for field in named)}."
    ] * bool(named)
    if lacks_day:
        advice.append("If the file holds one day, give that with --date YYYY-MM-DD.")
    if set(fields) & {"date", "expiry", "type"}:
        advice.append("--path-pattern takes a field from the file's name.")
    return VolcliError(
        f"{table.name} has no column for the {' or the '.join(fields)}. {has}\n{' '.join(advice)}"
    )
