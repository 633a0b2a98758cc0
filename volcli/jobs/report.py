"""One report over several stored series."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from volcli.errors import VolcliError, suggest
from volcli.index.series import daily_series
from volcli.jobs.request import Request
from volcli.jobs.result import Result
from volcli.report.overlay import overlay_page, overlay_summary
from volcli.report.page import render
from volcli.store.folder import locked, write_files
from volcli.store.history import History, load

_ENDING = ".expiries.parquet"


def make_report(*names: str | Sequence[str], **options: Any) -> Result:
    """Lay the series stored under `out` ("out") over each other, all if none is named.

    `.series` has a column with the main index of each.
    """
    listed = [name for each in names for name in ([each] if isinstance(each, str) else each)]
    return run(Request.of("report", None, options), listed)


def load_histories(folder: Path, names: list[str]) -> dict[str, History]:
    """By the names of their files, in any letter case; all of them if there are no `names`."""
    stems = sorted(path.name.removesuffix(_ENDING) for path in folder.glob(f"*{_ENDING}"))
    if not stems:
        raise VolcliError(
            f"{folder} holds no series. Run volcli backfill first, or name another --out."
        )
    by_case = {stem.upper(): stem for stem in stems}
    histories = {}
    for name in names or stems:
        stem = name if name in stems else by_case.get(name.upper())
        if stem is None or (history := load(folder, stem).history) is None:
            raise VolcliError(f"{folder} holds no series {name}. {suggest(name, stems)}")
        histories[stem] = history
    return histories


def run(request: Request, names: list[str]) -> Result:
    histories = load_histories(request.folder, names)
    # Positions, not names, go into expressions: a name could read as a pattern.
    mains = [
        daily_series(history.expiries, history.rules).select(
            "date", pl.col("main").alias(str(number))
        )
        for number, history in enumerate(histories.values())
    ]
    series = pl.concat(mains, how="align")
    entries = [
        {
            "name": name,
            "index": each.product.index,
            "preset": each.preset,
            "synthetic": each.synthetic,
        }
        for name, each in histories.items()
    ]
    summary = overlay_summary(series, entries)
    made = [name for name, each in histories.items() if each.synthetic]
    named = series.rename(
        {str(n): "date_" if name == "date" else name for n, name in enumerate(histories)}
    )
    result = Result({"series": named}, summary, synthetic=bool(made))
    if made and len(made) < len(histories):
        result.warnings.append(f"Only some of these series are synthetic: {', '.join(made)}.")
    calendar = next(iter(histories.values())).product.trading_calendar()
    page = render(
        overlay_page(summary, series, calendar),
        synthetic=result.synthetic,
        warnings=result.warnings,
    )
    stem = request.stem
    if (request.folder / f"{stem}{_ENDING}").exists():
        raise VolcliError(f"{stem}.html is the page of the series {stem}. Choose another --name.")
    with locked(request.folder, stem, wait=request.options.wait):
        result.files = write_files(request.folder, stem, {f"{stem}.html": page})
    return result
