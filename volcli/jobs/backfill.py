"""Compute a period afresh."""

from datetime import date
from typing import Any

from volcli.index.rules import Rules
from volcli.jobs.compute import require_days, scan_terms
from volcli.jobs.history import Change, open_stored
from volcli.jobs.market import gather, with_default_data
from volcli.jobs.request import Request
from volcli.jobs.result import Result
from volcli.store.history import Stored

Day = int | str | date | None


def backfill(underlying: str, start: Day = None, end: Day = None, **options: Any) -> Result:
    """The daily main index and sub-indices of a product, in `.series` and `.expiries`.

    `start` and `end` are a year, a month such as "2004-04" or a day, both inclusive. The
    `options` are those of the command, with underscores: `data`, `rates`, `rate`, `rules`,
    `cutoff`, `target_days`, `set`, `tenors`, `out` and so on. `data` and `rates` take paths or
    Polars frames. Nothing is written unless `out` names a folder; the frames then hold the whole
    stored history.

        >>> volcli.backfill("ODAX", 1999, 2004, data="sample_data").series  # doctest: +SKIP
    """
    return run(Request.of("backfill", underlying, {**options, "start": start, "end": end}))


def run(request: Request) -> Result:
    rules = request.rules()
    _ = (request.period, request.reader)
    request = with_default_data(request, or_sample=True)
    with request.writing():
        return compute_afresh(request, rules, open_stored(request))


def compute_afresh(request: Request, rules: Rules, stored: Stored) -> Result:
    market = gather(request)
    outcome = scan_terms(request, market, [rules], request.period)
    require_days(request, market, outcome)
    change = Change(request, market, rules, stored, outcome)
    return change.finish(change.merged(), change.trading_days(request.period))
