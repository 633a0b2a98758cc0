"""What put-call parity says of each term: its discount factor, its forward and K0."""

import polars as pl

from volcli.index.quotes import has_no_bid
from volcli.index.rules import Rules
from volcli.index.terms import EPSILON, of_term, with_totals

TIE_TOLERANCE = 1e-6
PLAUSIBLE_SLOPE = (-1.1, -0.7)

# Real chains fit parity to an R² above 0.99. Numbers that are no prices, such as open
# interest, can have a plausible slope by chance, but not a fit as well.
PLAUSIBLE_FIT = 0.5

strike = pl.col("strike")
call = pl.col("call")
put = pl.col("put")
gap = pl.col("gap")


def is_placeholder(rules: Rules) -> pl.Expr:
    limit = rules.tick + EPSILON
    return ((call <= limit) & (put <= limit)).fill_null(False)


def usable_pairs(strikes: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """The strikes with both prices, their `gap`, C − P, and whether both bids are `firm`.

    A zero often stands for "no price", and beside a cheap twin it would win the forward.
    """
    usable = (call > 0) & (put > 0) & ~is_placeholder(rules)
    firm = ~(has_no_bid(strikes, "call") | has_no_bid(strikes, "put"))
    return strikes.select("term", strike, call, put, gap=call - put, firm=firm).filter(usable)


def with_parity_fit(terms: pl.DataFrame, pairs: pl.DataFrame) -> pl.DataFrame:
    """Fit C − P = D (F − K) by least squares: the slope is minus the discount factor D.

    Weizmann (2007), equation 5.5. Adds `parity_slope`, the rate that it implies, and whether
    the prices are `implausible`.
    """
    fitted = with_totals(
        terms,
        pairs.with_columns(product=strike * gap),
        pairs=pl.len(),
        least_gap=gap.abs().min(),
        mean_strike=strike.mean(),
        mean_gap=gap.mean(),
        mean_product=pl.col("product").mean(),
        strike_variance=strike.var(ddof=0),
        gap_variance=gap.var(ddof=0),
    )
    covariance = pl.col("mean_product") - pl.col("mean_strike") * pl.col("mean_gap")
    slope = pl.when(pl.col("pairs") > 1).then(covariance / pl.col("strike_variance"))
    fit = slope * covariance / pl.col("gap_variance")
    plausible = slope.is_between(*PLAUSIBLE_SLOPE) & (fit >= PLAUSIBLE_FIT)
    return fitted.with_columns(
        parity_slope=slope,
        parity_rate=pl.when(plausible & (pl.col("years") > 0)).then(
            -100 * (-slope).log() / pl.col("years")
        ),
        implausible=~plausible.fill_null(True),
    ).drop("^mean_.*$", "^.*_variance$")


def with_growth(terms: pl.DataFrame) -> pl.DataFrame:
    """Add the refinancing factor R = exp(r T), with the parity rate where no fixing gave r."""
    rate = pl.coalesce("rate", "parity_rate")
    return terms.with_columns(
        rate=rate,
        implied_rate=pl.col("rate").is_null(),
        growth=(rate * 0.01 * pl.col("years")).exp(),
    )


def closest_pairs(terms: pl.DataFrame, pairs: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """The pairs that set the forward: those where |C − P| is least."""
    closest = pairs.filter(gap.abs() <= of_term(terms, "least_gap") + TIE_TOLERANCE)
    if rules.tie == "lower":
        return closest.filter(pl.col("term").is_first_distinct())
    return closest


def with_forward(terms: pl.DataFrame, closest: pl.DataFrame) -> pl.DataFrame:
    """Add F = K + R (C − P), averaged over the closest pairs.

    Lyons (2005), section 3.2.1, but signed, as in the paper's script and its output.
    """
    terms = with_totals(terms, closest, forward_strike=strike.mean(), call_less_put=gap.mean())
    forward = pl.col("forward_strike") + pl.col("growth") * pl.col("call_less_put")
    return terms.with_columns(forward=pl.when(~pl.col("implausible")).then(forward))


def with_k0(
    terms: pl.DataFrame, pairs: pl.DataFrame, closest: pl.DataFrame, rules: Rules
) -> pl.DataFrame:
    """Add K0, the strike that divides puts from calls, and the mean of its two prices."""
    forward = of_term(terms, "forward")
    term = pl.col("term")
    if rules.k0 == "nearest":
        chosen = closest.filter(term.is_first_distinct() & forward.is_not_null())
    else:
        below = pairs.with_columns(below=strike <= forward + EPSILON)
        follows = (term.shift(-1) == term) & pl.col("below").shift(-1)
        chosen = below.filter(pl.col("below") & ~follows.fill_null(False))
    return with_totals(terms, chosen, k0=strike.first(), k0_price=(call + put).first() * 0.5)
