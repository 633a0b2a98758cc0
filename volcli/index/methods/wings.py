"""Total implied variance beyond the listed strikes, and its part of the `smooth` integral.

In a wing, x is the distance in ln(K/F) from the last strike, whose total variance is w0.
"""

from collections.abc import Callable

import numpy as np
import polars as pl

from volcli.market import black
from volcli.market.arrays import Array
from volcli.market.expressions import fit_lines

LEE_BOUND = 2.0

# At Lee's bound the integral diverges, so the wings end at K = F exp(±10).
WING_END = 10.0
_WING_PANELS = 10
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)

# A wing is fitted to one in so many of a term's strikes, and to at least so many.
_LINE_ONE_IN, _LINE_LEAST_FITTED = 4, 3
_CURVE_ONE_IN, _CURVE_LEAST_FITTED = 3, 7

# The curves' constants were chosen on Heston's model and on real chains with their outer strikes
# deleted.
_FLOOR = 0.55
_BEND_STANDARD_ERRORS = 2
_STEEPENING_GAIN = 3
_STEEPENING_POWER = 3
_STEEPENING_DECAY = 8
_LONG_EXPIRY_YEARS = 0.8
# Caps on the final slope.
_USUAL_SLOPE_PER_ROOT_YEAR = 0.195
_SLOPE_PER_REACH = 2
_STEEPENING_SLOPE_PER_DEVIATION = 0.8
_CURVED_SLOPE_PER_DEVIATION = 0.65

Variance = Callable[[Array], Array]

term, x, w = pl.col("term"), pl.col("x"), pl.col("w")


def area(start: Array, end: Array, variance: Variance) -> Array:
    """∫ Black(k, w(k)) exp(−k) dk between `start` and `end`, by Gauss and Legendre."""
    total = np.zeros_like(start)
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        at = start + (end - start) * (node + 1) / 2
        deviation = np.sqrt(variance(at))
        total += weight * black.price(np.exp(-at), 1.0, deviation, np.where(at > 0, 1, -1))
    return np.asarray(total * np.abs(end - start) / 2)


def _outermost(points: pl.DataFrame, least: int, one_in: int) -> pl.DataFrame:
    """The outer one in `one_in` of each term's strikes, and at least `least`."""
    return points.filter(pl.col("place") < pl.max_horizontal(least, pl.len().over(term) // one_in))


def _by_term(ends: pl.DataFrame, fits: pl.DataFrame, name: str) -> Array:
    return ends.join(fits, on="term", how="left", maintain_order="left")[name].to_numpy()


def _line(points: pl.DataFrame, ends: pl.DataFrame) -> Variance:
    """A straight wing's total variance, as a function of x.

    w = w0 + b x, with b fitted to the outer quarter and from 0 to Lee's (2004) bound.
    """
    slope = _by_term(
        ends, fit_lines(_outermost(points, _LINE_LEAST_FITTED, _LINE_ONE_IN), "term", x, w), "slope"
    )
    return lambda distance: ends["w"].to_numpy() + slope.clip(0, LEE_BOUND) * distance


def _parabolas(outer: pl.DataFrame, *, may_bend: bool) -> pl.DataFrame:
    """Each term's `slope` at x = 0, and the `bend` of w = … + bend x², less two standard errors."""
    a, b, q = pl.col("a"), pl.col("b"), pl.col("q")
    # With x² made orthogonal to 1 and x, each coefficient is a simple ratio.
    outer = outer.with_columns(a=x - x.mean().over(term), b=w - w.mean().over(term))
    outer = outer.with_columns(lean=((a**3).sum() / (a**2).sum()).over(term))
    outer = outer.with_columns(q=a**2 - (a**2).mean().over(term) - pl.col("lean") * a)
    chord, bend = (a * b).sum() / (a**2).sum(), (q * b).sum() / (q**2).sum()
    unexplained = (b**2).sum() - chord * (a * b).sum() - bend * (q * b).sum()
    error = (unexplained.clip(0) / (pl.len() - 3) / (q**2).sum()).sqrt()
    significant = (bend - _BEND_STANDARD_ERRORS * error).clip(0)
    shrunk = pl.when((pl.len() > 3) & may_bend).then(significant).otherwise(0.0)
    return outer.group_by(term).agg(
        slope=chord - shrunk * (2 * x.mean() + pl.col("lean").first()), bend=shrunk
    )


def _steepening_slope(
    slope: Array, bend: Array, deviation: Array, reach: Array, years: Array, outward: int
) -> Array:
    """The final slope B, which is at most 0.8 s and max(0.195 √T, min(b, 2 r)):

        B = b + 3 exp(−8 r) max(q s, b (b/s)³) / √min(T / 0.8, 1)

    r is the last strike's distance from the forward, and q the `bend`. Calls keep their slope b.
    A steep skew steepens further out, above all at short expiries, which strikes near the money do
    not show. A slope beyond an index's usual 0.195 √T, as after a crash, counts only if it is seen
    in strikes that reach far.
    """
    more = _STEEPENING_GAIN * np.maximum(
        bend * deviation, slope * (slope / deviation) ** _STEEPENING_POWER
    )
    more *= np.exp(-_STEEPENING_DECAY * reach) / np.sqrt(np.minimum(years / _LONG_EXPIRY_YEARS, 1))
    believed = np.maximum(
        _USUAL_SLOPE_PER_ROOT_YEAR * np.sqrt(years), np.minimum(slope, _SLOPE_PER_REACH * reach)
    )
    steepest = np.minimum(_STEEPENING_SLOPE_PER_DEVIATION * deviation, believed)
    return np.asarray(np.minimum(slope + (outward < 0) * more, steepest))


def _curve(points: pl.DataFrame, ends: pl.DataFrame, outward: int, shape: str) -> Variance:
    """A wing that goes on as the outer third of the strikes ends, with the slope b and s = √w0.

        rising:   w = w0 + b x + (B − b) (x − s (1 − exp(−x/s)))
        falling:  w = w0 (f + (1 − f) exp(b x / ((1 − f) w0))),    f = 0.55

    The `shape` decides the final slope B: for `curved` it is min(b + 2 q s, 0.65 s, 2 r), with q
    and r as in `_steepening_slope`, which gives it otherwise. A steeper b is cut to it.
    """
    fits = _parabolas(_outermost(points, _CURVE_LEAST_FITTED, _CURVE_ONE_IN), may_bend=outward < 0)
    slope, bend = (_by_term(ends, fits, name) for name in ("slope", "bend"))
    level = ends["w"].to_numpy()
    deviation = np.sqrt(level)
    reach = (outward * ends["k"].to_numpy()).clip(0)
    if shape == "curved":
        steepest = np.minimum(_CURVED_SLOPE_PER_DEVIATION * deviation, _SLOPE_PER_REACH * reach)
        final = np.minimum(slope + 2 * bend * deviation, steepest)
    else:
        years = ends["years"].to_numpy().clip(1e-9)
        final = _steepening_slope(slope, bend, deviation, reach, years, outward)
    final = np.where(slope < 0, 0, final.clip(None, LEE_BOUND))
    rise = slope.clip(0, final)
    room = (1 - _FLOOR) * level

    def variance(distance: Array) -> Array:
        fall = room * np.expm1(slope.clip(None, 0) * distance / room)
        curve = (final - rise) * (distance + deviation * np.expm1(-distance / deviation))
        return np.asarray(level + rise * distance + curve + fall)

    return variance


def wing_areas(smile: pl.DataFrame, terms: pl.DataFrame, outward: int, shape: str) -> pl.Series:
    """The integral over one wing of each term, of the `shape` that the rule `wings` names.

    `smile` is sorted by k.
    """
    distance = outward * pl.col("k")
    points = smile.select(
        term,
        "k",
        w,
        x=distance - distance.max().over(term),
        place=pl.int_range(pl.len()).reverse().over(term)
        if outward > 0
        else pl.int_range(pl.len()).over(term),
    )
    ends = terms.select(term, "years").join(
        points.filter(place=0), on="term", how="left", maintain_order="left"
    )
    variance = _line(points, ends) if shape == "line" else _curve(points, ends, outward, shape)
    origin, deviation = ends["k"].to_numpy(), np.sqrt(ends["w"].to_numpy())
    # Panels grow from half a standard deviation, as the integrand flattens.
    reach = np.maximum(WING_END - outward * origin, deviation)
    distances = np.geomspace(deviation / 2, reach, _WING_PANELS)
    edges = origin + outward * np.vstack([0 * origin, distances])
    areas = area(edges[:-1], edges[1:], lambda at: variance(outward * (at - origin)))
    return pl.Series(areas.sum(axis=0), nan_to_null=True)
