"""Say how each file is understood."""

from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any, Literal

import polars as pl

from volcli.engine.results import InspectResult
from volcli.errors import VolcliError
from volcli.inputs.read import histories
from volcli.inputs.read.cells import Runs
from volcli.inputs.read.chains import ChainReader
from volcli.inputs.read.expiry_dates import read_expiry_dates
from volcli.inputs.read.merge import merge_rows
from volcli.inputs.read.rates import currency_of, read_rates
from volcli.inputs.read.scale import any_prices
from volcli.inputs.reading import Findings, ReaderOptions
from volcli.inputs.recognise.catalog import Catalog
from volcli.inputs.recognise.source import Source
from volcli.inputs.tables.files import InputFile, discover
from volcli.market.calendar import Calendar
from volcli.settings.keywords import KeyValues, StrPath, checked_keywords
from volcli.settings.request import Request

_PROBLEMS_SHOWN = 5
_BLANK: dict[str, Any] = {
    **dict.fromkeys(("file", "kind", "dialect", "price_scale", "currency", "first", "last")),
    "days": 0,
    "values": 0,
    "synthetic": False,
    "columns": {},
    "from_path": {},
    "products": [],
    "left_out": {},
    "problems": [],
}


@checked_keywords
def inspect(
    *paths: StrPath,
    column: KeyValues | None = None,
    date_format: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    skip_bad_rows: bool | None = None,
    price_scale: float | None = None,
    path_pattern: str | None = None,
    config: StrPath | None = None,
) -> InspectResult:
    """Say how each table is understood.

    Args:
        paths: Files or folders.
        column, date_format, decimal, encoding, skip_bad_rows, price_scale, path_pattern: How files
            are read, as in `backfill`.
        config: A TOML file of options, as in `backfill`.
    """
    return run(Request.of("inspect", locals()), [Path(path) for path in paths])


def _read(
    source: Source, options: ReaderOptions, findings: Findings, entry: dict[str, Any]
) -> set[date]:
    """Read all of a table, note in `entry` what that shows, and return its days."""
    if source.kind == "option prices":
        reader = ChainReader(source, None, Calendar(), options, findings)
        days = set()
        for rows in reader.chains():
            days.update(Runs(rows["date"]).distinct)
            entry["values"] += sum(any_prices(rows).select("call", "put").count().row(0))
            # Several products in one table share their strikes without being in conflict.
            if len(findings.other_products) < 2 and not source.columns.keys() & {
                "root",
                "contract",
            }:
                rows = rows.with_columns(source=0)
                _, repeats = merge_rows(rows, [source], findings, skip_conflicts=True)
                findings.left_out["repeated"] += sum(repeats.values())
        entry["price_scale"] = reader.scale
        return days
    if source.kind == "expiry dates":
        frame = pl.DataFrame({"date": read_expiry_dates([source], options, findings)})
    elif source.kind == "rates":
        frame = read_rates(source, options, findings)
        entry["currency"] = currency_of(source)
        if not source.columns:
            entry["columns"] = {"date": "the first row", "tenor": "the first column"}
    else:
        published = source.kind == "published index"
        columns = (histories.published_columns if published else histories.price_columns)(
            source, options
        )
        entry["columns"] |= {name: source.table.header.title(at) for name, at in columns.items()}
        read = histories.read_published if published else histories.read_prices
        frame = read(source, options, findings)
    entry["values"] = frame.height
    return set(frame["date"].unique())


def _describe(source: Source, options: ReaderOptions) -> dict[str, Any]:
    table = source.table
    findings = Findings()
    entry = _BLANK | {"kind": source.kind, "dialect": table.dialect, "from_path": source.constants}
    entry["columns"] = {name: table.header.title(place) for name, place in source.columns.items()}
    problems = []
    try:
        days = _read(source, options, findings, entry)
        entry |= {
            "days": len(days),
            "first": min(days, default=None),
            "last": max(days, default=None),
        }
    except VolcliError as error:
        problems.append(str(error))
    rejected = findings.rejected
    problems += [f"{table.unit} {row.line}: {row.reason}" for row in rejected[:_PROBLEMS_SHOWN]]
    if len(rejected) > _PROBLEMS_SHOWN:
        problems.append(f"and {len(rejected) - _PROBLEMS_SHOWN:,} more rows that cannot be used")
    return entry | {
        "file": table.name,
        "products": sorted(findings.other_products),
        "left_out": dict(+findings.left_out),
        "problems": problems,
    }


def _entries(file: InputFile, options: ReaderOptions) -> Iterator[dict[str, Any]]:
    try:
        catalog = Catalog(options).add([file])
    except VolcliError as error:
        yield _BLANK | {"file": file.name, "kind": "unreadable", "problems": [str(error)]}
        return
    yield from (_describe(source, options) for source in catalog.sources)
    for name, reason in catalog.passed_over.items():
        yield _BLANK | {"file": name, "kind": f"passed over: {reason}"}


def run(request: Request, paths: list[Path]) -> InspectResult:
    options = request.reader.model_copy(update={"skip_bad_rows": True})
    files = discover(paths, "inspect")
    entries = []
    for done, file in enumerate(files, 1):
        entries += [entry | {"synthetic": file.synthetic} for entry in _entries(file, options)]
        if request.progress:
            request.progress(done / len(files))
    if not entries:
        raise VolcliError(
            "There are no files to inspect. Name a file, or a folder that holds some."
        )

    def flat(value: Any) -> Any:
        return [f"{k}={v}" for k, v in value.items()] if isinstance(value, dict) else value

    rows = [{key: flat(value) for key, value in entry.items()} for entry in entries]
    frame = pl.DataFrame(rows, infer_schema_length=None)
    return InspectResult(
        {"tables": frame}, {"tables": entries}, any(file.synthetic for file in files)
    )
