"""The strip of out-of-the-money options, and the variance that it replicates."""

import polars as pl

from volcli.index.forward import is_placeholder
from volcli.index.rules import Rules
from volcli.index.terms import EPSILON, of_term, with_totals

term, strike, price = pl.col("term"), pl.col("strike"), pl.col("price")


def out_of_the_money(strikes: pl.DataFrame, terms: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """Each strike's `price` M: the put below K0, the call above it, their mean at K0."""
    k0, call, put = pl.col("k0"), pl.col("call"), pl.col("put")
    return strikes.with_columns(k0=of_term(terms, "k0")).select(
        term,
        strike,
        price=pl.when(strike < k0)
        .then(put)
        .when(strike > k0)
        .then(call)
        .when(strike == k0)
        .then((call + put) * 0.5),
        at_k0=strike == k0,
        placeholder=is_placeholder(rules),
    )


def with_listing_ends(terms: pl.DataFrame, options: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """Add `truncated`: the listing ends at an option that is still worth too much."""
    priced = options.select(term, price).filter(price.is_not_null() & ~options["placeholder"])
    terms = with_totals(terms, priced, end_price=pl.max_horizontal(price.first(), price.last()))
    limit = rules.truncation_share * pl.col("k0_price") + EPSILON
    return terms.with_columns(truncated=pl.col("end_price") > limit).drop("end_price")


def kept(options: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """The options at or above the cut-off, and K0."""
    wanted = (price >= rules.cutoff - EPSILON) | options["at_k0"]
    return options.select(term, strike, price).filter(wanted)


def summed(
    terms: pl.DataFrame, strip: pl.DataFrame, rules: Rules
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The official sum, from Lyons (2005), equation 26:

    σ² = 2/T Σ ΔK/K² R M − (F/K0 − 1)²/T,    ΔK = (K[i+1] − K[i−1]) / 2, one-sided at the ends
    """
    below, above = pl.col("below"), pl.col("below").shift(-1)
    terms = terms.with_columns(
        factor=2 * pl.col("growth") / pl.col("years"),
        adjustment=-((pl.col("forward") / pl.col("k0") - 1) ** 2) / pl.col("years"),
    )
    weight = pl.col("interval") / (strike * strike)
    strip = (
        strip.with_columns(below=pl.when(term == term.shift()).then(strike.diff()))
        .select(term, strike, price, interval=(below.fill_null(above) + above.fill_null(below)) / 2)
        .with_columns(contribution=of_term(terms, "factor") * weight * price)
    )
    return terms, strip


def with_variance(terms: pl.DataFrame, strip: pl.DataFrame) -> pl.DataFrame:
    """Add up the contributions and the adjustment, given a strike on each side of K0."""
    terms = with_totals(
        terms,
        strip,
        strikes=pl.len(),
        lowest_strike=strike.first(),
        highest_strike=strike.last(),
        total=pl.col("contribution").sum(),
    )
    k0 = pl.col("k0")
    two_sided = (
        (pl.col("lowest_strike") < k0) & (k0 < pl.col("highest_strike")) & (pl.col("years") > 0)
    )
    return terms.with_columns(
        variance=pl.when(two_sided).then(pl.col("total") + pl.col("adjustment"))
    )
