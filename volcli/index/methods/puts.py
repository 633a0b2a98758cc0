"""A strip as undiscounted puts, which join into one curve across K0."""

import polars as pl

from volcli.market.expressions import of_term

strike = pl.col("strike")
price = pl.col("price")


def call_share(terms: pl.DataFrame) -> pl.Expr:
    """How much of a strike's price is its call's: none below K0, half at it, all above."""
    return ((strike - of_term(terms, "k0")).sign() + 1) / 2


def as_puts(strip: pl.DataFrame, terms: pl.DataFrame) -> pl.DataFrame:
    """Add each strike's `forward` and undiscounted `put`, by parity where its price is a call's."""
    forward = of_term(terms, "forward")
    put = of_term(terms, "growth") * price + call_share(terms) * (strike - forward)
    return strip.with_columns(forward=forward, put=put).filter(of_term(terms, "years") > 0)
