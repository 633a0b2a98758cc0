"""The deltas of the options out of the money, for the rule `min_delta`."""

import numpy as np
import polars as pl
from scipy.special import ndtr

from volcli.market import black
from volcli.market.expressions import of_term


def deltas(options: pl.DataFrame, terms: pl.DataFrame) -> pl.Series:
    """The size of each option's delta at its own implied volatility; 0 if it is worthless.

    |Δ| = N(d₊) for a call and N(−d₊) for a put, by Black (1976).
    """
    rows = options.select(
        "strike",
        forward=of_term(terms, "forward"),
        price=pl.col("price") * of_term(terms, "growth"),
        sign=pl.when(pl.col("strike") > of_term(terms, "k0")).then(1).otherwise(-1),
    )
    strike, forward, price, sign = (column.to_numpy() for column in rows)
    deviation, _ = black.implied_deviation(price, forward, strike, sign)
    with np.errstate(all="ignore"):
        size = ndtr(sign * black.d_plus(forward, strike, deviation))
    return pl.Series(np.where(price == 0, 0, size), nan_to_null=True)
