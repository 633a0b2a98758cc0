"""The index under many settings, from one reading of the files."""

from typing import Any

import polars as pl

from volcli.errors import UsageError
from volcli.index.rules import Rules
from volcli.index.series import daily_series
from volcli.index.slots import slotted, with_stale_flag
from volcli.jobs.backfill import Day
from volcli.jobs.batches import joined
from volcli.jobs.compute import (
    all_findings,
    doubts,
    record_of,
    require_days,
    scan_terms,
)
from volcli.jobs.grid import is_several, settings_of
from volcli.jobs.market import gather, with_default_data
from volcli.jobs.publish import publish, with_stored_days
from volcli.jobs.request import Request
from volcli.jobs.result import Result
from volcli.report.charts import on_trading_days
from volcli.report.sweep import setting_statistics, sweep_page


def sweep(underlying: str, start: Day = None, end: Day = None, **options: Any) -> Result:
    """The series under every setting in `.sweep`, and each against the baseline in `.statistics`.

    `cutoff` and `target_days` take a list or a range such as "0.1:1.0:0.1", and `vary` maps any
    rule to one. Otherwise as `backfill`.
    """
    return run(Request.of("sweep", underlying, {**options, "start": start, "end": end}))


def _baseline_and_axes(request: Request) -> tuple[Rules, dict[str, Any]]:
    """A single value changes the baseline too, unless there is nothing else to sweep."""
    fixed: dict[str, Any] = {}
    axes: dict[str, Any] = {}
    for each in request.layers:
        for key, value in each.get("set", {}).items():
            axes.pop(key, None)
            (axes if is_several(key, value) else fixed)[key] = value
        axes |= each.get("vary", {})
    if not axes:
        axes = {key: [fixed.pop(key)] for key in request.given.get("set", {})}
    if not axes:
        raise UsageError(
            "There is nothing to sweep. Give --cutoff 0.1:1.0:0.1, --target-days 30,45 or "
            "--vary KEY=A,B."
        )
    return request.rules(without=frozenset(request.options.set)).changed(fixed, ""), axes


def _swept(rules: Rules, keys: list[str]) -> dict[str, Any]:
    values = rules.values()
    return {k: "/".join(map(str, v)) if isinstance(v := values[k], list) else v for k in keys}


def run(request: Request) -> Result:
    baseline, axes = _baseline_and_axes(request)
    swept = settings_of(baseline, axes)
    keys = list(axes)
    settings = swept if baseline in swept else [*swept, baseline]
    request = with_default_data(request, or_sample=True)
    with request.writing(".sweep"):
        market = gather(request)
        outcome = scan_terms(request, market, settings, request.period)
        require_days(request, market, outcome)
        findings = all_findings(market, outcome)
        terms = joined(outcome)
        series = []
        strikes = []
        for number, rules in enumerate(settings):
            expiries = with_stale_flag(
                slotted(terms.filter(setting=number), market.calendar, rules)
            )
            series.append(daily_series(expiries, rules))
            strikes.append(expiries.drop_nulls("value")["strikes"].mean())
            findings.warnings += doubts(market, expiries) if rules == baseline else []
        values = [_swept(rules, keys) for rules in settings]
        daily = [on_trading_days(each.select("date", "main"), market.calendar) for each in series]
        statistics = setting_statistics(values, daily, strikes, settings.index(baseline))
        frames = (
            each.select(
                *(
                    pl.repeat(v, pl.len(), dtype=statistics[k].dtype).alias(k)
                    for k, v in own.items()
                ),
                pl.all(),
            )
            for each, own in zip(series[: len(swept)], values, strict=False)
        )
        frame = pl.concat(frames, how="diagonal").sort("date", maintain_order=True)
        record = record_of(request, market, outcome, baseline)
        record["settings"] = values[: len(swept)]
        stem = f"{request.stem}.sweep"
        frame = with_stored_days(request, stem, frame, record)
        summary = {
            "underlying": request.name,
            "index": request.product.index,
            "swept": keys,
            "first": series[0]["date"][0],
            "last": series[0]["date"][-1],
            "days": series[0].height,
            "baseline": _swept(baseline, keys),
            "settings": statistics.to_dicts(),
        }
        result = Result({"sweep": frame, "statistics": statistics}, summary, record["synthetic"])
        page = sweep_page(summary, daily, record)
        read = market.catalog.sources
        return publish(
            request,
            stem,
            result,
            tables={stem: frame},
            record=record,
            page=page,
            read=read,
            findings=findings,
        )
