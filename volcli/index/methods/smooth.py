"""Implied variance, interpolated and continued into the wings before it is integrated.

Ting (2018), "Current Academic Practice". With k = ln(K/F) and total implied variance w(k),

    σ² T = 2 ∫ Black(k, w(k)) exp(−k) dk,

where Black is the undiscounted out-of-the-money price per unit of forward.
"""

import numpy as np
import polars as pl
from numpy.polynomial.polynomial import polyval

from volcli.index.methods.interface import Method, Prepared
from volcli.index.methods.puts import as_puts
from volcli.index.methods.wings import area, wing_areas
from volcli.index.official import apply_cutoff
from volcli.index.rules import Rules
from volcli.market import black
from volcli.market.arrays import Array
from volcli.market.expressions import following, of_term, preceding

term = pl.col("term")
k = pl.col("k")
w = pl.col("w")


class Smooth(Method):
    contribution = "2/T ∫ R M(K)/K² dK up to the next strike"
    adjustment = "the two wings"
    has_wings = True
    needs_whole_range = False

    def contributions(self, prepared: Prepared, rules: Rules) -> tuple[pl.DataFrame, pl.DataFrame]:
        return _integrate(prepared.terms, apply_cutoff(prepared.options, rules), rules.wings)


def with_slopes(smile: pl.DataFrame) -> pl.DataFrame:
    """Add the `width` to the next point and PCHIP's `slope`, by Fritsch and Butland's mean."""
    width = pl.col("width")
    chord = pl.col("chord")
    before = preceding(width)
    left = preceding(chord)
    mean = 3 * (before + width) / ((2 * width + before) / left + (width + 2 * before) / chord)

    def at_end(h0: pl.Expr, h1: pl.Expr, d0: pl.Expr, d1: pl.Expr) -> pl.Expr:
        slope = ((2 * h0 + h1) * d0 - h0 * d1) / (h0 + h1)
        return slope.clip(pl.min_horizontal(0, 3 * d0), pl.max_horizontal(0, 3 * d0))

    slope = (
        pl.when(left.is_null()).then(at_end(width, following(width), chord, following(chord)))
        .when(chord.is_null()).then(at_end(before, preceding(before), left, preceding(left)))
        .when(left * chord > 0).then(mean).otherwise(0)
    )  # fmt: skip
    return (
        smile.with_columns(width=following(k) - k)
        .with_columns(chord=(following(w) - w) / width)
        .with_columns(slope=slope)
    )


def _inner_areas(smile: pl.DataFrame) -> Array:
    """The integral from each point to the next, in two parts where it spans the forward."""
    width = pl.col("width")
    chord = pl.col("chord")
    slope = pl.col("slope")
    start, end, *coefficients = (
        column.fill_null(0).to_numpy()
        for column in smile.select(
            k,
            following(k).fill_null(k).alias("end"),
            w,
            slope,
            square=(3 * chord - 2 * slope - following(slope)) / width,
            cube=(slope + following(slope) - 2 * chord) / width**2,
        )
    )
    across = (start < 0) & (end > 0)
    cubic = np.array(coefficients)
    areas = area(start, np.where(across, 0, end), lambda at: polyval(at - start, cubic, False))
    areas[across] += area(
        0 * end[across],
        end[across],
        lambda at: polyval(at - start[across], cubic[:, across], False),
    )
    return areas


def _integrate(
    terms: pl.DataFrame, strip: pl.DataFrame, shape: str
) -> tuple[pl.DataFrame, pl.DataFrame]:
    curve = as_puts(strip, terms)
    put, forward, strike = (curve[name].to_numpy() for name in ("put", "forward", "strike"))
    deviation = pl.Series(black.implied_deviation(put, forward, strike, -1)[0], nan_to_null=True)
    # Behind a large intrinsic value, a time value of a few last digits is only noise.
    is_readable = pl.col("price") > 1e-11 * pl.col("strike")
    smile = curve.with_columns(k=np.log(strike / forward), w=deviation**2).filter(
        is_readable, w > 0
    )
    smile = with_slopes(smile.filter(pl.len().over(term) > 2))
    wings = wing_areas(smile, terms, -1, shape) + wing_areas(smile, terms, 1, shape)
    terms = terms.with_columns(adjustment=2 * wings / pl.col("years"))
    years = of_term(terms, "years")
    return terms, smile.select(
        term,
        "strike",
        "price",
        interval=following(pl.col("strike")) - pl.col("strike"),
        volatility=(w / years).sqrt(),
        contribution=2 * pl.Series(_inner_areas(smile)) / years,
    )
