"""A table of any origin, read in blocks so that memory stays flat."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import ClassVar

import polars as pl

from volcli.errors import VolcliError
from volcli.inputs.tables.blob import Blob
from volcli.inputs.tables.header import SEARCHED_ROWS, Header, Row, find_header, is_footnote

BLOCK_ROWS = 400_000
SAMPLE_ROWS = 20

Numeric = Mapping[int, bool]
"""The columns that hold numbers, each with whether those are parts of a date, and so small."""
NO_NUMBERS: Numeric = {}


@dataclass
class Block:
    """Rows of a table: `line`, and the columns that were asked for, named by their position."""

    cells: pl.DataFrame
    row_text: Callable[[int], str]
    faults: list[tuple[int, str]] = field(default_factory=list)
    is_last: bool = True


@dataclass
class Table(ABC):
    """Where a table is and how it is laid out. It holds no open file, so it can go to a worker."""

    name: str
    """What messages call it."""
    header: Header
    sample: list[Row]
    dialect: str
    titles: str = field(default="", kw_only=True)
    """The text above the data."""

    unit: ClassVar[str] = "row"
    typed: ClassVar[bool] = True
    """Whether a cell with a point in it was a number to the program that wrote it."""

    @abstractmethod
    def blocks(self, columns: Collection[int], numeric: Numeric = NO_NUMBERS) -> Iterator[Block]:
        """The `columns`; the `numeric` ones come as numbers where that is beyond doubt."""

    def sampled(self, column: int) -> list[str]:
        return [row[column] for row in self.sample if column < len(row)]


@contextmanager
def refusing_damage(name: str, form: str) -> Iterator[None]:
    """Readers of binary forms fail in many ways on damaged bytes, panics among them."""
    try:
        yield
    except VolcliError:
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        cause = str(error).strip().split("\n")[0][:120]
        raise VolcliError(
            f"{name} cannot be read as {form} ({cause}). "
            "It may be damaged or only partly copied: fetch it again, or move it away."
        ) from None


def _as_text(frame: pl.DataFrame) -> list[Row]:
    return [["" if cell is None else str(cell).strip() for cell in row] for row in frame.rows()]


def _block(frame: pl.DataFrame, columns: Collection[int], lines: pl.Series) -> Block:
    def row_text(line: int) -> str:
        return ",".join(_as_text(frame.slice(lines.search_sorted(line), 1))[0])

    cells = [frame.to_series(column).alias(str(column)) for column in columns]
    return Block(pl.DataFrame([*cells, lines.alias("line")]), row_text)


def line_numbers(first: int, count: int) -> pl.Series:
    return pl.int_range(first, first + count, dtype=pl.UInt32, eager=True).alias("line")


@dataclass
class FrameTable(Table):
    """A Parquet file, or a frame that a program handed over."""

    source: Blob | pl.DataFrame | pl.LazyFrame
    rows: range | None = None
    """The rows of this part, if the table was divided."""

    @classmethod
    def of(cls, name: str, source: Blob | pl.DataFrame | pl.LazyFrame) -> "FrameTable":
        dialect = "Parquet" if isinstance(source, Blob) else "Polars frame"
        table = cls(name, Header.of([], 0), [], dialect, source)
        with refusing_damage(name, dialect):
            head = table._scan().head(SAMPLE_ROWS).collect()
            table.header = Header.of([head.columns], head.width)
            table.sample = _as_text(head)
        return table

    def parts(self, least_rows: int, date_columns: Sequence[int]) -> list["FrameTable"]:
        """Runs of row groups. Each ends where the day next changes, so that days stay whole."""
        if not isinstance(self.source, Blob) or self.source.member:
            return [self]
        with refusing_damage(self.name, self.dialect):
            days = self._scan().select(pl.nth(date_columns))
            height = days.select(pl.len()).collect().item()
            if height < 2 * least_rows or not isinstance(self.source.path_or_bytes(), Path):
                return [self]
            from pyarrow.parquet import read_metadata

            groups = read_metadata(self.source.path)
            ends = accumulate(groups.row_group(n).num_rows for n in range(groups.num_row_groups))
            days = days.with_columns(pl.col(pl.Datetime).dt.date(), pl.col(pl.String).str.head(10))
            starts = [0]
            for end in ends:
                if starts[-1] + least_rows <= end < height:
                    window = days.slice(end - 1, least_rows).collect()
                    changes = window.select(
                        pl.any_horizontal(pl.all() != pl.all().first()).arg_true()
                    )
                    starts += [end - 1 + row for row in changes.to_series().head(1)]
        return [replace(self, rows=range(*each)) for each in pairwise([*starts, height])]

    def _scan(self) -> pl.LazyFrame:
        if isinstance(self.source, Blob):
            return pl.scan_parquet(self.source.path_or_bytes(), glob=False, hive_partitioning=False)
        return self.source.lazy()

    def blocks(self, columns: Collection[int], numeric: Numeric = NO_NUMBERS) -> Iterator[Block]:
        places = sorted(columns)
        with refusing_damage(self.name, self.dialect):
            scan = self._scan().select(pl.nth(places))
            rows = self.rows or range(scan.select(pl.len()).collect().item())
        for first in rows[::BLOCK_ROWS]:
            with refusing_damage(self.name, self.dialect):
                frame = scan.slice(first, min(BLOCK_ROWS, rows.stop - first)).collect()
            block = _block(frame, range(len(places)), line_numbers(first + 1, frame.height))
            block.cells.columns = [*map(str, places), "line"]
            block.is_last = first + BLOCK_ROWS >= rows.stop
            yield block


def _sheet_cells(blob: Blob, sheet: str | None = None) -> Iterator[tuple[str, pl.DataFrame]]:
    import fastexcel

    with refusing_damage(blob.name, "a workbook"):
        workbook = fastexcel.read_excel(blob.path_or_bytes(as_bytes=True))
        for name in [sheet] if sheet else workbook.sheet_names:
            loaded = workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            yield name, loaded.to_polars()


@dataclass
class SheetTable(Table):
    """One sheet of a workbook."""

    blob: Blob
    sheet: str
    first_row: int

    @classmethod
    def all_of(cls, blob: Blob) -> Sequence["SheetTable"]:
        tables = []
        for sheet, frame in _sheet_cells(blob):
            rows = _as_text(frame.head(SEARCHED_ROWS + SAMPLE_ROWS))
            header, first = find_header(rows)
            sample = [row for row in rows[first:] if not header.is_noise(row)][:SAMPLE_ROWS]
            name = f"{blob.name}, sheet {sheet}"
            titles = " ".join(map(" ".join, rows[:first]))[:500]
            tables.append(cls(name, header, sample, "workbook", blob, sheet, first, titles=titles))
        return tables

    def blocks(self, columns: Collection[int], numeric: Numeric = NO_NUMBERS) -> Iterator[Block]:
        for _, frame in _sheet_cells(self.blob, self.sheet):
            rows = _as_text(frame)
            kept = [
                i for i in range(self.first_row, len(rows)) if not self.header.is_noise(rows[i])
            ]
            while kept and is_footnote(rows[kept[-1]]):
                kept.pop()
            yield _block(frame[kept], columns, pl.Series(kept, dtype=pl.UInt32) + 1)
