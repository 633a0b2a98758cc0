"""How old each term's prices are."""

import polars as pl

from volcli.index.rules import Rules
from volcli.market.expressions import with_totals

_STRIKES_EACH_SIDE = 4


def with_ages(
    terms: pl.DataFrame, strikes: pl.DataFrame, options: pl.DataFrame, rules: Rules
) -> pl.DataFrame:
    """Add each term's `age` in minutes, and whether that makes it `early`.

    It is the median age of the out-of-the-money prices at K0 and four strikes on either side.
    """
    if "seen_call" not in strikes:
        return terms
    middles = options["at_k0"].arg_true().cast(pl.Int64)
    steps = pl.DataFrame({"step": range(-_STRIKES_EACH_SIDE, _STRIKES_EACH_SIDE + 1)})
    row = pl.col("middle") + pl.col("step")
    near = (
        pl.DataFrame({"own": options["term"].gather(middles), "middle": middles})
        .join(steps, how="cross", maintain_order="left_right")
        .with_columns(row=row)
        .filter(row.is_between(0, options.height - 1))
    )
    seen = pl.when(pl.col("step") <= 0).then("seen_put").otherwise("seen_call")
    prices = strikes.select("term", "seen_call", "seen_put", options["price"])[near["row"]]
    prices = prices.hstack(near).filter(pl.col("term") == pl.col("own"), pl.col("price") > 0)
    terms = with_totals(
        terms, prices.with_columns(seen=seen), seen=pl.col("seen").quantile(0.5, "lower")
    )
    age = ((pl.col("as_of") - pl.col("seen")) / 60).clip(0)
    return terms.with_columns(age=age, early=(age > rules.quote_age).fill_null(False)).drop("seen")
