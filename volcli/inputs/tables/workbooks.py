"""The sheets of a workbook as tables."""

import re
import zipfile
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import polars as pl

from volcli.errors import VolcliError, counted
from volcli.inputs.tables.blob import Blob
from volcli.inputs.tables.header import SEARCHED_ROWS, find_header, is_footnote
from volcli.inputs.tables.names import escaped
from volcli.inputs.tables.table import (
    NO_NUMBERS,
    SAMPLE_ROWS,
    Block,
    Numeric,
    Table,
    as_text,
    block_of,
    refusing_damage,
)

# A sheet is read as one rectangle, at about 80 bytes a cell. This many may be empty.
_SPARE_CELLS = 2_000_000

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^<>]*?\br="([A-Z]{1,3})(\d{1,7})"[^<>]*(?<!/)>')
_ODS_PART = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^<>]*)?>")


def _xlsx_cells(xml: bytes) -> Iterator[tuple[int, int]]:
    for letters, row in _FILLED_CELL.findall(xml):
        yield int(row), reduce(lambda number, letter: 26 * number + letter - 64, letters, 0)


def _ods_cells(xml: bytes) -> Iterator[tuple[int, int]]:
    row = column = 0
    for name, attributes in _ODS_PART.findall(xml):
        repeats = re.search(rb'repeated="(\d{1,9})"', attributes)
        count = int(repeats[1]) if repeats else 1
        if name.endswith(b"cell"):
            column += count
            yield from [(row, column)] * (b"value-type" in attributes)
        else:
            row = row + count if name == b"table-row" else 0
            column = 0


def check_extent(name: str, archive: zipfile.ZipFile) -> None:
    """Refuse a sheet whose last cell lies far beyond its data, before memory is taken for it."""
    for entry in archive.namelist():
        if entry == "content.xml" or re.fullmatch(r"xl/worksheets/[^/]+\.xml", entry):
            cells = _ods_cells if entry == "content.xml" else _xlsx_cells
            rows = columns = filled = 0
            for row, column in cells(archive.read(entry)):
                rows = max(rows, row)
                columns = max(columns, column)
                filled += 1
            if rows * columns > _SPARE_CELLS + 4 * filled:
                raise VolcliError(
                    f"{name} has a sheet that reaches to row {rows:,} and column {columns:,}, with "
                    f"only {counted(filled, 'cell')} filled. Delete the stray cells beyond the "
                    "table (Ctrl+End finds the last), or save the table as CSV."
                )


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
            rows = as_text(frame.head(SEARCHED_ROWS + SAMPLE_ROWS))
            header, first = find_header(rows)
            sample = [row for row in rows[first:] if not header.is_noise(row)][:SAMPLE_ROWS]
            name = f"{blob.name}, sheet {escaped(sheet)}"
            titles = " ".join(map(" ".join, rows[:first]))[:500]
            tables.append(cls(name, header, sample, "workbook", blob, sheet, first, titles=titles))
        return tables

    def blocks(self, columns: Collection[int], numeric: Numeric = NO_NUMBERS) -> Iterator[Block]:
        for _, frame in _sheet_cells(self.blob, self.sheet):
            rows = as_text(frame)
            kept = [
                i for i in range(self.first_row, len(rows)) if not self.header.is_noise(rows[i])
            ]
            while kept and is_footnote(rows[kept[-1]]):
                kept.pop()
            yield block_of(frame[kept], columns, pl.Series(kept, dtype=pl.UInt32) + 1)
