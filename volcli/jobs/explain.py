"""One day's working, from the pipeline's own steps."""

from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import polars as pl

from volcli.errors import UsageError, VolcliError, quoted, suggest
from volcli.index.pipeline import TERM_COLUMNS, prepare, strike_working, valued
from volcli.index.rules import Rules
from volcli.index.series import main_index
from volcli.index.slots import slotted, with_stale_flag
from volcli.inputs.files import shown
from volcli.jobs.batches import joined, scan
from volcli.jobs.compute import all_findings, require_days, used_sources
from volcli.jobs.config import layer, merged
from volcli.jobs.history import stored_history
from volcli.jobs.manifest import is_done
from volcli.jobs.market import Market, gather, is_synthetic, with_default_data
from volcli.jobs.period import Period
from volcli.jobs.request import Request
from volcli.jobs.result import Result
from volcli.jobs.update import as_stored
from volcli.store.history import History

_AGREEMENT = 1e-9
_TERM_DETAILS = ("days", "growth", "parity_slope", "adjustment", "variance")


def explain(underlying: str, day: str | date, **options: Any) -> Result:
    """How a day's values come about: `.slots`, and each of their `.strikes`.

    Rules, inputs and reader options default to those of the history under `out` ("out").
    """
    return run(Request.of("explain", underlying, options).with_defaults({"out": "out"}), day)


def _with_days_files(request: Request, history: History, day: date) -> Request:
    """A day that an earlier run stored may have come from other places than the latest run's."""
    paths = [Path(p) for p, e in history.files.items() if day in e.days and e.kind != "rates"]
    if any("data" in each for each in request.layers[1:]) or not paths:
        return request
    if gone := [path for path in paths if not path.is_file()]:
        raise VolcliError(
            f"{day} was computed from {shown(gone[0])}, which is gone. Name it with --data."
        )
    roots = [root for root in request.options.data if root.exists()]
    others = [
        path for path in paths if not any(path.is_relative_to(root.resolve()) for root in roots)
    ]
    if not others:
        return request
    recent = {day - timedelta(age) for age in range(history.rules.fixing_age + 1)}
    rates = [
        p
        for p, e in history.files.items()
        if e.kind == "rates" and recent & e.days and Path(p).exists()
    ]
    is_stated = request.options.rates or request.options.rate is not None
    return request.with_defaults(
        {"data": paths} | ({"rates": rates} if rates and not is_stated else {})
    )


def _fixing(market: Market, day: date, tenor: float, rules: Rules) -> dict[str, Any]:
    """The fixing that the curve takes for a tenor: the latest, and of those the last table's."""
    recent = pl.col("date").is_between(day - timedelta(rules.fixing_age), day)
    rows: list[dict[str, Any]] = [
        row | {"file": source.table.name}
        for source, fixings in market.rate_tables
        for row in fixings.filter(recent, tenor=tenor).to_dicts()
    ]
    return sorted(rows, key=lambda row: row["date"])[-1]


def _rate_origin(market: Market, term: dict[str, Any], rules: Rules) -> dict[str, Any]:
    if term["implied_rate"]:
        return {
            "rate_origin": "put-call parity" if term["rate"] is not None else None,
            "fixings": [],
        }
    if not isinstance(market.fixings, pl.DataFrame):
        return {"rate_origin": "flat", "fixings": []}
    tenors = [term["tenor"], term["next_tenor"] if term["days"] > term["tenor"] else None]
    fixings = [_fixing(market, term["date"], tenor, rules) for tenor in tenors if tenor]
    return {"rate_origin": "fixings", "fixings": fixings}


def _mismatch(history: History | None, slots: pl.DataFrame, rules: Rules) -> list[str]:
    stored = history.expiries.join(slots, on=["date", "slot"]) if history else None
    if not history or stored is None or stored.is_empty():
        return []
    if changed := history.rules.differences(rules):
        return [
            f"The stored series has other rules ({', '.join(changed)}), so its values may differ."
        ]
    apart = (stored["value"].fill_null(0) - stored["value_right"].fill_null(0)).abs() > _AGREEMENT
    if not apart.any():
        return []
    return [
        f"The stored {stored.filter(apart)['slot'][0]} value differs from this working, so the "
        "inputs are not those that it was computed from. volcli update brings it up to date."
    ]


def run(request: Request, day: str | date) -> Result:
    period = Period.of(day)
    if period.first != period.last:
        raise UsageError(f"{quoted(day)} is not a day. Write it as 2001-09-17.")
    request.rules()
    history = stored_history(request, required=False)
    day = period.first
    request, rules = as_stored(
        replace(request, given=merged([request.given, layer({"start": day})])), history
    )
    request = with_default_data(
        _with_days_files(request, history, day) if history else request, or_sample=False
    )
    manifest = history.files if history and day in history.days() else {}
    market = gather(
        request, lambda file: is_done(file, manifest) and day not in manifest[str(file.path)].days
    )
    outcome = scan(request, market, pl.DataFrame.clone, period, [rules])
    if manifest and not outcome.parts:
        raise VolcliError(
            f"{day} is stored, but no input file has its prices any more. "
            "Name the archived files with --data."
        )
    require_days(request, market, outcome)

    prepared = prepare(joined(outcome), market.fixings, rules)
    terms, strip = valued(prepared, rules)
    earlier = history.expiries.filter(pl.col("date") != day) if history else None
    slots = slotted(terms.select(TERM_COLUMNS), market.calendar, rules, earlier)
    before = [] if earlier is None else [earlier.filter(pl.col("date") < day)]
    slots = with_stale_flag(pl.concat([*before, slots], how="diagonal")).filter(date=day)
    main = main_index(slots, rules.target_days, rules).row(0, named=True)
    names = dict(slots.select("expiry", "slot").rows())
    wanted = request.options.slot and request.options.slot.lower()
    if wanted and wanted not in names.values() and wanted not in slots["slot"]:
        raise UsageError(f"{quoted(wanted)} is not a slot. {suggest(wanted, slots['slot'])}")

    strikes = strike_working(prepared, terms, strip, rules).join(
        slots.select("expiry", "slot"), on="expiry", maintain_order="left"
    )
    strikes = strikes.filter(slot=wanted) if wanted else strikes
    by_expiry = {term["expiry"]: term for term in terms.to_dicts()}
    details = []
    for slot in slots.drop("date", "fingerprint").to_dicts():
        if term := by_expiry.get(slot["expiry"]):
            slot |= {key: term[key] for key in _TERM_DETAILS} | _rate_origin(market, term, rules)
            slot["forward_strikes"] = prepared.closest.filter(term=term["term"])["strike"].to_list()
        slot["options"] = strikes.filter(slot=slot["slot"]).drop("expiry", "slot").to_dicts()
        details.append(slot)
    weight = main["near_weight"]
    pair = (
        [] if weight is None else [(main["near_expiry"], weight), (main["next_expiry"], 1 - weight)]
    )
    sources = used_sources(market, outcome)
    summary = {
        "underlying": request.name,
        "index": request.product.index,
        "date": day,
        "rules": rules.values(),
        "sources": [source.table.name for source in sources],
        **{key: main[key] for key in ("main", "status", "flags")},
        "pair": [
            {"slot": names[expiry], "expiry": expiry, "weight": share} for expiry, share in pair
        ],
        "slot": wanted,
        "slots": details,
    }
    warnings = all_findings(market, outcome).warnings + market.rate_warnings(day, day)
    warnings += _mismatch(history, slots, rules)
    return Result(
        {"slots": slots, "strikes": strikes}, summary, is_synthetic(sources, market), warnings
    )
