"""Writing a history: its tables, exports and page, and the account of the run."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from volcli.engine.checks import error_check, failed_checks
from volcli.engine.diagnostics import check_warnings, input_warnings
from volcli.engine.history.change import Change
from volcli.engine.history.merging import continues, revisions_of
from volcli.engine.outputs import rejected_file, render_page, write_outputs
from volcli.engine.results import HistoryResult
from volcli.engine.scan.batches import concat_batches
from volcli.engine.scan.expiries import all_findings
from volcli.engine.sources.underlying import read_underlying
from volcli.engine.timing import timing_counts, timing_warnings
from volcli.errors import VolcliError
from volcli.index.series import doubtful_days
from volcli.index.statistics import series_summary
from volcli.inputs.reading import Findings
from volcli.market.expressions import date_in
from volcli.report.history import history_page
from volcli.settings.request import Request
from volcli.store import exports
from volcli.store.folder import Content
from volcli.store.history import History, expiries_path, history_files, settings_record
from volcli.store.parquet import read_record
from volcli.store.revisions import no_revisions


def _is_exported_by_another(request: Request, index: str) -> bool:
    names = exports.script_names(index)
    for path in request.folder.glob(expiries_path(Path(), "*").name):
        with suppress(VolcliError):
            record = read_record(path)
            prefix = record.get("script_prefix") or ""
            if (
                path != expiries_path(request.folder, request.stem)
                and "thesis" in record.get("formats", ())
                and exports.script_names(record["product"]["index"], prefix) == names
            ):
                return (request.folder / names[0]).exists()
    return False


def _with_exports(change: Change, history: History) -> History:
    """An export that an earlier run wrote goes on as long as its file exists, so as not to age."""
    request = change.request
    earlier = change.stored.history
    prefix = earlier.script_prefix if earlier else None
    index = history.product.index
    names = {"csv": f"{request.stem}.csv", "thesis": exports.script_names(index, prefix or "")[0]}
    continued = {
        form
        for form in (earlier.formats if earlier else ())
        if (request.folder / names[form]).exists()
    }
    formats = sorted(continued | {str(form) for form in request.options.format if form in names})
    if "thesis" not in formats:
        prefix = None
    elif prefix is None or "thesis" not in continued:
        # In format version 1 several histories could share the names. The product's own keeps them.
        keeps = "thesis" in continued and request.stem == history.product.name
        is_taken = not keeps and request.options.out and _is_exported_by_another(request, index)
        prefix = f"{request.stem}." if is_taken else ""
        if is_taken:
            change.warnings.append(
                f"Another history in {request.folder} exports {exports.script_names(index)[0]}, "
                f"so this one's files are {' and '.join(exports.script_names(index, prefix))}."
            )
    return replace(history, formats=formats, script_prefix=prefix)


def _underlying_bars(request: Request, result: HistoryResult) -> pl.DataFrame | None:
    """They only serve the page, so their faults must not stop the index."""
    if not request.options.prices:
        return None
    findings = Findings()
    try:
        bars = read_underlying(request, findings).bars
    except VolcliError as error:
        result.warnings.append(f"The page shows the front forward in place of --prices. {error}")
        return None
    result.warnings += findings.warnings
    return bars


def _derived_files(
    request: Request, history: History, result: HistoryResult
) -> Iterator[tuple[str, Content]]:
    stem = request.stem
    if "csv" in history.formats:
        yield f"{stem}.csv", exports.csv_bytes(result.series)
        yield f"{stem}.expiries.csv", exports.csv_bytes(result.expiries)
    if "thesis" in history.formats:
        names = exports.script_names(history.product.index, history.script_prefix or "")
        yield names[0], exports.script_series(result.series)
        yield names[1], exports.script_data(result.expiries)
    bars = _underlying_bars(request, result)
    page = history_page(history.product, history.provenance(), result.frames, bars)
    yield f"{stem}.html", render_page(request, page, result, history.provenance())


def _is_on_disk(change: Change, history: History) -> bool:
    """Whether only the files' times differ, as after a copy. That is no reason to write."""
    old = change.old
    if old is None or not change.stored.is_current or change.scan.findings.rejected:
        return False

    def days(history: History) -> dict[str, tuple[frozenset[date], frozenset[date]]]:
        prices = ((path, each) for path, each in history.files.items() if each.kind != "rates")
        return {path: (each.days, each.rolled_off) for path, each in prices if each.days}

    return (
        (change.request.folder / f"{change.request.stem}.html").exists()
        and settings_record(history) == settings_record(old)
        and days(history) == days(old)
        and history.expiries.equals(old.expiries)
    )


def _revised(revisions: pl.DataFrame) -> dict[str, Any]:
    size = (pl.col("new") - pl.col("old")).abs()
    ordered = revisions.sort(pl.col("series") == "main", size, nulls_last=False).drop("revised_at")
    return {
        "values": revisions.height,
        "days": revisions["date"].n_unique(),
        "largest": ordered.row(-1, named=True) if revisions.height else None,
    }


def write_history(
    change: Change, history: History, series: pl.DataFrame, checked: set[date]
) -> HistoryResult:
    """Store `history` if there is a folder for it, and hold the `checked` days to `--strict`."""
    request = change.request
    inputs = change.inputs
    stored = change.stored
    history = _with_exports(change, history)
    revisions = revisions_of(change, history)
    if stored.history and not continues(stored.history, history):
        stored = replace(stored, revisions=no_revisions())
    is_written = request.command == "update" and _is_on_disk(change, history)
    computed = date_in(() if is_written else change.days())
    expiries = history.expiries.filter(computed)
    days = series.filter(computed)
    findings = all_findings(inputs, change.scan)
    summary = {
        "underlying": history.product.name,
        "index": history.product.index,
        "preset": history.preset,
        "rules": history.rules.values(),
        **series_summary(days, expiries, checked - set(series["date"])),
        "stored": {"days": series.height, "first": series["date"][0], "last": series["date"][-1]},
        "revised": _revised(revisions),
        "removed": sorted(change.removed),
        "held": sorted(history.held),
        "one_off": bool(history.one_offs.keys() & change.days()),
        "timing": {},
        "left_out": dict(findings.left_out),
        "passed_over": inputs.passed_over(),
    }
    frames = {
        "series": series,
        "expiries": history.expiries,
        "revisions": pl.concat([stored.revisions, revisions]),
    }
    result = HistoryResult(frames, summary, history.synthetic, change.warnings + findings.warnings)
    if expiries.height:
        terms = concat_batches(change.scan).filter(computed)
        summary["timing"] = timing_counts(terms, findings)
        result.warnings += timing_warnings(terms, inputs.calendar, history.rules)
        result.warnings += input_warnings(inputs, days, expiries, history.rules)
        doubtful = doubtful_days(days, expiries, history.rules)
        result.warnings += check_warnings(request.name, doubtful, days["main"].count())
    result.failed_checks = failed_checks(request, series, checked, change.held)
    result.failed_checks += error_check(request, days)
    read = [*inputs.sources, *(source for source, _ in inputs.rate_tables)]
    rejected = rejected_file(request, request.stem, findings, read, result)
    if request.options.out is not None and not is_written:
        derived = [*_derived_files(request, history, result), *rejected.items()]
        files = history_files(request.folder, request.stem, stored, history, frames, derived)
        result.files = write_outputs(request, request.stem, files, [*read, *inputs.catalog.sources])
    return result
