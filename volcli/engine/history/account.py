"""The account of a run over a history: its summary, warnings and failed checks."""

from datetime import date
from typing import Any

import polars as pl

from volcli.engine.checks import error_check, failed_checks
from volcli.engine.diagnostics import value_warnings
from volcli.engine.history.causes import revisions_of
from volcli.engine.history.change import Change
from volcli.engine.history.exports import export_warnings
from volcli.engine.outputs import overwrite_warnings, with_rejected_rows
from volcli.engine.results import HistoryResult
from volcli.engine.scan.batches import concat_batches
from volcli.engine.scan.expiries import all_findings
from volcli.engine.timing import timing_counts
from volcli.index.series import daily_series, doubtful_days
from volcli.index.statistics import series_summary
from volcli.market.expressions import date_in
from volcli.store.history import History
from volcli.store.history_files import series_path


def _revised(revisions: pl.DataFrame) -> dict[str, Any]:
    size = (pl.col("new") - pl.col("old")).abs()
    ordered = revisions.sort(pl.col("series") == "main", size, nulls_last=False).drop("revised_at")
    return {
        "values": revisions.height,
        "days": revisions["date"].n_unique(),
        "largest": ordered.row(-1, named=True) if revisions.height else None,
    }


def _dropped_warnings(change: Change, history: History) -> list[str]:
    old = change.on_disk.history
    if old is None or not change.request.options.overwrite:
        return []
    path = series_path(change.request.folder, change.request.stem)
    return overwrite_warnings(path, (old.days() | change.on_disk.orphans) - history.days())


def history_result(
    change: Change, history: History, judged: set[date], checked: set[date]
) -> HistoryResult:
    """The whole `history`, with an account of the run's days.

    The `judged` ones face `--max-error` and draw the chain check's warnings, and the `checked` ones
    face `--strict`.
    """
    request = change.request
    rules = history.rules
    series = daily_series(history.expiries, rules, history.tenors)
    computed = date_in(change.days())
    expiries = history.expiries.filter(computed)
    days = series.filter(computed)
    revisions = revisions_of(change, history)
    findings = all_findings(change.inputs, change.scan, history.days())
    warnings = [
        *change.on_disk.warnings,
        *_dropped_warnings(change, history),
        *change.decision.warnings,
        *export_warnings(request, history),
        *findings.warnings,
    ]
    timing = {}
    if expiries.height:
        terms = concat_batches(change.scan).filter(computed)
        timing = timing_counts(terms, findings)
        doubtful = doubtful_days(days.filter(date_in(judged)), expiries, rules)
        warnings += value_warnings(request, change.inputs, rules, terms, expiries, days, doubtful)
    summary = {
        "underlying": history.product.name,
        "index": history.product.index,
        "preset": history.preset,
        "rules": rules.values(),
        **series_summary(days, expiries, checked - set(series["date"])),
        "stored": {"days": series.height, "first": series["date"][0], "last": series["date"][-1]},
        "revised": _revised(revisions),
        "removed": sorted(change.decision.removed),
        "held": sorted(history.held),
        "one_off": bool(history.one_offs.keys() & change.days()),
        "timing": timing,
        "left_out": dict(findings.left_out),
        "passed_over": change.inputs.passed_over(),
    }
    frames = {
        "series": series,
        "expiries": history.expiries,
        "revisions": pl.concat([change.on_disk.log_for(history), revisions]),
    }
    failed = failed_checks(request, series, checked, change.decision.held)
    failed += error_check(request, days.filter(date_in(judged)))
    result = HistoryResult(frames, summary, history.synthetic, warnings, failed)
    return with_rejected_rows(request, request.stem, result, findings)
