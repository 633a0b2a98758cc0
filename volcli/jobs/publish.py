"""Putting a job's files in place, with the rows that it rejected."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl

from volcli.errors import VolcliError, counted
from volcli.inputs.reading import Findings, Rejected
from volcli.inputs.source import Source
from volcli.jobs.request import Request
from volcli.jobs.result import Result
from volcli.report.page import Page, render
from volcli.store.exports import csv_bytes
from volcli.store.folder import Content, write_files
from volcli.store.parquet import parquet_bytes, read_record, read_stored, stamped

_DECIDING = ("synthetic", "underlying", "rules", "settings")
_REJECTED = pl.Schema(
    {name: pl.Int64() if name == "line" else pl.String() for name in Rejected._fields}
)


def rejected_file(
    request: Request, stem: str, findings: Findings, read: Collection[Source], result: Result
) -> dict[str, Content]:
    """The rejected rows of the tables just `read`, beside those that earlier runs found."""
    rows = pl.DataFrame(findings.rejected, schema=_REJECTED, orient="row")
    path = request.folder / f"{stem}.rejected.csv"
    result.frames["rejected"] = rows
    result.summary["rejected_rows"] = rows.height
    if rows.height:
        where = f"They are listed in {path}" if request.options.out else "See .rejected"
        result.warnings.append(f"{counted(rows.height, 'row')} could not be used. {where}.")
    if request.options.out is None or not (rows.height or path.is_file()):
        return {}
    if path.is_file() and not request.options.overwrite:
        with suppress(pl.exceptions.PolarsError, OSError):
            earlier = pl.read_csv(path.read_bytes(), schema=_REJECTED)
            # Another working folder gives the same file another name, but not another ending.
            names = {Path(source.table.name).parts[-2:] for source in read}
            kept = [Path(name or "").parts[-2:] not in names for name in earlier["file"]]
            rows = pl.concat([earlier.filter(kept), rows])
    return {path.name: csv_bytes(rows)}


def put(
    request: Request, stem: str, files: Mapping[str, Content], read: Iterable[Source]
) -> list[Path]:
    """Write `files`, unless one of them would replace an input."""
    targets = {(request.folder / name).resolve() for name in files}
    for source in read:
        if source.file and source.file.path in targets:
            raise VolcliError(
                f"{source.file.name} is an input, and a result would replace it. "
                "Choose another --out or --name."
            )
    return write_files(request.folder, stem, files)


def check_kept(
    path: Path, stored: Mapping[str, Any], record: Mapping[str, Any], *, any_kept: bool
) -> None:
    """Refuse to leave days of other rules, or synthetic beside real, in one file."""
    record = stamped(record)
    differing = [key for key in _DECIDING if stored.get(key) != record.get(key)]
    if (any_kept and differing) or (record["synthetic"] and not stored["synthetic"]):
        what = "real" if record["synthetic"] else "synthetic"
        what = f"{what} days" if "synthetic" in differing else f"days of other {differing[0]}"
        raise VolcliError(
            f"{path} holds {what}, and one file may not mix them with this run's. "
            "Choose another --name, or start afresh with --overwrite."
        )


def with_stored_days(
    request: Request, name: str, frame: pl.DataFrame, record: Mapping[str, Any]
) -> pl.DataFrame:
    """`frame`, and the days that the file `name` holds besides."""
    path = request.folder / f"{name}.parquet"
    if request.options.out is None or request.options.overwrite or not path.exists():
        return frame
    stored, stored_record = read_stored(path)
    kept = stored.join(frame, on="date", how="anti", maintain_order="left")
    check_kept(path, stored_record, record, any_kept=kept.height > 0)
    frames = [frame, kept] if kept.height else [frame]
    return pl.concat(frames, how="diagonal_relaxed").sort("date", maintain_order=True)


def publish(
    request: Request,
    stem: str,
    result: Result,
    *,
    tables: Mapping[str, pl.DataFrame],
    record: Mapping[str, Any],
    page: Page,
    read: Collection[Source] = (),
    findings: Findings | None = None,
    others: Mapping[str, Content] | None = None,
) -> Result:
    """Store `tables` by the stem of their files, and a page."""
    files = dict(others or {})
    if findings is not None:
        result.warnings += findings.warnings
        files |= rejected_file(request, stem, findings, read, result)
    if request.options.out is None:
        return result
    for name, frame in tables.items():
        files[f"{name}.parquet"] = parquet_bytes(
            frame, stamped({**record, "kind": request.command}, frame)
        )
        if "csv" in request.options.format:
            files[f"{name}.csv"] = csv_bytes(frame)
    for path in (request.folder / name for name in files if name.endswith(".parquet")):
        if path.exists() and not request.options.overwrite:
            kind = read_record(path).get("kind")
            if kind != request.command:
                raise VolcliError(f"{path} holds another result ({kind}). Choose another --name.")
    files[f"{stem}.html"] = render(page, synthetic=result.synthetic, warnings=result.warnings)
    result.files = put(request, stem, files, read)
    return result
