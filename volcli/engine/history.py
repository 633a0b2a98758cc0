"""What backfill and update share: merging computed days into a history, and storing it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, timedelta

import polars as pl

from volcli.engine.batches import Scan, all_findings, concat_batches, scan_terms, used_sources
from volcli.engine.diagnostics import input_warnings, require_days
from volcli.engine.discovery import Inputs, discover_inputs, is_synthetic
from volcli.engine.manifest import recorded_files
from volcli.engine.mixing import refuse_mixing, way_on
from volcli.engine.publish import rejected_file, write_outputs
from volcli.engine.results import HistoryResult, Result
from volcli.engine.stored import check_stored
from volcli.engine.underlying import read_underlying
from volcli.errors import VolcliError, abridged, counted
from volcli.index.rules import Rules
from volcli.index.series import daily_series
from volcli.index.slots import assign_slots, with_stale_flag
from volcli.inputs.reading import Findings
from volcli.market.terms import date_in
from volcli.report.history import history_page
from volcli.report.page import render
from volcli.report.summary import series_summary
from volcli.settings.period import Period
from volcli.settings.request import Request
from volcli.store import exports
from volcli.store.folder import Content
from volcli.store.history import History, Stored, expiries_path, history_files, series_path


@dataclass
class Change:
    """A run's effect on a history."""

    request: Request
    inputs: Inputs
    rules: Rules
    stored: Stored
    scan: Scan[pl.DataFrame]
    computed: pl.DataFrame | None
    dropped: set[date] = field(default_factory=set)
    """Stored days that their file no longer has."""

    def __post_init__(self) -> None:
        self.old = None if self.request.options.overwrite else self.stored.history
        self.findings: Findings = all_findings(self.inputs, self.scan)
        self.days = self.scan.days()

    def _kept(self, synthetic: bool) -> list[pl.DataFrame]:
        """The stored days that stay, if they may stand beside the computed ones."""
        request = self.request
        path = series_path(self.request.folder, self.request.stem)
        if self.old is None:
            return []
        check_stored(request, self.old)
        if lost := self.stored.orphans - self.days:
            raise VolcliError(
                f"{path} has {counted(len(lost), 'day')} that "
                f"{expiries_path(request.folder, request.stem)} lacks, and they would be lost. "
                f"Restore that file. {way_on('backfill')}"
            )
        kept = self.old.expiries.filter(~date_in(self.days | self.dropped))
        new = {"synthetic": synthetic, "rules": self.rules.values()}
        refuse_mixing(path, self.old.provenance(), new, "backfill", any_kept=kept.height > 0)
        return [kept] if kept.height else []

    def merged(self) -> History:
        request = self.request
        old = self.old
        synthetic = is_synthetic(used_sources(self.inputs, self.scan), self.inputs)
        if old and not self.days:
            synthetic = old.synthetic
        frames = self._kept(synthetic)
        if self.computed is not None:
            frames.append(self.computed.filter(date_in(self.days)))
        expiries = pl.concat(frames).sort("date", maintain_order=True)
        # An export that an earlier run wrote must not fall behind the Parquet files.
        earlier = self.stored.history
        formats: set[str] = {each for each in request.options.format if each != "parquet"}
        formats |= {f for f in (earlier.formats if earlier else ()) if self._has_export(f)}
        history = History(
            request.product,
            request.preset,
            self.rules,
            synthetic,
            request.inputs(),
            with_stale_flag(expiries),
            [str(day) for day in self.inputs.calendar.expiries.values()],
            recorded_files(old.files if old else {}, self.inputs, self.scan, self.days),
            sorted({*request.options.tenors, *(old.tenors if old else ())}),
            sorted(formats),
        )
        return replace(history, preset=old.preset) if old and old.rules == self.rules else history

    def _has_export(self, form: str) -> bool:
        script = exports.script_names(self.request.product.index)[0]
        return (
            self.request.folder / (f"{self.request.stem}.csv" if form == "csv" else script)
        ).exists()

    def _derived(
        self, history: History, series: pl.DataFrame, result: Result
    ) -> Iterator[tuple[str, Content]]:
        stem = self.request.stem
        if "csv" in history.formats:
            yield f"{stem}.csv", exports.csv_bytes(series)
            yield f"{stem}.expiries.csv", exports.csv_bytes(history.expiries)
        if "thesis" in history.formats:
            series_name, data_name = exports.script_names(history.product.index)
            yield series_name, exports.script_series(series)
            yield data_name, exports.script_data(history.expiries)
        prices = (
            read_underlying(self.request, self.findings) if self.request.options.prices else None
        )
        page = history_page(
            history.product,
            history.provenance(),
            series,
            history.expiries,
            prices.bars if prices else None,
        )
        yield f"{stem}.html", render(page, synthetic=history.synthetic, warnings=result.warnings)

    def finish(self, history: History, checked: set[date], *, write: bool = True) -> HistoryResult:
        """Store `history`, and hold the `checked` trading days to `--strict`."""
        request = self.request
        series = daily_series(history.expiries, history.rules, history.tenors)
        computed = history.expiries.filter(date_in(self.days))
        summary = {
            "underlying": history.product.name,
            "index": history.product.index,
            "preset": history.preset,
            "rules": history.rules.values(),
            **series_summary(series.filter(date_in(self.days)), computed, checked),
            "stored": {
                "days": series.height,
                "first": series["date"][0],
                "last": series["date"][-1],
            },
            "left_out": dict(self.findings.left_out),
            "passed_over": self.inputs.passed_over(),
        }
        result = HistoryResult(
            {"series": series, "expiries": history.expiries}, summary, history.synthetic
        )
        result.warnings = self.findings.warnings + (
            input_warnings(self.inputs, computed) if self.days else []
        )
        result.failed_checks = failed_checks(request, series, checked)
        read = [*self.inputs.sources, *(source for source, _ in self.inputs.rate_tables)]
        rejected = rejected_file(request, request.stem, self.findings, read, result)
        if write and request.options.out is not None:
            derived = [*self._derived(history, series, result), *rejected.items()]
            files = history_files(request.stem, history, series, derived, self.stored.series_source)
            result.files = write_outputs(
                request, request.stem, files, [*read, *self.inputs.catalog.sources]
            )
        return result

    def trading_days(self, period: Period) -> set[date]:
        """Those of a period, up to yesterday; an open end stops where the computed days do."""
        first = min(self.days) if period.first == date.min else period.first
        last = max(self.days) if period.last == date.max else period.last
        last = max(*self.days, min(last, today() - timedelta(1)))
        return set(self.inputs.calendar.trading_days(first, last))


def today() -> date:
    return datetime.now(UTC).date()


def failed_checks(request: Request, series: pl.DataFrame, checked: set[date]) -> list[str]:
    failed = []
    options = request.options
    if options.strict and (bare := sorted(checked - set(series.drop_nulls("main")["date"]))):
        shown = abridged(bare, 5)
        failed.append(f"--strict: no main value on {counted(len(bare), 'trading day')}: {shown}.")
    # A day in the future is a slip, and must not hide a dead feed.
    past = series["date"].filter(series["date"] <= today() + timedelta(1))
    newest = past[-1] if past.len() else series["date"][-1]
    if options.max_age is not None and (age := (today() - newest).days) > options.max_age:
        failed.append(
            f"--max-age {options.max_age}: the newest data, of {newest}, is "
            f"{counted(age, 'day')} old. Check the feed."
        )
    return failed


def compute_expiries(
    request: Request, inputs: Inputs, rules: Rules, stored: Stored, scan: Scan[pl.DataFrame]
) -> pl.DataFrame | None:
    old = None if request.options.overwrite else stored.history
    earlier = old.expiries if old and old.expiries.height else None
    return (
        assign_slots(concat_batches(scan), inputs.calendar, rules, earlier)
        if scan.batches
        else None
    )


def compute_afresh(request: Request, rules: Rules, stored: Stored) -> HistoryResult:
    inputs = discover_inputs(request)
    scan = scan_terms(request, inputs, [rules], request.period)
    require_days(request, inputs, scan)
    expiries = compute_expiries(request, inputs, rules, stored, scan)
    change = Change(request, inputs, rules, stored, scan, expiries)
    return change.finish(change.merged(), change.trading_days(request.period))
