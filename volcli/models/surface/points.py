"""The points that each day's surface is fitted to."""

import polars as pl

from volcli.market.black import greeks
from volcli.market.expressions import fit_lines, of_term
from volcli.models.implied import smile_points, term_status
from volcli.models.surface.factors import DAYS, LOG_MONEYNESS_RANGE

HIGHEST_VOLATILITY = 1.5


def surface_points(
    strikes: pl.DataFrame, terms: pl.DataFrame, cutoff: float, tick: float
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The options with their `vega` and `delta`; and each day's `spot`, `rate` and `carry`.

    The spot and the carry are those of the line ln F = ln S + carry T through the day's forwards.
    """
    whole_days = (pl.col("expiry") - pl.col("date")).dt.total_days()
    terms = terms.with_columns(near=whole_days.is_between(*DAYS) & (term_status() == "ok"))
    points = (
        smile_points(strikes.filter(of_term(terms, "near")), terms, cutoff, tick)
        .with_columns(
            log_moneyness=pl.col("moneyness").log(),
            volatility=pl.col("deviation") / pl.col("years").sqrt(),
            one=1.0,
        )
        .filter(
            pl.col("log_moneyness").is_between(*LOG_MONEYNESS_RANGE),
            pl.col("volatility") <= HIGHEST_VOLATILITY,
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
        "log_moneyness",
        "years",
        "volatility",
        vega=slopes["vega"],
        delta=slopes["delta"],
    )
    near = terms.filter("near")
    lines = fit_lines(near, "date", pl.col("years"), pl.col("forward").log())
    carry = pl.coalesce(pl.col("slope").fill_nan(None), pl.col("rate") / 100)
    market = lines.join(near.group_by("date").agg(pl.col("rate").mean()), on="date").select(
        "date",
        spot=(pl.col("mean_y") - carry * pl.col("mean_x")).exp(),
        rate="rate",
        carry=100 * carry,
    )
    return points, terms.select(pl.col("date").unique()).join(market, on="date", how="left")
