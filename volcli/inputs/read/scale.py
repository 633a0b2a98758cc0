"""Whether a file's prices are in points or in hundredths."""

from itertools import pairwise
from statistics import median

import polars as pl

PARITY_RANGE = (0.5, 1.5)
# OptionMetrics writes strikes in thousandths, which makes the prices look that much too small.
STRIKES_IN_THOUSANDTHS = 0.001
_SCALES = (1.0, 100.0, STRIKES_IN_THOUSANDTHS)
_PROBES = 12


def _slopes(points: dict[float, float]) -> list[float]:
    return [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(sorted(points.items()))]


def _last_prices(term: pl.DataFrame, side: str) -> dict[float, float]:
    """Each strike's last price other than zero."""
    priced = term.lazy().select("strike", side).filter(pl.col(side) != 0)
    return dict(priced.unique("strike", keep="last").collect().rows())


def _scale_of_term(term: pl.DataFrame) -> tuple[float | None, bool]:
    """The scale that one term's prices show, and whether put-call parity proves it."""
    calls, puts = (_last_prices(term, side) for side in ("call", "put"))
    if parity := _slopes({strike: calls[strike] - puts[strike] for strike in calls.keys() & puts}):
        low, high = PARITY_RANGE
        scale = next((each for each in _SCALES if low < -median(parity) / each < high), None)
        return scale, scale is not None
    # In points, no price moves faster than its strike.
    steepness = sorted(abs(slope) for prices in (calls, puts) for slope in _slopes(prices))
    steep = steepness[3 * len(steepness) // 4] if steepness else 0
    return (None if not 0 < steep < 150 else 100.0 if steep > 1.5 else 1.0), False


def any_prices(chain: pl.DataFrame) -> pl.DataFrame:
    """Fill each missing settlement price with the ask, or else the trade."""
    if "call_unsettled" not in chain and "put_unsettled" not in chain:
        return chain
    names = (
        [n for n in (side, f"{side}_ask", f"{side}_trade") if n in chain]
        for side in ("call", "put")
    )
    return chain.with_columns(pl.coalesce(each) for each in names)


def price_scale(chain: pl.DataFrame) -> tuple[float | None, bool]:
    """What to divide prices by: the slope of C − P against the strike is about −1 or −100.

    The second value says whether that slope proved it. A few terms are enough. If they mislead,
    the index's own check of the slope gives `implausible_prices` and no value.
    """
    votes = []
    for row in range(0, chain.height, chain.height // _PROBES + 1):
        same = (chain["date"] == chain["date"][row]) & (chain["expiry"] == chain["expiry"][row])
        scale, proven = _scale_of_term(any_prices(chain.filter(same)))
        if proven:
            return scale, True
        votes += [scale] if scale else []
    return max(votes, key=votes.count, default=None), False
