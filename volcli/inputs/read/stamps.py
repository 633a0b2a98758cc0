"""A block's dates, expiries and times of day."""

import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from datetime import date, time
from functools import lru_cache
from typing import Any

import polars as pl

from volcli.errors import VolcliError, quoted
from volcli.inputs.parse.dates import CLOCK, Month, Order, full_year, settle_order, ungrouped
from volcli.inputs.parse.paths import day_in
from volcli.inputs.parse.stamps import parse_stamp
from volcli.inputs.parse.vocabulary import is_missing, words
from volcli.inputs.read.cells import Rows
from volcli.inputs.read.runs import Runs
from volcli.inputs.recognise.columns import DATE_PARTS
from volcli.market.expressions import run_starts

_PART_BASE = 10_000
_ISO_STAMP = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d\S*")


def read_dates(
    rows: Rows, expiry_of: Callable[[Month], date] | None = None, *, with_time: bool = False
) -> dict[str, pl.Series]:
    """The `date`, and the `expiry` too if there is a way to find a month's expiry day.

    `with_time` adds the `stamp`, in seconds since midnight, if any row has one.
    """
    reader = rows.reader
    names = ("date", "expiry") if expiry_of else ("date",)
    typed = {name: _typed_stamps(rows, name) for name in names if name in rows.cells}
    runs = {name: _date_cells(rows, name) for name in names if typed.get(name) is None}
    spelled = {
        name: {cell: spell(cell) for cell in cells.distinct if cell is not None}
        for name, (cells, spell) in runs.items()
    }
    if reader.order is None and rows.cells.height and not reader.options.date_format:
        reader.order = _settle_order(rows, *(list(spelled.get(n, {}).values()) for n in names))
    values = {}
    for name in names:
        values[name], seconds = typed.get(name) or _parsed_stamps(
            rows, name, runs[name][0], spelled[name], expiry_of
        )
        if values[name].has_nulls():
            why = "which is not a date (--date-format names an unusual form)"
            rows.refuse(values[name].is_null(), name, why)
        if name == "date" and with_time and "time" in rows.cells:
            seconds = read_times(rows, "time", values["date"], strict=False).clip(0)
        if name == "date" and with_time and seconds is not None and seconds.count():
            values["stamp"] = seconds
    return values


def read_times(rows: Rows, name: str, days: pl.Series, *, strict: bool = True) -> pl.Series:
    """Seconds since the start of each row's day: below zero for a time on an earlier day."""
    found: tuple[pl.Series, pl.Series | None] | None = _typed_stamps(rows, name)
    if found is None:
        runs = Runs(rows.cells[name])
        given = {cell: cell for cell in runs.distinct if not is_missing(str(cell))}
        found = _parsed_stamps(rows, name, runs, given)
        is_unread = found[0].is_null() & (True if found[1] is None else found[1].is_null())
        is_unread &= runs.translated(lambda c: c in given and not CLOCK.search(str(c)), pl.Boolean)
        rows.refuse(is_unread & strict, name, "which is not a time")
    day, seconds = found
    offset = (day - days).dt.total_seconds().cast(pl.Float64)
    if seconds is None:
        return offset if strict else offset.clear(len(offset))
    # A workbook dates a bare time 1899, which is read as no day at all.
    moments = seconds + offset.fill_null(0)
    return moments.fill_null(offset) if strict else moments


def _date_cells(rows: Rows, name: str) -> tuple[Runs, Callable[[Any], Any]]:
    """A date field's cells, from one column or from its parts, and how to spell one out."""
    if name in rows.cells:
        return Runs(rows.cells[name]), lambda cell: cell
    parts = [rows.cells[part] for part in DATE_PARTS[name] if part in rows.cells]
    if any(not part.dtype.is_integer() for part in parts):
        joined = pl.select(pl.concat_str(*parts, separator="\n")).to_series()
        return Runs(joined), lambda cell: _iso_date(cell.split("\n"))
    starts = run_starts(*parts)
    key = parts[0].gather(starts).cast(pl.Int64)
    for part in parts[1:]:
        key = key * _PART_BASE + part.gather(starts)
    powers = [_PART_BASE**power for power in reversed(range(len(parts)))]
    return Runs(key, starts, rows.cells.height), lambda cell: _iso_date(
        [str(cell // p % _PART_BASE) for p in powers]
    )


def _is_in_utc(rows: Rows, name: str) -> bool:
    return "utc" in words(rows.reader.title(name))


def _typed_stamps(rows: Rows, name: str) -> tuple[pl.Series, pl.Series] | None:
    """Days and seconds, where Polars can find them: typed stamps, or very many ISO ones."""
    cells = rows.cells[name]
    zone = rows.reader.options.time_zone
    if cells.dtype == pl.String and _has_many_iso_stamps(cells):
        cells = _iso_stamps(cells, converted=zone is not None)
    if not isinstance(cells.dtype, pl.Datetime):
        return None
    if _is_in_utc(rows, name) and cells.dtype.time_zone is None:
        cells = cells.dt.replace_time_zone("UTC")
    local = cells.dt.replace_time_zone(None)
    if zone and getattr(cells.dtype, "time_zone", None):
        converted = cells.dt.convert_time_zone(zone).dt.replace_time_zone(None)
        local = local.zip_with((local.dt.time() == time()).fill_null(True), converted)
    seconds = (local.dt.time().to_physical() / 1e9).round(6)
    return local.dt.date(), seconds.replace(0.0, None)


def _parsed_stamps(
    rows: Rows,
    name: str,
    cells: Runs,
    spelled: Mapping[Any, Any],
    expiry_of: Callable[[Month], date] | None = None,
) -> tuple[pl.Series, pl.Series | None]:
    options = rows.reader.options
    settings = (rows.reader.order or "dmy", options.date_format, options.time_zone)
    in_utc = _is_in_utc(rows, name)
    stamps = {cell: parse_stamp(text, *settings, in_utc=in_utc) for cell, text in spelled.items()}
    parsed = {cell: stamp.day for cell, stamp in stamps.items()}
    if name == "expiry" and expiry_of:
        parsed = _as_expiries(parsed, expiry_of)
    days = {cell: day for cell, day in parsed.items() if isinstance(day, date)}
    seconds = {cell: stamp.seconds for cell, stamp in stamps.items() if stamp.seconds}
    return (
        cells.translated(days.get, pl.Date),
        cells.translated(seconds.get, pl.Float64) if seconds else None,
    )


def _settle_order(rows: Rows, days: Collection[Any], expiries: Collection[Any] = ()) -> Order:
    table = rows.reader.table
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


def _has_many_iso_stamps(cells: pl.Series) -> bool:
    """Whether a column has a new stamp on most rows, as a stream does. Python is slow there."""
    first = cells.head(2000).drop_nulls()
    return first.len() > 1000 and bool(_ISO_STAMP.fullmatch(first[0])) and first.n_unique() > 200


def _iso_stamps(cells: pl.Series, *, converted: bool) -> pl.Series:
    """As typed stamps, or unchanged if any is of another form."""
    offset = r"(Z|[+-]\d\d:?\d\d)$"
    text = cells.str.replace("T", " ", literal=True)
    if converted and text.str.contains(offset).all():
        stamps = text.str.to_datetime("%F %T%.f%#z", strict=False)
    else:
        bare = text if converted else text.str.replace(offset, "")
        stamps = bare.str.to_datetime("%F %T%.f", strict=False)
    is_midnight = text.str.contains(" 00:00:00[^.]").any()
    return cells if stamps.null_count() > cells.null_count() or is_midnight else stamps


@lru_cache(maxsize=1024)
def _plain_number(part: str) -> str:
    text = ungrouped(part.strip())
    with suppress(ValueError):
        return f"{float(text.replace(',', '.')):g}"
    return text


def _iso_date(parts: list[str]) -> str:
    """Year, month and perhaps day, as an ISO date."""
    year, *rest = map(_plain_number, parts)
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
