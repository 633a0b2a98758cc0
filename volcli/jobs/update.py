"""Compute only what new or changed files touch."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any, Literal

import polars as pl

from volcli.engine.batches import scan_terms
from volcli.engine.discovery import Inputs, discover_inputs, with_default_data
from volcli.engine.history import Change, compute_afresh, compute_expiries
from volcli.engine.manifest import archived_days, days_by_file, is_done
from volcli.engine.results import HistoryResult
from volcli.engine.stored import as_stored, check_stored, open_stored
from volcli.errors import counted
from volcli.inputs.tables.files import InputFile
from volcli.market.calendar import Calendar, month_number
from volcli.market.curve import rates_at
from volcli.market.terms import DAYS_IN_YEAR, date_in
from volcli.settings.keywords import Format, KeyValues, PathsOrFrames, StrPath, checked_keywords
from volcli.settings.options import OPTION_READER
from volcli.settings.period import Period
from volcli.settings.request import Request
from volcli.store.history import History, Stored


@checked_keywords
def update(
    underlying: str,
    *,
    data: PathsOrFrames | None = None,
    rates: PathsOrFrames | None = None,
    rate: float | None = None,
    rules: StrPath | None = None,
    cutoff: float | None = None,
    target_days: int | None = None,
    set: KeyValues | None = None,
    out: StrPath | None = None,
    name: str | None = None,
    column: KeyValues | None = None,
    date_format: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    skip_bad_rows: bool | None = None,
    price_scale: float | None = None,
    path_pattern: str | None = None,
    prices: PathsOrFrames | None = None,
    tenors: int | str | Sequence[int] | None = None,
    format: Format | Sequence[Format] | None = None,
    overwrite: bool | None = None,
    wait: bool | None = None,
    strict: bool | None = None,
    max_age: int | None = None,
    scheduler: str | None = None,
    config: StrPath | None = None,
) -> HistoryResult:
    """Bring the history stored under `out` ("out") up to date, and return all of it.

    Rules, inputs and reader options default to the stored ones.

    Args:
        underlying: The product, as in `backfill`.
        data, rates, rate: The input, as in `backfill`.
        rules, cutoff, target_days, set: The rules, as in `backfill`.
        prices, tenors: The page's underlying, and further main indices, as in `backfill`.
        out, name, format, overwrite, wait: Where and how results are written, as in `backfill`.
        column, date_format, decimal, encoding, skip_bad_rows, price_scale, path_pattern: How files
            are read, as in `backfill`.
        strict, max_age: The checks, as in `backfill`.
        scheduler: A Dask cluster, as in `backfill`.
        config: A TOML file of options, as in `backfill`.
    """
    return run(Request.of("update", locals()).with_default_out())


def run(request: Request) -> HistoryResult:
    request.rules()
    with request.writing():
        stored = open_stored(request)
        request, rules = as_stored(request, stored.history)
        request = with_default_data(request, or_sample=False)
        if stored.history is None or request.options.overwrite:
            return compute_afresh(request, rules, stored)
        check_stored(request, stored.history, rules=rules.values())
        if stored.history.expiries.is_empty():
            return compute_afresh(request, rules, stored)
        return _update(request, stored, stored.history)


def _revised_rates(history: History, inputs: Inputs) -> set[date]:
    """The stored days for which the rates now say something else."""
    stored = history.expiries.filter(pl.col("listed") > 0).select(
        "date", "parity_rate", days=pl.col("years") * DAYS_IN_YEAR, was="rate"
    )
    rules = history.rules
    now = rates_at(stored, inputs.fixings, tail=rules.rate_tail, max_age=rules.fixing_age)
    rate = pl.coalesce("rate", "parity_rate")
    differs = ((rate - pl.col("was")).abs() > 1e-12) | (rate.is_null() != pl.col("was").is_null())
    ages = [timedelta(days) for days in range(history.rules.fixing_age + 1)]
    archived = {day + age for day in archived_days(history.files, inputs, "rates") for age in ages}
    revised = now.filter(differs & ~(date_in(archived) & pl.col("rate").is_null()))
    return set(revised["date"].unique())


def _revised_calendar(history: History, calendar: Calendar) -> set[date]:
    """The stored days on which a closed day or an expiry day has changed."""
    listed = {month_number(day): day for day in map(date.fromisoformat, history.expiry_dates)}
    before = history.product.trading_calendar(listed)
    if before == calendar:
        return set()
    expiries = history.expiries["expiry"].drop_nulls().unique()
    moved = [
        e for e in expiries if before.expiry(month_number(e)) != calendar.expiry(month_number(e))
    ]
    months = set(map(month_number, moved))
    rows = history.expiries.filter(
        pl.col("expiry").is_in(pl.Series(moved, dtype=pl.Date).implode())
    )
    return set(rows["date"]) | {
        day
        for day in history.days()
        if before.is_open(day) != calendar.is_open(day) or month_number(day) in months
    }


def _withdrawn(history: History, held: dict[str, set[date]]) -> set[date]:
    """Days taken out of a file.

    Those that roll off its start count as archived, as do those of a file that was replaced by
    one of other days.
    """
    return {
        day
        for path, days in held.items()
        if path in history.files and days & history.files[path].days
        for day in history.files[path].days - days
        if day > min(days)
    }


def _thinned(history: History, change: Change, archived: set[date]) -> set[date]:
    """Days that would lose values because some of their files are gone."""
    if change.computed is None or not (archived := archived & change.days):
        return set()
    before, after = (
        dict(frame.filter(date_in(archived)).group_by("date").agg(pl.col("value").count()).rows())
        for frame in (history.expiries, change.computed)
    )
    return {day for day, values in before.items() if after[day] < values}


def _reading(inputs: dict[str, Any]) -> list[Any]:
    return [inputs.get(key) for key in OPTION_READER if key != "skip_bad_rows"]


def _update(request: Request, stored: Stored, history: History) -> HistoryResult:
    same_reading = _reading(request.inputs()) == _reading(history.inputs)
    same_reading &= request.product.symbols == history.product.symbols
    manifest = history.files if same_reading else {}
    inputs = discover_inputs(request, skip=lambda file: is_done(file, manifest))
    scan = scan_terms(request, inputs, [history.rules], Period())
    held = days_by_file(inputs, scan)
    archived = archived_days(history.files, inputs, "prices")
    withdrawn = _withdrawn(history, held)
    revised = _revised_rates(history, inputs) | _revised_calendar(history, inputs.calendar)
    touched = scan.days() | withdrawn | (revised - archived)
    touched |= {
        day for path in held.keys() & history.files.keys() for day in history.files[path].days
    }

    def is_untouched(file: InputFile) -> bool:
        return is_done(file, manifest) and touched.isdisjoint(manifest[str(file.path)].days)

    # Unchanged files may hold the other side, or other expiries, of a touched day.
    if any(is_done(file, manifest) and not is_untouched(file) for file in inputs.files):
        inputs = discover_inputs(request, skip=is_untouched)
        scan = scan_terms(request, inputs, [history.rules], frozenset(touched))
    if inputs.sources and request.options.column != history.inputs.get("column", {}):
        inputs.catalog.check_chosen()
    dropped = (withdrawn & history.days()) - scan.days() - archived
    change = Change(
        request,
        inputs,
        history.rules,
        stored,
        scan,
        compute_expiries(request, inputs, history.rules, stored, scan),
        dropped,
    )
    if thinned := _thinned(history, change, archived):
        change.days -= thinned
        change.findings.warnings.append(
            f"Kept {counted(len(thinned), 'stored day')} from {min(thinned)} on, since some of "
            "their files are gone and the rest give fewer values. volcli backfill replaces them."
        )
    if dropped:
        change.findings.warnings.append(
            f"Dropped {counted(len(dropped), 'stored day')} from {min(dropped)} on, which "
            "their file no longer has."
        )
    new = change.merged()
    is_same = _is_same(new, history)
    if is_same:
        change.days = set()
    after = history.expiries["date"][-1] + timedelta(1)
    checked = {day for day in change.days | dropped if inputs.calendar.is_open(day)}
    checked |= set(inputs.calendar.trading_days(after, max(change.days, default=date.min)))
    is_whole = stored.in_step and (request.folder / f"{request.stem}.html").exists()
    write = not (is_same and is_whole) or bool(scan.findings.rejected)
    return change.finish(new, checked, write=write)


def _is_same(new: History, old: History) -> bool:
    """Whether only the files' times differ, as after a copy. That is no reason to write."""

    def days(history: History) -> dict[str, frozenset[date]]:
        return {path: e.days for path, e in history.files.items() if e.days and e.kind != "rates"}

    settings = ("inputs", "product", "expiry_dates", "tenors", "formats")
    return (
        all(getattr(new, name) == getattr(old, name) for name in settings)
        and days(new) == days(old)
        and new.expiries.equals(old.expiries)
    )
