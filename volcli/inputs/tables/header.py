"""Finding a table's header and its data among titles, remarks and totals."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from volcli.inputs.parse.dates import parse_date
from volcli.inputs.parse.numbers import looks_numeric
from volcli.inputs.parse.tenors import tenor_days
from volcli.inputs.parse.vendors import METADATA_LABELS
from volcli.inputs.parse.vocabulary import field_ranks, is_missing, word

Row = Sequence[str]
SEARCHED_ROWS = 100
_TOTAL = re.compile(r"#|(grand |sub|zwischen)?(totals?|sum|summe|gesamt\w*|ergebnis)\b", re.I)


@lru_cache(maxsize=16_384)
def is_value(cell: str) -> bool:
    """Whether a cell holds a number or a date."""
    return looks_numeric(cell) or (
        len(cell) < 40
        and any(map(str.isdigit, cell))
        and bool(parse_date(cell) or parse_date(cell, "mdy"))
    )


def filled(row: Row) -> list[str]:
    return [cell for cell in row if cell]


def _filled_length(row: Row) -> int:
    return next((place + 1 for place in reversed(range(len(row))) if row[place]), 0)


def _is_metadata(row: Row) -> bool:
    return len(row) > 1 and word(row[0]) in METADATA_LABELS


def _is_data(row: Row) -> bool:
    cells = filled(row)
    values = sum(map(is_value, cells))
    return len(row) > 1 and values > 0 and 3 * (values + sum(map(is_missing, cells))) >= len(cells)


@dataclass(frozen=True)
class Header:
    """The rows that name a table's columns."""

    rows: tuple[tuple[str, ...], ...]
    names: tuple[tuple[str, ...], ...]
    """Each column's names: one from each row, and those that the rows form together."""

    @classmethod
    def of(cls, rows: Sequence[Row], width: int, main: int = 0) -> "Header":
        """Build a header from its rows.

        Rows above the `main` one may be titles: alone, they name only what it leaves blank.
        """
        padded = [(*row[:width], *[""] * (width - len(row))) for row in rows]
        names = []
        # A name over a group of columns stands only above the first of them.
        above = [""] * len(padded)
        for place in range(width):
            cells = [row[place] for row in padded]
            above = [cell or group for cell, group in zip(cells, above, strict=True)]
            joined = [
                f"{up} {low}" for up, low in zip(above, cells[1:], strict=False) if up and low
            ]
            own = filled(cells[main:]) or filled(cells)
            names.append(tuple(dict.fromkeys([*joined, *reversed(own)])))
        return cls(tuple(padded), tuple(names))

    @property
    def width(self) -> int:
        return len(self.names)

    def title(self, column: int) -> str:
        """What a message calls a column."""
        cells = filled([row[column] for row in self.rows])
        known = [name for name in self.names[column] if field_ranks(name)]
        return known[0] if known else cells[-1] if cells else f"column {column + 1}"

    def is_noise(self, row: Row) -> bool:
        """Whether a row among the data is empty, a total, a comment or the header again."""
        cells = filled(row)
        if not cells or _TOTAL.match(cells[0]):
            return True
        return any(cells[-1] in own and cells == filled(own) for own in self.rows)


def is_footnote(row: Row) -> bool:
    """Whether a row after the data is a remark, such as "Source: Eurex"."""
    cells = filled(row)
    if not cells or is_value(cells[0]) or cells[0][0].isdigit() or len(cells) > 3:
        return False
    return (" " in cells[0] or ":" in cells[0]) and sum(map(is_value, cells)) < 2


def _count_known_names(row: Row) -> int:
    """How many different fields and tenors a row names."""
    cells = [cell for cell in row[:64] if cell and not is_value(cell)]
    return len({cell.lower() for cell in cells if field_ranks(cell) or tenor_days(cell)})


def _main_row(rows: Sequence[Row]) -> int | None:
    """The row that names the most, or else the last one before the data."""
    widest = max(len(filled(row)) for row in rows)
    best = None
    most = 1
    first_data = None
    run = 0
    for index, row in enumerate(rows[:SEARCHED_ROWS]):
        is_data = _is_data(row) and 2 * len(row) > widest
        # Titles such as "Date:, 14.03.2023" look like data, but they are narrow.
        run = run + 1 if is_data and 2 * len(filled(row)) > widest else 0
        if run and first_data is None:
            first_data = index
        if not is_data and (named := _count_known_names(row)) > most:
            best = index
            most = named
        if run == 3:
            break
    return _row_before_data(rows, first_data, widest) if best is None else best


def _row_before_data(rows: Sequence[Row], first_data: int | None, widest: int) -> int | None:
    """The row that stands where a header would, though it names no known fields."""
    before = range(len(rows) if first_data is None else first_data)
    wide = [index for index in before if 2 * len(filled(rows[index])) >= max(widest, 3)]
    if wide or first_data is None:
        return wide[-1] if wide else None
    # A lone name over the second column, as data frames write a series beside its dates.
    if first_data and widest == 2 and len(rows[first_data - 1]) == 2 and rows[first_data - 1][1]:
        return first_data - 1
    # Tenors in plain days.
    return first_data if "date" in field_ranks(rows[first_data][0]) else None


def _has_row_names(data: Sequence[Row], width: int) -> bool:
    """Whether each row begins with a name of its own.

    R writes a name before each row, and no header for it.
    """
    if not data or any(len(row) != width + 1 for row in data) or not any(row[-1] for row in data):
        return False
    repeated = all(row[0] == row[1] for row in data)
    numbers = [int(row[0]) for row in data if row[0].isdecimal() and len(row[0]) < 8]
    return repeated or (len(numbers) == len(data) and len(set(numbers)) == len(data))


def is_date(cell: str) -> bool:
    return len(cell) > 5 and is_value(cell) and bool(parse_date(cell) or parse_date(cell, "mdy"))


def _lone_dates(rows: Sequence[Row]) -> tuple[Header, int] | None:
    """The header and first row of a table that is one column of dates; None for any other."""
    cells = [row[0] for row in rows if filled(row)]
    if any(_filled_length(row) > 1 for row in rows) or 2 * sum(map(is_date, cells)) < max(
        len(cells), 1
    ):
        return None
    first = next(place for place, row in enumerate(rows) if row and is_date(row[0]))
    return Header.of([row for row in rows[:first] if filled(row)][-1:], 1), first


def _blank_header(rows: Sequence[Row]) -> tuple[Header, int]:
    """A header without names that is as wide as the data, and the first row of data."""
    lengths = Counter(len(row) for row in rows if _is_data(row))
    length = lengths.most_common(1)[0][0] if lengths else 0
    width = max((_filled_length(row) for row in rows if len(row) == length), default=0)
    starts = (i for i, row in enumerate(rows) if _is_data(row) and 2 * _filled_length(row) > width)
    return Header.of([], width), next(starts, len(rows))


def _holds_names(row: Row) -> bool:
    return len(filled(row)) > 1 and not any(map(is_value, row))


def _header_around(rows: Sequence[Row], main: int) -> tuple[Header, int]:
    """The header of the `main` row and the rows of names beside it, and the first row of data."""
    first = main
    end = main + 1
    while first > max(0, main - 2) and _holds_names(rows[first - 1]):
        first -= 1
    while end < min(len(rows), main + 16) and not any(map(is_value, rows[end])):
        end += 1
    names = [row for row in rows[first:end] if filled(row)]
    width = max(_filled_length(rows[main]), *(_filled_length(row) for row in rows[main:end]))
    data = [row for row in rows[end : end + 20] if _is_data(row)]
    if len(rows[main]) == width and _has_row_names(data, width):
        names = [["", *row] for row in names]
        width = width + 1
    return Header.of(names, width, main - first), end


def find_header(rows: Sequence[Row]) -> tuple[Header, int]:
    """The header among a table's first rows, and the index of the first row of data."""
    if lone := _lone_dates(rows):
        return lone
    # Below the first row, a label such as "Unit:" above a column of dates begins no row of names.
    if any(row and is_date(row[0]) for row in rows):
        rows = [() if place and _is_metadata(row) else row for place, row in enumerate(rows)]
    main = _main_row(rows) if rows else None
    return _blank_header(rows) if main is None else _header_around(rows, main)
