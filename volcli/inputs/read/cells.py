"""A table's rows by field, with each fault traced to its line and column."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import polars as pl

from volcli.errors import VolcliError, quoted
from volcli.inputs.parse.dates import (
    Month,
    Order,
    full_year,
    parse_date,
    parse_moment,
    settle_order,
    ungrouped,
)
from volcli.inputs.parse.numbers import decimal_mark, read_numbers, tidy
from volcli.inputs.parse.paths import day_in
from volcli.inputs.parse.vocabulary import is_missing
from volcli.inputs.reading import Findings, ReaderOptions, Rejected
from volcli.inputs.recognise.columns import DATE_PARTS, Columns
from volcli.inputs.recognise.source import Source
from volcli.inputs.tables.table import Block, Table, refusing_damage

SKIP_ADVICE = "Correct the {unit}, or pass --skip-bad-rows to go on without it."
_PART_BASE = 10_000


class Runs:
    """A column as runs of equal cells, so that Python looks at each distinct cell only once."""

    def __init__(self, cells: pl.Series) -> None:
        self._cells = cells.rechunk()
        self._heads = self._cells.rle().struct.field("value")
        few = self._heads.len() <= 1000
        self.distinct = list(dict.fromkeys(self._heads.to_list()) if few else self._heads.unique())

    def translated(self, meaning: Callable[[Any], Any], dtype: type[pl.DataType]) -> pl.Series:
        meanings = {cell: meaning(cell) for cell in self.distinct}
        if len(meanings) == 1:
            return pl.Series(list(meanings.values()), dtype=dtype).new_from_index(
                0, len(self._cells)
            )
        if self._heads.len() <= 1000:
            heads = pl.Series([meanings[cell] for cell in self._heads.to_list()], dtype=dtype)
        else:
            old = pl.Series(list(meanings), dtype=self._heads.dtype)
            heads = self._heads.replace_strict(old, pl.Series(list(meanings.values()), dtype=dtype))
        return heads.gather(self._cells.rle_id())


def _plain_type(cells: pl.Series, *, keep_time: bool) -> pl.Series:
    """Numbers, dates or text. A short float goes through text, so that 0.7 stays 0.7."""
    if cells.dtype == pl.Datetime:
        return cells.dt.strftime("%F %T") if keep_time else cells.dt.date()
    if cells.dtype.is_integer():
        return cells.cast(pl.Int64)
    if cells.dtype.is_decimal() or cells.dtype == pl.Float32:
        cells = cells.cast(pl.String).cast(pl.Float64)
    if cells.dtype == pl.Float64:
        return cells.fill_nan(None)
    return cells if cells.dtype in (pl.Date, pl.String) else cells.cast(pl.String)


def _are_plain(cells: pl.Series) -> bool:
    parsed = cells.cast(pl.Float64, strict=False)
    return cells.dtype == pl.String and parsed.null_count() == cells.null_count()


@dataclass
class CellReader:
    """Reads one table block by block. What the first block settles holds for the others."""

    table: Table
    columns: Columns
    options: ReaderOptions
    findings: Findings
    constants: Mapping[str, str] = field(default_factory=dict)
    """The fields that come from the path."""
    marks: dict[str, str] = field(default_factory=dict)
    order: Order | None = None

    @classmethod
    def of(cls, source: Source, options: ReaderOptions, findings: Findings) -> "CellReader":
        return cls(source.table, source.columns, options, findings, source.constants)

    def blocks(self, numeric: Collection[str]) -> Iterator["Rows"]:
        parts = [
            part for parts in DATE_PARTS.values() if parts[0] in self.columns for part in parts
        ]
        numeric = [] if self.options.decimal == "," else numeric
        typed = {self.columns[name] for name in (*numeric, *parts) if name in self.columns}
        for block in self.table.blocks(sorted(set(self.columns.values())), typed):
            with refusing_damage(self.table.name, "a table of plain values"):
                cells = {
                    f: _plain_type(block.cells[str(at)], keep_time=f.endswith("_time"))
                    for f, at in self.columns.items()
                }
            frame = pl.DataFrame({**cells, "line": block.cells["line"]})
            if self.constants:
                frame = frame.with_columns(**{f: pl.lit(v) for f, v in self.constants.items()})
            yield Rows(self, block, frame)

    def title(self, name: str) -> str:
        if name in self.columns:
            return self.table.header.title(self.columns[name])
        return f"the {name} in the path" if name in self.constants else f"the {name}"


@dataclass
class Rows:
    """One block's cells by field. Faults gather until `drop_faulty` deals with them."""

    reader: CellReader
    block: Block
    cells: pl.DataFrame

    def keep(self, wanted: pl.Series, reason: str) -> None:
        """Leave out the other rows, and count them under `reason`."""
        if not wanted.all():
            self.reader.findings.left_out[reason] += len(wanted) - int(wanted.sum())
            self.cells = self.cells.filter(wanted)

    def refuse(self, bad: pl.Series, name: str, why: str) -> None:
        """Note a fault in the field `name` of each `bad` row."""
        if not bad.any():
            return
        rows = self.cells.filter(bad)
        parts = [name] if name in rows else [p for p in DATE_PARTS[name] if p in rows]
        rows = rows if self.reader.options.skip_bad_rows else rows.head(1)
        for line, *cells in rows.select("line", *parts).rows():
            value = "-".join(
                "" if cell is None else f"{cell:.15g}" if isinstance(cell, float) else str(cell)
                for cell in cells
            )
            said = f"{quoted(value)}, {why}" if value.strip() else "empty"
            self.block.faults.append((line, f"{self.reader.title(name)} is {said}"))

    def drop_faulty(self, values: pl.DataFrame) -> pl.DataFrame:
        """`values` without the faulty rows, if the user allows that. Otherwise the first fault."""
        if not self.block.faults:
            return values
        table = self.reader.table
        faults = dict(reversed(self.block.faults))
        if not self.reader.options.skip_bad_rows:
            advice = SKIP_ADVICE.format(unit=table.unit)
            line = min(faults)
            raise VolcliError(f"{table.name}, {table.unit} {line}: {faults[line]}.\n{advice}")
        self.reader.findings.rejected += [
            Rejected(table.name, line, reason, self.block.row_text(line))
            for line, reason in sorted(faults.items())
        ]
        return values.filter(~pl.col("line").is_in(list(faults)))

    def numbers(self, names: Collection[str], *, small: bool = False) -> dict[str, pl.Series]:
        """Columns as numbers. `small` ones, such as rates, never reach a thousand."""
        numbers = {}
        texts = {}
        for name in names:
            cells = self.cells[name]
            if cells.dtype.is_numeric():
                numbers[name] = cells.cast(pl.Float64)
            elif small and self.reader.options.decimal != "," and _are_plain(cells):
                numbers[name] = cells.cast(pl.Float64).fill_nan(None)
            else:
                texts[name] = tidy(cells.cast(pl.String), percent=small)
        if texts:
            self._settle_marks(texts, names, small=small)
        for name in names:
            if name in texts:
                numbers[name] = read_numbers(texts[name], self.reader.marks.get(name, "."))
                unread = texts[name].is_not_null() & numbers[name].is_null()
                self.refuse(unread, name, "which is not a number")
            if not self.cells[name].dtype.is_integer():
                self.refuse(numbers[name].abs() > 1e15, name, "which is not a usable number")
        return numbers

    def _settle_marks(
        self, texts: Mapping[str, pl.Series], names: Collection[str], *, small: bool
    ) -> None:
        """Give each column the decimal mark that it proves, or else the one that the others do."""
        reader = self.reader
        doubts = {}
        for name in texts.keys() - reader.marks.keys():
            given = reader.options.decimal
            mark, doubt = (given, None) if given else decimal_mark(texts[name])
            if doubt and small:
                mark = "." if "." in doubt else ","
            if mark:
                reader.marks[name] = mark
            elif doubt:
                doubts[name] = doubt
        known = set(reader.marks.values())
        if any(self.cells[name].dtype.is_float() for name in names) and not reader.table.typed:
            known.add(".")
        for name, doubt in sorted(doubts.items()):
            if reader.table.dialect == "workbook" and known != {","}:
                known = {"."}
            if len(known) != 1:
                line = self.cells["line"].filter(texts[name] == doubt)[0]
                raise VolcliError(
                    f"{reader.table.name}, {reader.table.unit} {line}: {reader.title(name)} is "
                    f"{quoted(doubt)}, and nothing shows whether that mark divides thousands or "
                    "decimals. Name the decimal mark with --decimal . or --decimal ,"
                )
            reader.marks[name] = next(iter(known))

    def _date_cells(self, name: str) -> tuple[Runs, Callable[[Any], Any]]:
        """A date field's cells, from one column or from its parts, and how to spell one out."""
        if name in self.cells:
            return Runs(self.cells[name]), lambda cell: cell
        parts = [self.cells[part] for part in DATE_PARTS[name] if part in self.cells]
        if any(part.dtype != pl.Int64 for part in parts):
            joined = pl.select(pl.concat_str(*parts, separator="\n")).to_series()
            return Runs(joined), lambda cell: _spelled(cell.split("\n"))
        key = parts[0]
        for part in parts[1:]:
            key = key * _PART_BASE + part
        powers = [_PART_BASE**power for power in reversed(range(len(parts)))]
        return Runs(key), lambda cell: _spelled([str(cell // p % _PART_BASE) for p in powers])

    def dates(self, expiry_of: Callable[[Month], date] | None = None) -> dict[str, pl.Series]:
        """The `date`, and the `expiry` too if there is a way to find a month's expiry day."""
        reader = self.reader
        names = ("date", "expiry") if expiry_of else ("date",)
        runs = {name: self._date_cells(name) for name in names}
        spelled = {
            name: {cell: spell(cell) for cell in cells.distinct if cell is not None}
            for name, (cells, spell) in runs.items()
        }
        if reader.order is None and self.cells.height and not reader.options.date_format:
            reader.order = self._settle_order(*(list(each.values()) for each in spelled.values()))
        values = {}
        for name, (cells, _) in runs.items():
            order = reader.order or "dmy"
            form = reader.options.date_format
            parsed = {cell: parse_date(text, order, form) for cell, text in spelled[name].items()}
            if name == "expiry" and expiry_of:
                parsed = _as_expiries(parsed, expiry_of)
            days = {cell: day for cell, day in parsed.items() if isinstance(day, date)}
            values[name] = cells.translated(days.get, pl.Date)
            if len(days) < len(cells.distinct):
                why = "which is not a date (--date-format names an unusual form)"
                self.refuse(values[name].is_null(), name, why)
        return values

    def times(self, name: str, days: pl.Series) -> pl.Series:
        """Seconds since the start of each row's day: below zero for a time on an earlier day."""
        runs = Runs(self.cells[name])
        order = self.reader.order or "dmy"
        given = [cell for cell in runs.distinct if cell is not None and not is_missing(str(cell))]
        moments = {cell: parse_moment(str(cell), order) for cell in given}
        self.refuse(
            runs.translated(lambda c: c in moments and not moments[c], pl.Boolean),
            name,
            "which is not a time",
        )
        day = runs.translated(lambda cell: (moments.get(cell) or (None, None))[0], pl.Date)
        seconds = runs.translated(lambda cell: (moments.get(cell) or (None, None))[1], pl.Float64)
        return seconds + (day - days).dt.total_seconds().fill_null(0)

    def _settle_order(self, days: Collection[Any], expiries: Collection[Any] = ()) -> Order:
        table = self.reader.table
        order, doubt = settle_order(days, expiries, day_in(table.name))
        if doubt is not None:
            text = str(doubt).strip()
            mark = "-" if "-" in text[:3] else "." if "." in text[:3] else "/"
            year = "%Y" if text.split(mark)[-1][:4].isdigit() and len(text) > 7 else "%y"
            raise VolcliError(
                f"{table.name}: nothing shows whether {quoted(text)} has the day or the month "
                f"first. Pass --date-format %d{mark}%m{mark}{year} or "
                f"--date-format %m{mark}%d{mark}{year}."
            )
        return order


def _whole(part: str) -> str:
    text = ungrouped(part.strip())
    with suppress(ValueError):
        return f"{float(text.replace(',', '.')):g}"
    return text


def _spelled(parts: list[str]) -> str:
    """Year, month and perhaps day, as an ISO date."""
    year, *rest = map(_whole, parts)
    if len(year) <= 2 and year.isdecimal():
        year = str(full_year(year.zfill(2)))
    return "-".join([year, *rest])


def _as_expiries(
    parsed: Mapping[Any, date | Month | None], expiry_of: Callable[[Month], date]
) -> dict[Any, date | Month | None]:
    """Months as their expiry days. A spreadsheet turns "Mar12" into the first of that month."""
    days = [day for day in parsed.values() if isinstance(day, date)]
    are_months = all(day.day == 1 for day in days) and any(day.weekday() != 4 for day in days)
    return {
        cell: expiry_of(Month(found.year, found.month))
        if found and (are_months or isinstance(found, Month))
        else found
        for cell, found in parsed.items()
    }
