"""Whether a chain can be trusted."""

import polars as pl

from volcli.index.rules import Rules
from volcli.market.terms import EPSILON, following, of_term, preceding, with_totals

# A spike costs this many times its neighbours, and at least this share of the price at K0.
_SPIKE_RATIO = 3
_SPIKE_SHARE = 0.1

term = pl.col("term")
price = pl.col("price")


def with_listing_flags(terms: pl.DataFrame, options: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """Add `truncated`: the listing ends at an option that is still worth too much.

    And `spike`: an option is far dearer than both neighbours, as after a typing error.
    """
    priced = options.select(term, price).filter(
        price.is_not_null() & ~options["placeholder"] & ~options["unbid"]
    )
    terms = with_totals(terms, priced, end_price=pl.max_horizontal(price.first(), price.last()))
    limit = rules.truncation_share * pl.col("k0_price") + EPSILON
    at_k0 = of_term(terms, "k0_price")
    positive = priced if (priced["price"] > 0).all() else priced.filter(price > 0)
    neighbour = pl.max_horizontal(preceding(price), following(price))
    peaks = positive.filter(price > _SPIKE_RATIO * neighbour + EPSILON)
    spikes = peaks.filter(price != at_k0, price > _SPIKE_SHARE * at_k0 + EPSILON)["term"]
    return terms.with_columns(
        truncated=pl.col("end_price") > limit, spike=term.is_in(spikes.implode())
    ).drop("end_price")
