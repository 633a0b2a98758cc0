"""Simulate short volatility positions."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from volcli.jobs.config import read_toml, underscored
from volcli.jobs.publish import publish
from volcli.jobs.request import Request
from volcli.jobs.result import Result
from volcli.report.simulate import simulate_page
from volcli.trading.replication import Strip, variance_strike
from volcli.trading.simulation import distribution, measures, simulate_returns, varied_studies
from volcli.trading.study import Study

Settings = str | os.PathLike[str] | Mapping[str, Any] | None


def simulate(study: Settings = None, **options: Any) -> Result:
    """Each world's and instrument's measures in `.simulate`, and their `.sensitivity`.

    `study` is a TOML file or its content; without one it is the paper's standard case.
    """
    return run(Request.of("simulate", None, options), study)


def stated_settings(request: Request, settings: Settings) -> tuple[dict[str, Any], str]:
    """A study's keys, with the options that overrule them, and what to call it in a message."""
    place = "" if settings is None or isinstance(settings, Mapping) else str(settings)
    values = underscored(read_toml(Path(place)) if place else settings or {}, place)
    stated = request.options.given()
    return values | {
        key: stated[key] for key in ("paths", "seed", "required_return") if key in stated
    }, place


def run(request: Request, settings: Settings) -> Result:
    study = Study.checked(*stated_settings(request, settings))
    study = study.with_values(
        worlds=list(dict.fromkeys(study.worlds)), instruments=list(dict.fromkeys(study.instruments))
    )
    varied = list(varied_studies(study))
    stem = request.stem
    with request.writing():
        rows = []
        shapes = []
        changes = []
        for world in study.worlds:
            for name, returns in zip(
                study.instruments, simulate_returns(study, world), strict=True
            ):
                shapes.append({"world": world, "instrument": name, **distribution(returns)})
                rows.append(
                    {
                        "world": world,
                        "instrument": name,
                        **measures(returns),
                        "worst": shapes[-1]["worst"],
                    }
                )
        for done, (parameter, value, world, each) in enumerate(varied, 1):
            for name, returns in zip(study.instruments, simulate_returns(each, world), strict=True):
                changes.append(
                    {
                        "parameter": parameter,
                        "value": float(value),
                        "world": world,
                        "instrument": name,
                        **measures(returns),
                    }
                )
            if request.progress:
                request.progress(done / len(varied))
        frames = {
            "simulate": pl.DataFrame(rows),
            "sensitivity": pl.DataFrame(
                changes or {"parameter": [], "value": []}, infer_schema_length=None
            ),
        }
        summary = {
            "paths": study.paths,
            "variance_strike": variance_strike(study, study),
            "strip_strike": Strip.of(study, study).strike,
            "study": study.model_dump(),
            "results": rows,
        }
        record = {"synthetic": True, "settings": study.model_dump()}
        tables = {stem: frames["simulate"], f"{stem}.sensitivity": frames["sensitivity"]}
        page = simulate_page(summary, shapes, frames["sensitivity"], record)
        return publish(
            request,
            stem,
            Result(frames, summary, synthetic=True),
            tables=tables,
            record=record,
            page=page,
        )
