"""The curve of implied deviations, σ √T against ln(K/F), through the prices that can be trusted."""

from typing import Literal

import numpy as np
import polars as pl

from volcli.index.check.listing import NOISE_TICKS, bulge
from volcli.index.rules import Rules
from volcli.market import black
from volcli.market.expressions import following, preceding

# A price is out of line if it misses by this share, beyond the noise of the tick.
TOLERANCE = 0.1

# Each pass drops the worst price of each bulge, so this many can clear a run of twice as many.
_PASSES = 8
_MEDIAN_REACH = 5

# To judge the outermost prices, total variance goes on in a line. Its slope is at most this many
# end deviations, which is a steep skew for an index; a few noisy strikes could claim any slope.
_STEEPEST_TAIL = {"put": 0.6, "call": 0.2}
_TAIL_POINTS = 5

term = pl.col("term")
strike = pl.col("strike")
forward = pl.col("forward")
deviation = pl.col("deviation")
time_value = pl.col("time_value")
is_call = strike > forward


def trusted_curve(listed: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """The strikes that are left when no price bulges, with their implied `deviation`.

    A bulge is the fault of its own strike or of a neighbour: of the one whose deviation is furthest
    from the running median. A term that is left with only one side of the forward has no curve.
    """
    points = listed.select(term, strike, forward, time_value).drop_nulls()
    prices, forwards, strikes = (points[n].to_numpy() for n in ("time_value", "forward", "strike"))
    solved = black.implied_deviation(prices, forwards, strikes, np.where(strikes > forwards, 1, -1))
    points = points.with_columns(deviation=pl.Series(solved[0], nan_to_null=True)).drop_nulls()
    level = deviation.log()
    around = [
        beside(level, n + 1) for beside in (preceding, following) for n in range(_MEDIAN_REACH)
    ]
    oddness = pl.col("oddness")
    excess = pl.col("excess")
    tolerance = NOISE_TICKS * rules.tick + TOLERANCE / 2 * time_value
    finished = []
    for _ in range(_PASSES):
        points = points.with_columns(width=following(strike) - strike).with_columns(
            excess=bulge(time_value + (strike - forward).clip(0)) > tolerance
        )
        is_open = points.select(excess.any().over(term)).to_series()
        finished.append(points.filter(~is_open))
        points = points.filter(is_open)
        if points.is_empty():
            break
        points = points.with_columns(
            oddness=(level - pl.concat_list(level, *around).list.median()).abs()
        )
        oddest = pl.when(excess).then(
            pl.max_horizontal(preceding(oddness), oddness, following(oddness))
        )
        points = points.with_columns(oddest=oddest)
        blamed = [pl.col("oddest"), preceding(pl.col("oddest")), following(pl.col("oddest"))]
        points = points.filter(pl.all_horizontal(oddness.ne_missing(each) for each in blamed))
        points = points.drop("oddness", "oddest")
    return (
        pl.concat([*finished, points])
        .sort("term", "strike")
        .filter(is_call.any().over(term), (~is_call).any().over(term))
        .select(term, strike, forward, deviation, moneyness=(strike / forward).log())
    )


def with_fitted(rows: pl.DataFrame, curve: pl.DataFrame) -> pl.DataFrame:
    """Add the curve's `fitted` time value, and whether a strike is trusted or lies `beyond` it."""
    moneyness = pl.col("moneyness")
    variance = pl.col("variance")
    curve = curve.with_columns(variance=deviation**2)
    for side, steepest in _STEEPEST_TAIL.items():
        outward, end, outer = (
            (1, pl.Expr.last, pl.Expr.tail) if side == "call" else (-1, pl.Expr.first, pl.Expr.head)
        )
        inner = pl.Expr.first if side == "call" else pl.Expr.last
        rise = end(variance) - inner(outer(variance, _TAIL_POINTS))
        run = outward * (end(moneyness) - inner(outer(moneyness, _TAIL_POINTS)))
        slope = (rise / run).clip(0, steepest * end(deviation))
        curve = curve.with_columns(slope.over(term).alias(f"{side}_slope"))
    known = curve.select(term, strike, moneyness, variance, "put_slope", "call_slope")
    for suffix in ("_below", "_above"):
        strategy: Literal["backward", "forward"] = "backward" if suffix == "_below" else "forward"
        beside = known.rename({name: name + suffix for name in known.columns[2:]})
        rows = rows.join_asof(
            beside, on="strike", by="term", strategy=strategy, check_sortedness=False
        )
    at = (strike / forward).log()
    k0, k1, w0, w1 = (
        pl.col(f"{n}_{s}") for n in ("moneyness", "variance") for s in ("below", "above")
    )
    fitted = (
        pl.when(k0.is_null()).then(w1 + pl.col("put_slope_above") * (k1 - at))
        .when(k1.is_null()).then(w0 + pl.col("call_slope_below") * (at - k0))
        .when(k0 == k1).then(w0)
        .otherwise(w0 + (w1 - w0) * (at - k0) / (k1 - k0))
    )  # fmt: skip
    rows = rows.with_columns(
        deviation=fitted.sqrt(), is_trusted=k0.eq_missing(k1), beyond=k0.is_null() | k1.is_null()
    ).drop_nulls("deviation")
    forwards, strikes, deviations = (rows[n].to_numpy() for n in ("forward", "strike", "deviation"))
    prices = black.price(forwards, strikes, deviations, np.where(strikes > forwards, 1, -1))
    return rows.with_columns(fitted=pl.Series(prices)).drop("^.*_(below|above)$")
