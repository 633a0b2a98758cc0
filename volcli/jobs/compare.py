"""A stored series against the history that its exchange published."""

import os
from pathlib import PurePath
from typing import Any

import polars as pl

from volcli.errors import VolcliError, counted
from volcli.index.series import daily_series
from volcli.inputs.catalog import Catalog, Frame
from volcli.inputs.histories import read_published
from volcli.inputs.reading import Findings
from volcli.inputs.source import Source
from volcli.inputs.vocabulary import word, words
from volcli.jobs.backfill import Day
from volcli.jobs.config import layer
from volcli.jobs.history import stored_history
from volcli.jobs.market import find_inputs
from volcli.jobs.publish import publish
from volcli.jobs.request import Request
from volcli.jobs.result import Result
from volcli.report.compare import compare_page, compare_summary
from volcli.store.history import History

Published = str | os.PathLike[str] | Frame

_INDICES = frozenset({"vdax", "vstoxx", "vsmi", "vix"})


def compare(
    underlying: str, file: Published, start: Day = None, end: Day = None, **options: Any
) -> Result:
    """The history stored under `out` ("out") less a published one, day by day in `.compare`."""
    request = Request.of("compare", underlying, {**options, "start": start, "end": end})
    return run(request.with_defaults({"out": "out"}), file)


def read_index(
    request: Request, file: Published | list[Any], findings: Findings
) -> tuple[pl.DataFrame, list[Source]]:
    """A published history as `date`, `series` and `published`."""
    inputs = find_inputs(layer({"data": file})["data"], "the index")
    catalog = Catalog(request.reader).add(inputs, "published index")
    sources = catalog.of_kind("published index", "underlying prices")
    if len(sources) != 1:
        names = ", ".join(source.table.name for source in sources[:8])
        raise VolcliError(f"Name one table of an index's history; found {names or 'none'}.")
    if request.command == "compare":
        catalog.check_chosen()
    sources[0].kind = "published index"
    published = read_published(sources[0], request.reader, findings)
    # Exchanges write 0 or −1 for a day without a value.
    published = published.filter(pl.col("published") > 0)
    if (published.select(pl.col("published").max()).item() or 2) < 2:
        findings.warnings.append(
            f"{sources[0].table.name} never reaches 2, so it may hold fractions. "
            "Volatilities are taken in points, such as 21.35."
        )
    table = sources[0].table
    own = word(request.product.index)
    titles = map(table.header.title, range(table.header.width))
    named = _INDICES.intersection(words(" ".join([PurePath(table.name).name, *titles])))
    if named and not any(name in own for name in named):
        findings.warnings.append(
            f"{table.name} speaks of the {min(named).upper()}, not of the {request.product.index}."
        )
    return published, sources


def _both(request: Request, history: History, published: pl.DataFrame) -> pl.DataFrame:
    """Each side's values, of the series that both know, within the period that both cover."""
    names = published["series"].unique().to_list()
    computed = (
        daily_series(history.expiries, history.rules)
        .unpivot(names, index="date", variable_name="series", value_name="computed")
        .drop_nulls("computed")
    )
    stored_days = history.expiries["date"]
    first, last = (
        max(stored_days[0], request.period.first),
        min(stored_days[-1], request.period.last),
    )
    return (
        computed.join(published, on=["date", "series"], how="full", coalesce=True)
        .filter(pl.col("date").is_between(first, last))
        .with_columns(difference=pl.col("computed") - pl.col("published"))
        .sort("date", pl.col("series").str.extract(r"(\d+)").cast(pl.Int32))
    )


def run(request: Request, file: Published) -> Result:
    history = stored_history(request, required=True)
    assert history
    findings = Findings()
    published, sources = read_index(request, file, findings)
    name = sources[0].table.name
    days = history.expiries["date"]
    both = _both(request, history, published) if published.height else None
    if both is None or not both["difference"].count():
        has = (
            f"{published['date'][0]} to {published['date'][-1]}" if published.height else "nothing"
        )
        raise VolcliError(
            f"No value can be compared for {request.period}: {request.stem} has {days[0]} to "
            f"{days[-1]}, and {name} has {has}. Backfill a period that they share."
        )
    frame = both.drop_nulls("difference")
    summary = {"underlying": request.name, "index": history.product.index, "file": name}
    result = Result(
        {"compare": frame, "lacking": both.filter(pl.col("difference").is_null())},
        summary | compare_summary(both),
        history.synthetic,
    )
    tolerance = request.options.tolerance
    if tolerance is not None and (beyond := int((frame["difference"].abs() > tolerance).sum())):
        worst = result.summary["worst"][0]
        result.failed_checks.append(
            f"--tolerance {tolerance:g}: exceeded by {counted(beyond, 'value')}, most by "
            f"{worst['series']} on {worst['date']} ({worst['difference']:+.4f})."
        )
    record = history.provenance() | {"inputs": history.inputs | {"published": name}}
    stem = f"{request.stem}.compare"
    page = compare_page(result.summary, both, history.product, record)
    with request.writing(".compare"):
        return publish(
            request,
            stem,
            result,
            tables={stem: frame},
            record=record,
            page=page,
            read=sources,
            findings=findings,
        )
