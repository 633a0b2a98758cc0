"""Compute only what new or changed files touch, by two rules.

A day's values depend only on that day's inputs and the rules. And no stored day gets worse.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Literal

import polars as pl

from volcli.engine.checks import today
from volcli.engine.diagnostics import require_days
from volcli.engine.history.change import Change, day_totals, same_total
from volcli.engine.history.changed_files import is_done, withdrawn_days
from volcli.engine.history.holding import hold_worse_days, keep_one_off_days
from volcli.engine.history.merging import files_still_valid, merge_history
from volcli.engine.history.opening import as_stored, check_stored, open_stored
from volcli.engine.history.rates import days_with_other_rates, with_stored_rates
from volcli.engine.history.writing import write_history
from volcli.engine.results import HistoryResult
from volcli.engine.scan.batches import Scan
from volcli.engine.scan.expiries import compute_expiries, scan_terms
from volcli.engine.sources.discovery import Inputs, discover_inputs, with_default_data
from volcli.index.series import daily_series
from volcli.inputs.tables.files import InputFile, shown
from volcli.settings.keywords import (
    Day,
    Format,
    KeyValues,
    PathsOrFrames,
    StrPath,
    checked_keywords,
)
from volcli.settings.period import Period
from volcli.settings.request import Request
from volcli.store.history import History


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
    sheet: str | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    where: str | None = None,
    date: Day | None = None,
    sides: KeyValues | None = None,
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
    max_error: float | None = None,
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
        strict, max_age, max_error: The checks, as in `backfill`.
        scheduler: A Dask cluster, as in `backfill`.
        sheet, missing, where, date, sides: Which cells and rows are read, as in `backfill`.
        config: A TOML file of options, as in `backfill`.
    """
    return run(Request.of("update", locals()).with_default_out())


def run(request: Request) -> HistoryResult:
    request.rules()
    with request.writing():
        stored = open_stored(request)
        request, rules = as_stored(request, stored.history)
        request = with_default_data(request, or_sample=False)
        old = None if request.options.overwrite else stored.history
        if old:
            check_stored(request, old, rules=rules.values())
        if old and old.expiries.height:
            inputs, scan = _scan_touched_days(request, old)
        else:
            inputs = discover_inputs(request)
            scan = scan_terms(request, inputs, [rules], Period())
            require_days(request, inputs, scan)
        expiries = compute_expiries(scan, inputs.calendar, rules)
        change = Change(request, rules, stored, inputs, scan, expiries)
        if old and old.expiries.height:
            change.warnings += _unwatched_folders(request, old)
            keep_one_off_days(change, old)
            hold_worse_days(change, old)
        history = merge_history(change)
        series = daily_series(history.expiries, rules, history.tenors)
        return write_history(change, history, series, _days_to_check(change, history))


def _scan_touched_days(request: Request, old: History) -> tuple[Inputs, Scan[pl.DataFrame]]:
    """Compute each day that a changed file or rate bears on, from all files that hold it."""

    def discover(skip: Callable[[InputFile], bool]) -> Inputs:
        return with_stored_rates(discover_inputs(request, skip), old)

    inputs = discover(lambda file: is_done(file, old.files))
    manifest = files_still_valid(request, old, inputs.calendar)
    if manifest is not old.files:
        inputs = discover(lambda _: False)
    scan = scan_terms(request, inputs, [old.rules], Period())
    touched = scan.days() | withdrawn_days(manifest, inputs, scan) | old.held.keys()
    touched |= days_with_other_rates(old, inputs.fixings) - old.one_offs.keys()

    def is_untouched(file: InputFile) -> bool:
        return is_done(file, manifest) and touched.isdisjoint(manifest[str(file.path)].days)

    # Unchanged files may hold the other side, or other expiries, of a touched day.
    if any(is_done(file, manifest) and not is_untouched(file) for file in inputs.files):
        inputs = discover(is_untouched)
        scan = scan_terms(request, inputs, [old.rules], frozenset(touched))
    if inputs.sources and request.options.column != old.inputs.get("column", {}):
        inputs.catalog.check_chosen()
    return inputs, scan


def _unwatched_folders(request: Request, old: History) -> list[str]:
    watched = [Path(path).resolve() for path in request.inputs().get("data", ())]
    before = [Path(path) for path in old.inputs.get("data", ())]
    return [
        f"From now on update no longer watches {shown(path)}. If that is not meant, name it again "
        "with --data; volcli backfill takes other files for one run only."
        for path in before
        if watched and path.exists() and not any(map(path.resolve().is_relative_to, watched))
    ]


def _days_to_check(change: Change, history: History) -> set[date]:
    """The days that are new or have changed, and those that the feed skipped before a new one."""
    old = change.old.expiries if change.old else history.expiries.clear()
    before = day_totals(old, "value")
    after = day_totals(change.expiries, "value")
    checked = {day for day in after if not same_total(before.get(day), after[day])}
    known = sorted(history.days())
    calendar = change.inputs.calendar
    for day in after.keys() - before.keys():
        if place := bisect_left(known, day):
            checked.update(
                calendar.trading_days(known[place - 1] + timedelta(1), min(day, today()))
            )
    return set(filter(calendar.is_open, checked))
