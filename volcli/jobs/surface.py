"""The four-factor surface for every day, and its dynamics."""

from functools import partial
from typing import Any

import numpy as np
import polars as pl

from volcli.errors import VolcliError
from volcli.index.surface_points import surface_points
from volcli.jobs.backfill import Day
from volcli.jobs.batches import among, scan
from volcli.jobs.compute import all_findings, record_of, require_days
from volcli.jobs.dynamics import estimate_dynamics
from volcli.jobs.market import gather, with_default_data
from volcli.jobs.publish import publish, with_stored_days
from volcli.jobs.request import Request
from volcli.jobs.result import Result
from volcli.jobs.smile import chosen_days
from volcli.models.surface import DAYS, MONEYNESS, PAPER_RHO, Rho, Surfaces
from volcli.models.surface_fit import DAYS_FOR_RHO, estimate_rho, fit_days
from volcli.report.summary import counts
from volcli.report.surface import surface_page
from volcli.store.exports import json_bytes
from volcli.store.parquet import read_stored, stamped


def surface(underlying: str, start: Day = None, end: Day = None, **options: Any) -> Result:
    """Daily factors in `.surface`, and the shown days' implied and local volatility in `.grid`.

    `.summary` holds the dynamics. `rho` fixes ϱ1 and ϱ2. Otherwise as `backfill`.
    """
    return run(Request.of("surface", underlying, {**options, "start": start, "end": end}))


def _rho(request: Request, points: pl.DataFrame, days: pl.DataFrame) -> tuple[Rho, str]:
    """Factors under different ϱ do not compare, so days that join stored ones take theirs."""
    path = request.folder / f"{request.stem}.surface.parquet"
    if request.options.rho:
        return request.options.rho, "as given"
    if request.options.out and path.exists() and not request.options.overwrite:
        stored, record = read_stored(path)
        if "rho" in record.get("settings", {}) and stored.join(days, on="date", how="anti").height:
            return tuple(record["settings"]["rho"]), "as stored"
    rho = estimate_rho(points)
    return (
        (rho, "estimated") if rho else (PAPER_RHO, f"the paper's, for want of {DAYS_FOR_RHO} days")
    )


def _grids(shown: pl.DataFrame, rho: Rho) -> pl.DataFrame:
    moneyness, days = (
        each.ravel()
        for each in np.meshgrid(
            np.linspace(*MONEYNESS, 19).round(3), np.arange(DAYS[0], DAYS[1] + 1, 7.0)
        )
    )
    surfaces = Surfaces.of(shown, rho)
    return (
        shown.select("date")
        .join(
            pl.DataFrame({"moneyness": moneyness, "days": days}),
            how="cross",
            maintain_order="left_right",
        )
        .with_columns(
            implied=100 * surfaces.volatility(moneyness, days / 365).ravel(),
            local=100 * surfaces.local_volatility(moneyness, days / 365).ravel(),
        )
        .fill_nan(None)
    )


def run(request: Request) -> Result:
    rules = request.rules()
    _ = request.period
    request = with_default_data(request, or_sample=True)
    stem = f"{request.stem}.surface"
    with request.writing(".surface"):
        market = gather(request)
        outcome = scan(
            request,
            market,
            partial(surface_points, fixings=market.fixings, rules=rules),
            request.period,
            [rules],
        )
        require_days(request, market, outcome)
        points, days = (
            pl.concat(part.value[place].filter(among(part.rows)) for part in outcome.parts).sort(
                "date", maintain_order=True
            )
            for place in range(2)
        )
        if points.is_empty():
            raise VolcliError(
                "No option has an implied volatility, "
                f"{DAYS[0]} to {DAYS[1]} days to run and a price "
                "at or above the cut-off. See why with volcli smile, or lower --cutoff."
            )
        rho, origin = _rho(request, points, days)
        record = record_of(request, market, outcome, rules)
        record["settings"] = {"rho": list(rho)}
        computed = fit_days(points, days, rho)
        daily = with_stored_days(request, stem, computed, record)
        fitted = computed.drop_nulls("level")
        sound = daily.filter(status="ok")
        chosen = (
            chosen_days(request, outcome.days())
            or fitted.sort(pl.col("status") == "ok", "date")["date"][-1:]
        )
        grid = _grids(fitted.filter(among(chosen)), rho)
        summary = {
            "underlying": request.name,
            "rho": rho,
            "rho_origin": origin,
            "first": daily["date"][0],
            "last": daily["date"][-1],
            "days": daily.height,
            "gaps": counts(daily["status"]),
            "median_r2": sound["r2"].median(),
            "mean_error": sound["mean_error"].mean(),
            "latest": sound.row(-1, named=True) if sound.height else None,
            **estimate_dynamics(daily, rho, request.options.seed),
        }
        page = surface_page(
            summary, daily, grid, points.filter(among(chosen)), market.calendar, record
        )
        findings = all_findings(market, outcome)
        findings.warnings += market.rate_warnings(days["date"][0], days["date"][-1])
        source = stamped({**record, "kind": request.command}, daily)["checksum"]
        others = {f"{stem}.json": json_bytes(stamped(record | summary | {"source": source}))}
        result = Result({"surface": daily, "grid": grid}, summary, record["synthetic"])
        read = market.catalog.sources
        return publish(
            request,
            stem,
            result,
            tables={stem: daily},
            record=record,
            page=page,
            read=read,
            findings=findings,
            others=others,
        )
