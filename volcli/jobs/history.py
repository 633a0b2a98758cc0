"""What backfill and update share: merging computed days into a history, and storing it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, timedelta

import polars as pl

from volcli.errors import VolcliError, abridged, counted
from volcli.index.rules import Rules
from volcli.index.series import daily_series
from volcli.index.slots import slotted, with_stale_flag
from volcli.inputs.reading import Findings
from volcli.jobs.batches import Outcome, among, joined
from volcli.jobs.compute import all_findings, doubts, used_sources
from volcli.jobs.manifest import recorded_files
from volcli.jobs.market import Market, is_synthetic
from volcli.jobs.period import Period
from volcli.jobs.publish import put, rejected_file
from volcli.jobs.request import Request
from volcli.jobs.result import Result
from volcli.jobs.underlying import read_underlying
from volcli.report.history import history_page
from volcli.report.page import render
from volcli.report.summary import series_summary
from volcli.store import exports
from volcli.store.folder import Content
from volcli.store.history import History, Stored, expiries_path, history_files, load, series_path

_WAY_ON = "Choose another --name, or start afresh with: volcli backfill --overwrite"


def open_stored(request: Request) -> Stored:
    """What is stored under the request's name. With `--overwrite`, damage is no obstacle."""
    if request.options.out is None:
        return Stored()
    if not request.options.overwrite:
        return load(request.folder, request.stem)
    with suppress(VolcliError):
        return load(request.folder, request.stem)
    return Stored()


def stored_history(request: Request, *, required: bool) -> History | None:
    """For the commands that only read a history."""
    stored = load(request.folder, request.stem)
    if stored.history and stored.history.expiries.height:
        check_product(request, stored.history)
        return stored.history
    if required:
        raise VolcliError(
            f"{expiries_path(request.folder, request.stem)} does not exist. Compute it with: "
            f"volcli backfill -u {request.product.name}; or find it with --out, --name or --rules."
        )
    return None


def check_product(request: Request, stored: History) -> None:
    if stored.product.name != request.product.name:
        path = series_path(request.folder, request.stem)
        raise VolcliError(f"{path} holds {stored.product.name}, not {request.name}. {_WAY_ON}")


def check_rules(request: Request, stored: History, rules: Rules) -> None:
    if differences := stored.rules.differences(rules):
        listed = ", ".join(f"{key} {old} against {new}" for key, (old, new) in differences.items())
        raise VolcliError(
            f"{series_path(request.folder, request.stem)} holds days of other rules than this "
            f"run's ({listed}), and one file may not mix them. {_WAY_ON}"
        )


@dataclass
class Change:
    """A run's effect on a history."""

    request: Request
    market: Market
    rules: Rules
    stored: Stored
    outcome: Outcome[pl.DataFrame]
    dropped: set[date] = field(default_factory=set)
    """Stored days that their file no longer has."""

    def __post_init__(self) -> None:
        self.old = None if self.request.options.overwrite else self.stored.history
        self.findings: Findings = all_findings(self.market, self.outcome)
        self.days = self.outcome.days()
        self.computed: pl.DataFrame | None = None
        if self.days:
            earlier = self.old.expiries if self.old and self.old.expiries.height else None
            terms = joined(self.outcome)
            self.computed = slotted(terms, self.market.calendar, self.rules, earlier)

    def _kept(self, synthetic: bool) -> list[pl.DataFrame]:
        """The stored days that stay, if they may stand beside the computed ones."""
        request = self.request
        path = series_path(self.request.folder, self.request.stem)
        if self.old is None:
            return []
        check_product(request, self.old)
        if lost := self.stored.orphans - self.days:
            raise VolcliError(
                f"{path} has {counted(len(lost), 'day')} that "
                f"{expiries_path(request.folder, request.stem)} lacks, and they would be lost. "
                f"Restore that file. {_WAY_ON}"
            )
        kept = self.old.expiries.filter(~among(self.days | self.dropped))
        # Falling back on the sample must never cost a real history.
        if self.old.synthetic != synthetic and (kept.height or synthetic):
            old, new = ("real", "synthetic") if synthetic else ("synthetic", "real")
            raise VolcliError(f"{path} holds {old} days, and this run's are {new}. {_WAY_ON}")
        if kept.height:
            check_rules(request, self.old, self.rules)
        return [kept] if kept.height else []

    def merged(self) -> History:
        request = self.request
        old = self.old
        synthetic = is_synthetic(used_sources(self.market, self.outcome), self.market)
        if old and not self.days:
            synthetic = old.synthetic
        frames = self._kept(synthetic)
        if self.computed is not None:
            frames.append(self.computed.filter(among(self.days)))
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
            [str(day) for day in self.market.calendar.expiries.values()],
            recorded_files(old.files if old else {}, self.market, self.outcome, self.days),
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

    def finish(self, history: History, checked: set[date], *, write: bool = True) -> Result:
        """Store `history`, and hold the `checked` trading days to `--strict`."""
        request = self.request
        series = daily_series(history.expiries, history.rules, history.tenors)
        computed = history.expiries.filter(among(self.days))
        summary = {
            "underlying": history.product.name,
            "index": history.product.index,
            "preset": history.preset,
            "rules": history.rules.values(),
            **series_summary(series.filter(among(self.days)), computed, checked),
            "stored": {
                "days": series.height,
                "first": series["date"][0],
                "last": series["date"][-1],
            },
            "left_out": dict(self.findings.left_out),
            "passed_over": self.market.passed_over(),
        }
        result = Result(
            {"series": series, "expiries": history.expiries}, summary, history.synthetic
        )
        result.warnings = self.findings.warnings + (
            doubts(self.market, computed) if self.days else []
        )
        result.failed_checks = failed_checks(request, series, checked)
        read = [*self.market.sources, *(source for source, _ in self.market.rate_tables)]
        rejected = rejected_file(request, request.stem, self.findings, read, result)
        if write and request.options.out is not None:
            derived = [*self._derived(history, series, result), *rejected.items()]
            files = history_files(request.stem, history, series, derived, self.stored.series_source)
            result.files = put(request, request.stem, files, [*read, *self.market.catalog.sources])
        return result

    def trading_days(self, period: Period) -> set[date]:
        """Those of a period, up to yesterday; an open end stops where the computed days do."""
        first = min(self.days) if period.first == date.min else period.first
        last = max(self.days) if period.last == date.max else period.last
        last = max(*self.days, min(last, today() - timedelta(1)))
        return set(self.market.calendar.trading_days(first, last))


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
