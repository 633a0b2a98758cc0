"""A quick screen for the terms in which a fault of shape could matter. Only those are repaired."""

import math

import polars as pl

from volcli.index.check.listing import GAP_RATIO, NOISE_TICKS, UNBID_TICKS, bulge, usual_spacing
from volcli.index.methods.interface import Prepared
from volcli.index.methods.puts import as_puts
from volcli.index.rules import Rules
from volcli.market.expressions import following, of_term, preceding

# The screen lets through whatever could be this share of the variance: a tenth of what is flagged.
_SCREENED_SHARE = 0.002

term = pl.col("term")
strike = pl.col("strike")
price = pl.col("price")
width = pl.col("width")
forward = pl.col("forward")


def uneven_terms(prepared: Prepared, priced: pl.DataFrame, rules: Rules) -> pl.Series:
    """The terms in which a bulge, a gap, or a missing bid or twin could move the variance."""
    terms = prepared.terms.with_columns(
        # An option at the money costs F σ √(T/2π), so this is Σ ΔK M for the whole strip.
        material=_SCREENED_SHARE * math.pi * (pl.col("k0_price") * pl.col("growth")) ** 2
    )
    rows = as_puts(_near_irregular_rows(priced, rules), terms)
    rows = rows.with_columns(width=following(strike) - strike).with_columns(
        bulge=bulge(pl.col("put")),
        span=pl.max_horizontal(width, preceding(width)),
        spacing=usual_spacing(),
        step=(following(price) - price).abs(),
        # A put far below the forward weighs more, by 1/K².
        material=of_term(terms, "material") * (strike / forward) ** 2,
    )
    material = pl.col("material")
    excess = pl.col("bulge")
    bulges = (excess > NOISE_TICKS * rules.tick) & (4 * excess * pl.col("span") > material)
    is_gap = (width > GAP_RATIO * pl.col("spacing")) & (
        forward.is_between(strike, strike + width) | (width * pl.col("step") > material)
    )
    # K0 belongs just below the forward. If it is not there, the strikes between lack a side.
    lacks_a_side = strike.is_between(of_term(terms, "k0"), forward, closed="none")
    found = [
        rows.filter(pl.col("is_irregular") & (bulges | is_gap) | lacks_a_side)["term"],
        prepared.options.filter("unbid").filter(price > UNBID_TICKS * rules.tick)["term"],
        terms.filter(pl.col("k0").is_null())["term"],
    ]
    return pl.concat(found)


def _near_irregular_rows(priced: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """The few rows that need a closer look, marked `is_irregular`, among their neighbours.

    Those are the rows at K0 and at a term's ends, and where the spacing changes or the prices bend
    the wrong way. This pass over all rows ignores the bounds of terms, and so is quick.
    """
    if priced.is_empty():
        return priced.with_columns(is_irregular=False)
    strikes, prices, numbers = priced["strike"], priced["price"], priced["term"]
    widths = strikes[1:] - strikes[:-1]
    rises = prices[1:] - prices[:-1]
    # Twice the bulge, wherever the spacing is even. The margin is for discounting.
    bends = rises[:-1] - rises[1:] > 1.5 * NOISE_TICKS * rules.tick
    marks = (
        bends | (widths[1:] != widths[:-1]) | (numbers[2:] != numbers[:-2]) | priced["at_k0"][1:-1]
    )
    centres = pl.concat([marks.arg_true().cast(pl.Int64) + 1, pl.Series([0, priced.height - 1])])

    def around(reach: int) -> pl.Series:
        places = pl.concat([centres + step for step in range(-reach, reach + 1)])
        nowhere = pl.Series([False]).new_from_index(0, priced.height).rechunk()
        return nowhere.scatter(places.clip(0, priced.height - 1), True)

    return priced.with_columns(is_irregular=around(1)).filter(around(5))
