"""A stored series against the history that its exchange published."""

from collections.abc import Sequence
from typing import Literal

import polars as pl

from volcli.engine.published import read_index
from volcli.engine.results import CompareResult
from volcli.engine.run import start_run
from volcli.engine.stored import stored_history
from volcli.errors import VolcliError, counted
from volcli.index.series import daily_series
from volcli.report.compare import compare_page, compare_summary
from volcli.settings.keywords import Day, Format, KeyValues, PathOrFrame, StrPath, checked_keywords
from volcli.settings.request import Request
from volcli.store.history import History


@checked_keywords
def compare(
    underlying: str,
    file: PathOrFrame,
    start: Day | None = None,
    end: Day | None = None,
    *,
    rules: StrPath | None = None,
    out: StrPath | None = None,
    name: str | None = None,
    column: KeyValues | None = None,
    date_format: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    skip_bad_rows: bool | None = None,
    tolerance: float | None = None,
    format: Format | Sequence[Format] | None = None,
    overwrite: bool | None = None,
    wait: bool | None = None,
    config: StrPath | None = None,
) -> CompareResult:
    """Subtract a published history from the one stored under `out` ("out"), day by day.

    Args:
        file: The published history, as a path or a frame.
        rules: The preset whose stored series is meant.
        column: The header of each series, such as {"main": "Close"}.
        tolerance: Fail a check if any difference is larger, in points.
        underlying, start, end: The product and the period, as in `backfill`.
        out, name, format, overwrite, wait: Where and how results are written, as in `backfill`.
        date_format, decimal, encoding, skip_bad_rows: How files are read, as in `backfill`.
        config: A TOML file of options, as in `backfill`.
    """
    return run(Request.of("compare", locals()).with_default_out(), file)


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


def _compare(
    request: Request, history: History, published: pl.DataFrame, name: str
) -> tuple[CompareResult, pl.DataFrame]:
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
    result = CompareResult(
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
    return result, both


def run(request: Request, file: PathOrFrame) -> CompareResult:
    history = stored_history(request, required=True)
    assert history
    with start_run(request) as job:
        published, job.sources = read_index(request, file, job.findings)
        name = job.sources[0].table.name
        job.record = history.provenance() | {"inputs": history.inputs | {"published": name}}
        result, both = _compare(request, history, published, name)
        return job.publish(result, compare_page(result.summary, both, history.product, job.record))
