"""Compute a period afresh."""

from collections.abc import Sequence
from typing import Literal

from volcli.engine.discovery import with_default_data
from volcli.engine.history import compute_afresh
from volcli.engine.results import HistoryResult
from volcli.engine.stored import open_stored
from volcli.settings.keywords import (
    Day,
    Format,
    KeyValues,
    PathsOrFrames,
    StrPath,
    checked_keywords,
)
from volcli.settings.request import Request


@checked_keywords
def backfill(
    underlying: str,
    start: Day | None = None,
    end: Day | None = None,
    *,
    data: PathsOrFrames | None = None,
    rates: PathsOrFrames | None = None,
    rate: float | None = None,
    rules: StrPath | None = None,
    cutoff: float | None = None,
    target_days: int | None = None,
    set: KeyValues | None = None,
    out: StrPath | None = None,
    name: str | None = None,
    column: KeyValues | None = None,
    date_format: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    skip_bad_rows: bool | None = None,
    price_scale: float | None = None,
    path_pattern: str | None = None,
    prices: PathsOrFrames | None = None,
    tenors: int | str | Sequence[int] | None = None,
    format: Format | Sequence[Format] | None = None,
    overwrite: bool | None = None,
    wait: bool | None = None,
    strict: bool | None = None,
    max_age: int | None = None,
    scheduler: str | None = None,
    config: StrPath | None = None,
) -> HistoryResult:
    """Compute the daily main index and sub-indices of a product.

    A keyword that is None is not stated: the config file decides, or else the default.

        >>> volcli.backfill("ODAX", 1999, 2004, data="sample_data").series  # doctest: +SKIP

    Args:
        underlying: ODAX, OESX, OSMI, SPX, or a product that the config defines.
        start: A year, a month such as "2004-04", or a day. Alone it means just that period, and
            None means all the data.
        end: The last year, month or day, inclusive.
        data: Option prices: files, folders, or frames of Polars, pandas or Arrow. By default
            ./data, else ./sample_data.
        rates: Rate tables in per cent, likewise. By default those under `data`.
        rate: One flat rate in per cent, in place of `rates`.
        rules: A preset's name or a TOML file. By default the product's own preset.
        cutoff: The lowest option price that is kept, in points (0.5).
        target_days: The main index's horizon (30).
        set: Other rules by key, such as {"expiry_time": "13:00"}.
        out: The folder of the results. Without it nothing is written; with it the frames hold the
            whole stored history.
        name: The stem of the files' names, by default the product's.
        column: The header of each field that is not recognised, such as {"price": "Settle"}.
        date_format: How dates are written, such as "%d/%m/%Y".
        decimal: The decimal mark.
        encoding: The text encoding, such as "cp850".
        skip_bad_rows: Go on without unreadable rows, and list them in `.rejected`.
        price_scale: 1 for prices in points, 100 for hundredths. By default put-call parity tells.
        path_pattern: The fields in a file's path, such as "{product}_{expiry}_{type}".
        prices: The underlying's daily prices, for the page.
        tenors: Further horizons in days: [60, 90] adds `main_60d` and `main_90d`.
        format: Also write CSV, or the R script's text files.
        overwrite: Start from nothing, and drop what is stored under this name.
        wait: Wait for another run's lock instead of raising.
        strict: Fail a check if a trading day has no main value.
        max_age: Fail a check if the newest day is more days old than this.
        scheduler: The address of a Dask cluster to compute on.
        config: A TOML file of options, which the keywords overrule.
    """
    return run(Request.of("backfill", locals()))


def run(request: Request) -> HistoryResult:
    rules = request.rules()
    request.check()
    request = with_default_data(request, or_sample=True)
    with request.writing():
        return compute_afresh(request, rules, open_stored(request))
