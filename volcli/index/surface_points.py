"""From a chain to the points that each day's surface is fitted to."""

import polars as pl

from volcli.index.implied import smile_points, term_status
from volcli.index.pipeline import prepare
from volcli.index.rules import Rules
from volcli.index.terms import of_term
from volcli.market.greeks import greeks
from volcli.models.surface import DAYS, MONEYNESS

HIGHEST_VOLATILITY = 1.5


def surface_points(
    chain: pl.DataFrame, fixings: pl.DataFrame | float, rules: Rules
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The options, weighted by vega over |delta|; and each day's `spot`, `rate` and `carry`.

    The spot and the carry are those of the line ln F = ln S + carry T through the day's forwards.
    """
    prepared = prepare(chain, fixings, rules)
    whole_days = (pl.col("expiry") - pl.col("date")).dt.total_days()
    terms = prepared.terms.with_columns(near=whole_days.is_between(*DAYS) & (term_status() == "ok"))
    points = (
        smile_points(prepared.strikes.filter(of_term(terms, "near")), terms, rules)
        .with_columns(
            pl.col("moneyness").log(),
            volatility=pl.col("deviation") / pl.col("years").sqrt(),
            one=1.0,
        )
        .filter(
            pl.col("moneyness").is_between(*MONEYNESS), pl.col("volatility") <= HIGHEST_VOLATILITY
        )
    )
    slopes = greeks(
        *(
            points[name].to_numpy()
            for name in ("forward", "strike", "volatility", "years", "one", "sign")
        )
    )
    points = points.select(
        of_term(terms, "date").alias("date"),
        "moneyness",
        "years",
        "volatility",
        weight=slopes["vega"] / abs(slopes["delta"]),
    )
    years = pl.col("years")
    level = pl.col("forward").log()
    carry = (
        (pl.cov(years, level) / years.var()).fill_nan(None).fill_null(pl.col("rate").mean() / 100)
    )
    market = (
        terms.filter("near")
        .group_by("date")
        .agg(
            spot=(level.mean() - carry * years.mean()).exp(),
            rate=pl.col("rate").mean(),
            carry=100 * carry,
        )
    )
    return points, terms.select(pl.col("date").unique()).join(market, on="date", how="left")
