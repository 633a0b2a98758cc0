"""Compute only what new or changed files touch."""

from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import polars as pl

from volcli.errors import counted
from volcli.index.rules import Rules
from volcli.index.terms import DAYS_IN_YEAR
from volcli.inputs.files import InputFile
from volcli.jobs.backfill import compute_afresh
from volcli.jobs.batches import among
from volcli.jobs.compute import scan_terms
from volcli.jobs.history import Change, check_product, check_rules, open_stored
from volcli.jobs.manifest import archived_days, days_by_file, is_done
from volcli.jobs.market import Market, gather, with_default_data
from volcli.jobs.options import OPTION_READER
from volcli.jobs.period import Period
from volcli.jobs.request import Request
from volcli.jobs.result import Result
from volcli.market.calendar import Calendar, month_number
from volcli.market.curve import rates_at
from volcli.store.history import History, Stored


def update(underlying: str, **options: Any) -> Result:
    """Bring the history stored under `out` ("out") up to date, and return all of it.

    Rules, inputs and reader options default to the stored ones. Otherwise as `backfill`.
    """
    return run(Request.of("update", underlying, options).with_defaults({"out": "out"}))


def as_stored(request: Request, history: History | None) -> tuple[Request, Rules]:
    """The request with a history's inputs as its defaults, and the rules that it then means."""
    if history is None:
        return request, request.rules()
    check_product(request, history)
    product = request.product
    if product.name not in request.config.by_product:
        product = history.product
    config = replace(request.config, products=request.config.products | {product.name: product})
    request = replace(request, config=config).with_defaults(history.inputs)
    if request.options.rules is not None and request.preset != history.preset:
        return request, request.rules()
    redefined = product.own_rules.items()
    changes = {
        key: value for key, value in redefined if history.product.own_rules.get(key) != value
    }
    return request, request.rules(history.rules.changed(changes))


def run(request: Request) -> Result:
    request.rules()
    with request.writing():
        stored = open_stored(request)
        request, rules = as_stored(request, stored.history)
        request = with_default_data(request, or_sample=False)
        if stored.history is None or request.options.overwrite:
            return compute_afresh(request, rules, stored)
        check_rules(request, stored.history, rules)
        if stored.history.expiries.is_empty():
            return compute_afresh(request, rules, stored)
        return _update(request, stored, stored.history)


def _revised_rates(history: History, market: Market) -> set[date]:
    """The stored days for which the rates now say something else."""
    stored = history.expiries.filter(pl.col("listed") > 0).select(
        "date", "parity_rate", days=pl.col("years") * DAYS_IN_YEAR, was="rate"
    )
    rules = history.rules
    now = rates_at(stored, market.fixings, tail=rules.rate_tail, max_age=rules.fixing_age)
    rate = pl.coalesce("rate", "parity_rate")
    differs = ((rate - pl.col("was")).abs() > 1e-12) | (rate.is_null() != pl.col("was").is_null())
    ages = [timedelta(days) for days in range(history.rules.fixing_age + 1)]
    archived = {day + age for day in archived_days(history.files, market, "rates") for age in ages}
    revised = now.filter(differs & ~(among(archived) & pl.col("rate").is_null()))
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
        dict(frame.filter(among(archived)).group_by("date").agg(pl.col("value").count()).rows())
        for frame in (history.expiries, change.computed)
    )
    return {day for day, values in before.items() if after[day] < values}


def _reading(inputs: dict[str, Any]) -> list[Any]:
    return [inputs.get(key) for key in OPTION_READER if key != "skip_bad_rows"]


def _update(request: Request, stored: Stored, history: History) -> Result:
    same_reading = _reading(request.inputs()) == _reading(history.inputs)
    same_reading &= request.product.symbols == history.product.symbols
    manifest = history.files if same_reading else {}
    market = gather(request, skip=lambda file: is_done(file, manifest))
    outcome = scan_terms(request, market, [history.rules], Period())
    held = days_by_file(market, outcome)
    archived = archived_days(history.files, market, "prices")
    withdrawn = _withdrawn(history, held)
    revised = _revised_rates(history, market) | _revised_calendar(history, market.calendar)
    touched = outcome.days() | withdrawn | (revised - archived)
    touched |= {
        day for path in held.keys() & history.files.keys() for day in history.files[path].days
    }

    def is_untouched(file: InputFile) -> bool:
        return is_done(file, manifest) and touched.isdisjoint(manifest[str(file.path)].days)

    # Unchanged files may hold the other side, or other expiries, of a touched day.
    if any(is_done(file, manifest) and not is_untouched(file) for file in market.files):
        market = gather(request, skip=is_untouched)
        outcome = scan_terms(request, market, [history.rules], frozenset(touched))
    if market.sources and request.options.column != history.inputs.get("column", {}):
        market.catalog.check_chosen()
    dropped = (withdrawn & history.days()) - outcome.days() - archived
    change = Change(request, market, history.rules, stored, outcome, dropped)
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
    checked = {day for day in change.days | dropped if market.calendar.is_open(day)}
    checked |= set(market.calendar.trading_days(after, max(change.days, default=date.min)))
    is_whole = stored.in_step and (request.folder / f"{request.stem}.html").exists()
    write = not (is_same and is_whole) or bool(outcome.findings.rejected)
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
