"""What a file's prices have to be divided by to be in points."""

from itertools import pairwise
from math import exp, log10
from statistics import median
from typing import NamedTuple

import polars as pl

PARITY_RANGE = (0.5, 1.5)
# OptionMetrics writes strikes in thousandths, which makes the prices look that much too small.
STRIKES_IN_THOUSANDTHS = 0.001
_PROBES = 12
_MOST_ROWS = 20_000
_FEWEST_SLOPES = 4
_HIGHEST_RATE = 0.15
_COIN_TOLERANCE = 0.1


class Scale(NamedTuple):
    """What some rows show of their scale."""

    divisor: float | None = None
    """One of the usual scales, which are applied unasked."""
    is_proven: bool = False
    shown: float | None = None
    """What put-call parity shows, usual or not."""
    is_in_coin: bool = False
    """Whether the prices are in units of the underlying."""


def named_scale(slope: float) -> float | None:
    """The roundest scale that fits a short term's fall of C − P per point of strike.

    Below 1 only powers of ten count: prices in units of the underlying have no fixed scale.
    """
    if not 0 < slope < 1e15:
        return None
    # Discounting makes the slope a little less than the scale.
    rounded = [float(f"{slope * 1.005:.{digits}g}") for digits in (1, 2, 3)]
    scale = next((each for each in rounded if 0.995 <= each / slope <= 1.03), rounded[-1])
    return scale if scale > 1 or round(log10(scale), 9).is_integer() else None


def _usual_scale(slope: float, years: float) -> float | None:
    if PARITY_RANGE[0] < slope < PARITY_RANGE[1]:
        return 1.0
    # A wide range would take prices per lot of 75 for hundredths.
    least = 0.92 * exp(-_HIGHEST_RATE * years)
    return next((s for s in (100.0, STRIKES_IN_THOUSANDTHS) if least < slope / s < 1.08), None)


def _slopes(points: dict[float, float]) -> list[float]:
    return [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(sorted(points.items()))]


def _last_prices(term: pl.DataFrame, side: str) -> dict[float, float]:
    """Each strike's last price other than zero."""
    latest = term.tail(_MOST_ROWS)
    rows = zip(latest["strike"].to_list(), latest[side].to_list(), strict=True)
    return {strike: price for strike, price in rows if price}


def _scale_of_term(term: pl.DataFrame, years: float) -> Scale:
    calls, puts = (_last_prices(term, side) for side in ("call", "put"))
    gaps = {strike: calls[strike] - puts[strike] for strike in calls.keys() & puts}
    if parity := _slopes(gaps):
        slope = -median(parity)
        usual = _usual_scale(slope, years)
        is_enough = len(parity) >= _FEWEST_SLOPES
        # In coin, C − P = 1 − K/F, whose slope may look like any scale.
        at_zero = median(gap + slope * strike for strike, gap in gaps.items())
        if usual != 1 and abs(at_zero - 1) < _COIN_TOLERANCE and is_enough:
            return Scale(1.0, is_proven=True, is_in_coin=True)
        shown = usual or named_scale(slope)
        return Scale(usual, is_enough and usual is not None, shown if is_enough else None)
    # In points, no price moves faster than its strike.
    steepness = sorted(abs(slope) for prices in (calls, puts) for slope in _slopes(prices))
    steep = steepness[3 * len(steepness) // 4] if steepness else 0
    return Scale(None if not 0 < steep < 150 else 100.0 if steep > 1.5 else 1.0)


def any_prices(chain: pl.DataFrame) -> pl.DataFrame:
    """Fill each missing settlement price with the ask, or else the trade."""
    if "call_unsettled" not in chain and "put_unsettled" not in chain:
        return chain
    names = (
        [n for n in (side, f"{side}_ask", f"{side}_trade") if n in chain]
        for side in ("call", "put")
    )
    return chain.with_columns(pl.coalesce(each) for each in names)


def price_scale(chain: pl.DataFrame) -> Scale:
    """Find the scale from the slope of C − P against the strike, which is about −1 in points.

    A few terms are enough. If they mislead, the index's own check of the slope gives
    `implausible_prices` and no value.
    """
    votes = []
    shown: dict[float, float] = {}
    for row in range(0, chain.height, chain.height // _PROBES + 1):
        day, expiry = chain["date"][row], chain["expiry"][row]
        years = max((expiry - day).days, 0) / 365
        term = chain.filter((chain["date"] == day) & (chain["expiry"] == expiry))
        scale = _scale_of_term(any_prices(term), years)
        if scale.is_proven:
            return scale
        votes += [scale.divisor] if scale.divisor else []
        shown |= {years: scale.shown} if scale.shown else {}
    if shown:
        return Scale(shown=shown[min(shown)])
    return Scale(max(votes, key=votes.count, default=None))
