"""Implied volatilities, Greeks and smiles for every day."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from itertools import count
from pathlib import Path
from typing import Any

import polars as pl

from volcli.errors import UsageError, VolcliError, quoted
from volcli.index.smiles import Anchors, smiles_and_options
from volcli.jobs.backfill import Day
from volcli.jobs.batches import among, scan
from volcli.jobs.compute import all_findings, record_of, require_days
from volcli.jobs.market import gather, with_default_data
from volcli.jobs.period import Period
from volcli.jobs.publish import check_kept, publish, with_stored_days
from volcli.jobs.request import Request
from volcli.jobs.result import Result
from volcli.models.anchors import DEFAULT_ANCHORS
from volcli.models.smile import MONEYNESS
from volcli.report.smile import shown_terms, smile_page, smile_summary
from volcli.store.folder import Content, refusing_unwritable, scratch_path
from volcli.store.parquet import large_table, scan_stored


def smile(underlying: str, start: Day = None, end: Day = None, **options: Any) -> Result:
    """Each day's and expiry's two smiles in `.smile`, and every option in `.options`.

    `anchors` is "best", three or four values of K/F, or a list of each. Otherwise as `backfill`.
    """
    request = Request.of("smile", underlying, {**options, "start": start, "end": end})
    result = run(request)
    if request.options.out is not None:
        result.frames["options"] = pl.read_parquet(
            request.folder / f"{request.stem}.options.parquet", glob=False
        )
    return result


def _anchors(stated: list[Any]) -> Anchors:
    """Three values set the one method's anchors, and four the other's."""
    anchors: dict[str, Any] = dict(DEFAULT_ANCHORS)
    is_one_list = stated and all(isinstance(each, int | float) for each in stated)
    for each in [stated] if is_one_list else stated:
        if str(each).lower() == "best":
            anchors = dict.fromkeys(anchors)
            continue
        try:
            values = sorted(
                {float(v) for v in (each.split(",") if isinstance(each, str) else each)}
            )
        except (ValueError, TypeError):
            values = []
        methods = [name for name, default in DEFAULT_ANCHORS.items() if len(default) == len(values)]
        if not methods or not all(MONEYNESS[0] <= value <= MONEYNESS[1] for value in values):
            raise UsageError(
                f"anchors is {quoted(each)}. Give best, or three or four different values of "
                f"strike over forward from {MONEYNESS[0]} to {MONEYNESS[1]}, such as 0.9,1,1.1."
            )
        anchors[methods[0]] = values
    return anchors


def chosen_days(request: Request, days: set[date]) -> list[date]:
    """The days that `--show` names."""
    chosen = [Period.of(each) for each in request.options.show]
    for each in chosen:
        if not any(day in each for day in days):
            raise VolcliError(
                f"--show {each}: this run has no such day. "
                f"Its days run from {min(days)} to {max(days)}."
            )
    return [max(day for day in days if day in each) for each in chosen]


@dataclass
class _Parking:
    """Keeps each batch's options on disk, if there is one, so that memory stays flat."""

    request: Request
    number: Callable[[], int]

    def __call__(self, options: pl.DataFrame) -> pl.LazyFrame:
        if self.request.options.out is None:
            return options.lazy()
        path = scratch_path(
            self.request.folder, f"{self.request.stem}.smile", f"part{self.number()}"
        )
        with refusing_unwritable(self.request.folder):
            options.write_parquet(path, compression="lz4", statistics=True, row_group_size=100_000)
        return pl.scan_parquet(path, glob=False, hive_partitioning=False)


def _options_file(
    request: Request, parts: list[pl.LazyFrame], days: set[date], record: dict[str, Any]
) -> dict[str, Content]:
    path = request.folder / f"{request.stem}.options.parquet"
    if path.exists() and not request.options.overwrite:
        stored, stored_record, stored_days = scan_stored(path)
        check_kept(path, stored_record, record, any_kept=bool(stored_days - days))
        kept = stored.filter(~among(days))
        parts = [
            kept.filter(pl.col("date") < min(days)),
            *parts,
            kept.filter(pl.col("date") > min(days)),
        ]
    table = pl.concat(parts, how="diagonal_relaxed")
    files: dict[str, Content] = {path.name: large_table(table, record | {"kind": "smile"})}
    if "csv" in request.options.format:
        files[Path(path.stem + ".csv").name] = lambda target: table.sink_csv(target)
    return files


def run(request: Request) -> Result:
    rules = request.rules()
    anchors = _anchors(request.options.anchors)
    _ = request.period
    request = with_default_data(request, or_sample=True)
    stem = f"{request.stem}.smile"
    with request.writing(".smile"):
        market = gather(request)
        park = _Parking(request, count().__next__)

        def compute(chain: pl.DataFrame) -> tuple[pl.DataFrame, pl.LazyFrame]:
            smiles, options = smiles_and_options(chain, market.fixings, rules, anchors)
            return smiles, park(options)

        outcome = scan(request, market, compute, request.period, [rules], batch_rows=100_000)
        require_days(request, market, outcome)
        parts = sorted(outcome.parts, key=lambda part: min(part.rows))
        days = outcome.days()
        smiles = pl.concat(part.value[0].filter(among(part.rows)) for part in parts).sort(
            "date", maintain_order=True
        )
        options = [part.value[1].filter(among(part.rows)) for part in parts]
        record = record_of(request, market, outcome, rules)
        record["settings"] = {
            f"{method} anchors": each or "best" for method, each in anchors.items()
        }
        statuses = (
            pl.concat(options)
            .group_by("status")
            .len()
            .sort("len", "status", descending=True)
            .collect()
        )
        summary = {
            "underlying": request.name,
            **smile_summary(smiles),
            "options": dict(statuses.rows()),
        }
        shown = shown_terms(smiles, chosen_days(request, days))
        points = pl.concat(options).filter(among(shown["date"])).collect()
        page = smile_page(summary, smiles, shown, points, market.calendar, record)
        frame = with_stored_days(request, stem, smiles, record)
        result = Result({"smile": frame}, summary, record["synthetic"])
        others = {}
        if request.options.out is None:
            result.frames["options"] = pl.concat(options).collect()
        else:
            others = _options_file(request, options, days, record)
        findings = all_findings(market, outcome)
        findings.warnings += market.rate_warnings(min(days), max(days))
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
            others=others,
        )
