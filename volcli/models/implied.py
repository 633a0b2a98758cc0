"""Implied volatilities on the index's own forwards and rates."""

import numpy as np
import polars as pl

from volcli.market import black
from volcli.market.expressions import EPSILON, first_reason, of_term

term = pl.col("term")
strike = pl.col("strike")
price = pl.col("price")


def term_status() -> pl.Expr:
    """Each term's status: `ok`, or why it has no implied volatilities."""
    return first_reason(
        [
            ("expired", pl.col("years") <= 0),
            ("implausible_prices", pl.col("implausible")),
            ("no_forward", pl.col("forward").is_null()),
        ]
    )


def _with_deviations(options: pl.DataFrame, terms: pl.DataFrame) -> pl.DataFrame:
    """Add the term's figures, `deviation` σ √T, and the solver's `reason` for none."""
    usable = terms.with_columns(pl.when(term_status() == "ok").then("forward"))
    options = options.with_columns(
        of_term(usable, name).alias(name) for name in ("forward", "growth", "years")
    )
    prices, growth, forward, strikes, sign = (
        options[n].to_numpy() for n in ("price", "growth", "forward", "strike", "sign")
    )
    deviation, reason = black.implied_deviation(prices * growth, forward, strikes, sign)
    return options.with_columns(deviation=pl.Series(deviation, nan_to_null=True), reason=reason)


def smile_points(
    strikes: pl.DataFrame, terms: pl.DataFrame, cutoff: float, tick: float
) -> pl.DataFrame:
    """Out-of-the-money options at or above the cut-off, with `moneyness` K/F and `deviation`."""
    is_call = strike > of_term(terms, "forward")
    options = strikes.select(
        term,
        strike,
        price=pl.when(is_call).then("call").otherwise("put"),
        sign=pl.when(is_call).then(1).otherwise(-1),
    )
    if "put_low" in strikes:
        bid = strikes.select(pl.when(is_call).then("call_low").otherwise("put_low")).to_series()
        options = options.filter(bid.ne_missing(0))
    # The least price that an exchange prints stands for anything below it.
    options = options.filter(
        price >= cutoff - EPSILON, (price - tick).abs() > EPSILON, price > 1e-9 * strike
    )
    return (
        _with_deviations(options, terms)
        .drop_nulls("deviation")
        .with_columns(moneyness=strike / pl.col("forward"))
    )


def option_table(strikes: pl.DataFrame, terms: pl.DataFrame) -> pl.DataFrame:
    """Every option with its `iv` in points and its Greeks, or with the reason for none."""
    sides = [
        strikes.select(term, strike, price=side, sign=pl.lit(sign, pl.Int8)).drop_nulls("price")
        for side, sign in (("call", 1), ("put", -1))
    ]
    options = _with_deviations(pl.concat(sides).sort("term", "strike", maintain_order=True), terms)
    options = options.with_columns(
        volatility=pl.col("deviation") / pl.col("years").sqrt(), discount=1 / pl.col("growth")
    )
    with np.errstate(invalid="ignore"):
        values = black.greeks(
            *(
                options[n].to_numpy()
                for n in ("forward", "strike", "volatility", "years", "discount", "sign")
            )
        )
    own = of_term(terms.select(status=term_status()), "status")
    return options.select(
        term,
        of_term(terms, "date").alias("date"),
        of_term(terms, "expiry").alias("expiry"),
        strike,
        type=pl.when(pl.col("sign") > 0).then(pl.lit("C")).otherwise(pl.lit("P")),
        price=price,
        iv=100 * pl.col("volatility"),
        **{name: pl.Series(each, nan_to_null=True) for name, each in values.items()},
        status=pl.when(own != "ok")
        .then(own)
        .otherwise(pl.lit(pl.Series(black.REASONS)).gather(pl.col("reason"))),
        forward="forward",
        years="years",
        rate=of_term(terms, "rate"),
    )
