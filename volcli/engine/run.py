"""The sequence that the jobs beside the history share: read, compute, record, publish."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from volcli.engine.diagnostics import require_days
from volcli.engine.mixing import refuse_mixing
from volcli.engine.outputs import rejected_file, render_page, write_outputs
from volcli.engine.results import Result
from volcli.engine.scan.batches import Scan
from volcli.engine.scan.expiries import all_findings, used_sources
from volcli.engine.sources.discovery import Inputs, is_synthetic
from volcli.errors import VolcliError
from volcli.index.rules import Rules
from volcli.inputs.reading import Findings
from volcli.inputs.recognise.source import Source
from volcli.report.page import Page
from volcli.settings.period import Period
from volcli.settings.request import Request
from volcli.store.exports import csv_bytes
from volcli.store.folder import Content
from volcli.store.history import provenance
from volcli.store.parquet import parquet_bytes, read_record, read_stored, stamped

AnyResult = TypeVar("AnyResult", bound=Result)


@dataclass
class Run:
    """One job's way from its inputs to its files, under the lock of those files."""

    request: Request
    stem: str
    """The name of the job's table and page."""
    record: dict[str, Any] = field(default_factory=dict)
    """What each file says of its making."""
    sources: list[Source] = field(default_factory=list)
    """The tables that were read."""
    findings: Findings = field(default_factory=Findings)

    def note_prices(self, inputs: Inputs, scan: Scan[Any], rules: Rules) -> None:
        """Record a pass over the option prices, which must have given a day."""
        request = self.request
        require_days(request, inputs, scan)
        synthetic = is_synthetic(used_sources(inputs, scan), inputs)
        self.record = provenance(
            request.product, request.preset, rules, request.inputs(), synthetic=synthetic
        )
        self.sources = inputs.catalog.sources
        self.findings = all_findings(inputs, scan)

    def path(self, name: str | None = None) -> Path:
        return self.request.folder / f"{name or self.stem}.parquet"

    def extends(self, path: Path) -> bool:
        """Whether the run adds to a stored file."""
        options = self.request.options
        return options.out is not None and not options.overwrite and path.exists()

    def procedure(self) -> str:
        """The one asked for, or else that of the stored days: the paper's, if they name none."""
        if given := self.request.options.procedure:
            return given
        if self.extends(self.path()):
            return str(read_record(self.path()).get("procedure", "paper"))
        return "robust"

    def check_stored(self, path: Path, stored: Mapping[str, Any], *, any_kept: bool) -> None:
        refuse_mixing(path, stored, self.record, self.request.command, any_kept=any_kept)

    def with_stored_days(self, frame: pl.DataFrame, key: str = "date") -> pl.DataFrame:
        """`frame`, and the days that the job's table holds besides."""
        if not self.extends(self.path()):
            return frame
        stored, record = read_stored(self.path())
        kept = stored.join(frame, on="date", how="anti", maintain_order="left")
        self.check_stored(self.path(), record, any_kept=kept.height > 0)
        frames = [frame, kept] if kept.height else [frame]
        return pl.concat(frames, how="diagonal_relaxed").sort(key, maintain_order=True)

    def publish(
        self, result: AnyResult, page: Page, *more: str, others: Mapping[str, Content] | None = None
    ) -> AnyResult:
        """Store the frame that is named after the job, any `more` frames, and the page."""
        request = self.request
        files = dict(others or {})
        result.warnings += self.findings.warnings
        if self.sources:
            files |= rejected_file(request, self.stem, self.findings, self.sources, result)
        if request.options.out is None:
            return result
        record = {**self.record, "kind": request.command}
        stems = {request.command: self.stem} | {name: f"{self.stem}.{name}" for name in more}
        for name, stem in stems.items():
            frame = result.frames[name]
            files[f"{stem}.parquet"] = parquet_bytes(frame, stamped(record, frame))
            if "csv" in request.options.format:
                files[f"{stem}.csv"] = csv_bytes(frame)
        for path in (request.folder / name for name in files if name.endswith(".parquet")):
            if self.extends(path) and (kind := read_record(path).get("kind")) != request.command:
                raise VolcliError(f"{path} holds another result ({kind}). Choose another --name.")
        files[f"{self.stem}.html"] = render_page(request, page, result, self.record)
        result.files = write_outputs(request, self.stem, files, self.sources)
        return result


@contextmanager
def start_run(request: Request) -> Iterator[Run]:
    """A product's results are named after it and the job, as in `ODAX.sweep`."""
    request.check()
    suffix = f".{request.command}" if request.name else ""
    with request.writing(suffix):
        yield Run(request, request.stem + suffix)


def days_to_show(request: Request, days: set[date]) -> list[date]:
    """The days that `--show` names."""
    chosen = [Period.of(each) for each in request.options.show]
    for each in chosen:
        if not any(day in each for day in days):
            raise VolcliError(
                f"--show {each}: this run has no such day. "
                f"Its days run from {min(days)} to {max(days)}."
            )
    return [max(day for day in days if day in each) for each in chosen]
