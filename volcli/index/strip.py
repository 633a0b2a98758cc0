"""The strip of out-of-the-money options, and the variance that it replicates."""

import polars as pl

from volcli.index.forward import is_placeholder
from volcli.index.quotes import has_no_bid
from volcli.index.rules import Rules
from volcli.index.terms import EPSILON, of_term, with_totals

# A spike costs this many times its neighbours, and at least this share of the price at K0.
_SPIKE_RATIO = 3
_SPIKE_SHARE = 0.1

term = pl.col("term")
strike = pl.col("strike")
price = pl.col("price")


def preceding(value: pl.Expr) -> pl.Expr:
    """The value at the strike before, within the term."""
    return pl.when(term == term.shift()).then(value.shift())


def following(value: pl.Expr) -> pl.Expr:
    return pl.when(term == term.shift(-1)).then(value.shift(-1))


def _unbid(strikes: pl.DataFrame) -> pl.Series:
    """Cboe's rule: a zero bid is left out, and so is everything beyond two adjacent ones."""
    k0 = pl.col("k0")
    marks = pl.Series([False]).new_from_index(0, strikes.height).rechunk()
    for side, is_out, inward in (("put", strike < k0, True), ("call", strike > k0, False)):
        rows = strikes.with_row_index("row").filter(is_out, pl.col(f"{side}_low").is_not_null())
        zero = has_no_bid(strikes, side)
        twice = (zero & (following if inward else preceding)(zero)).fill_null(False)
        rows = rows.with_columns(twice=twice).filter(
            zero | pl.col("twice").cum_max(reverse=inward).over(term)
        )
        marks.scatter(rows["row"], True)
    return marks


def out_of_the_money(strikes: pl.DataFrame, terms: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """Each strike's `price` M: the put below K0, the call above it, their mean at K0."""
    k0 = pl.col("k0")
    call = pl.col("call")
    put = pl.col("put")
    strikes = strikes.with_columns(k0=of_term(terms, "k0"))
    return strikes.select(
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
        unbid=_unbid(strikes) if "put_low" in strikes else pl.lit(False),
    )


def with_listing_ends(terms: pl.DataFrame, options: pl.DataFrame, rules: Rules) -> pl.DataFrame:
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


def kept(options: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """The options at or above the cut-off, and K0."""
    wanted = (price >= rules.cutoff - EPSILON) & ~options["unbid"] | options["at_k0"]
    return options.select(term, strike, price).filter(wanted)


def call_share(terms: pl.DataFrame) -> pl.Expr:
    """How much of a strike's price is its call's: none below K0, half at it, all above."""
    return ((strike - of_term(terms, "k0")).sign() + 1) / 2


def as_puts(strip: pl.DataFrame, terms: pl.DataFrame) -> pl.DataFrame:
    """Add each strike's `forward` and undiscounted `put`, by parity where its price is a call's."""
    forward = of_term(terms, "forward")
    put = of_term(terms, "growth") * price + call_share(terms) * (strike - forward)
    return strip.with_columns(forward=forward, put=put).filter(of_term(terms, "years") > 0)


def summed(terms: pl.DataFrame, strip: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The official sum, from Lyons (2005), equation 26:

    σ² = 2/T Σ ΔK/K² R M − (F/K0 − 1)²/T,    ΔK = (K[i+1] − K[i−1]) / 2, one-sided at the ends
    """
    below = pl.col("below")
    above = pl.col("below").shift(-1)
    terms = terms.with_columns(
        factor=2 * pl.col("growth") / pl.col("years"),
        adjustment=-((pl.col("forward") / pl.col("k0") - 1) ** 2) / pl.col("years"),
    )
    weight = pl.col("interval") / (strike * strike)
    strip = (
        strip.with_columns(below=strike - preceding(strike))
        .select(term, strike, price, interval=(below.fill_null(above) + above.fill_null(below)) / 2)
        .with_columns(contribution=of_term(terms, "factor") * weight * price)
    )
    return terms, strip


def with_variance(terms: pl.DataFrame, strip: pl.DataFrame, rules: Rules) -> pl.DataFrame:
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
    enough = pl.col("strikes") == 2 if rules.method == "at-the-money" else two_sided
    return terms.with_columns(variance=pl.when(enough).then(pl.col("total") + pl.col("adjustment")))
