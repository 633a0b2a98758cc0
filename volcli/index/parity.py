"""Put-call parity: the pairs that can speak for it, and the line that they lie on."""

import polars as pl

from volcli.index.prices import has_no_bid, is_crossed, is_placeholder
from volcli.index.rules import Rules
from volcli.market.expressions import fit_lines

PLAUSIBLE_SLOPE = (-1.1, -0.7)

# Real chains fit parity to an R² above 0.99. Numbers that are no prices, such as open
# interest, can have a plausible slope by chance, but not a fit as well.
PLAUSIBLE_FIT = 0.5

# A pair is an outlier if it misses the line by this share of the mean strike, and by this many
# times the median miss. Wide quotes deep in the money stay well within both.
_OUTLIER_SHARE = 0.01
_OUTLIER_MISSES = 10

term = pl.col("term")
strike = pl.col("strike")
call = pl.col("call")
put = pl.col("put")
gap = pl.col("gap")


def usable_pairs(strikes: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """The strikes with both prices, their `gap`, C − P, and whether both bids are `firm`.

    A zero often stands for "no price", and beside a cheap twin it would win the forward. By
    Cboe (2022), a crossed quote can set neither the forward nor K0.
    """
    crossed = is_crossed(strikes, "call") | is_crossed(strikes, "put")
    usable = (call > 0) & (put > 0) & ~is_placeholder(rules) & ~crossed
    has_bids = ~(has_no_bid(strikes, "call") | has_no_bid(strikes, "put"))
    pairs = strikes.select(term, strike, call, put, gap=call - put, firm=has_bids)
    return pairs.filter(strikes.select(usable).to_series())


def firm(pairs: pl.DataFrame) -> pl.DataFrame:
    return pairs if pairs["firm"].all() else pairs.filter("firm")


def _without_outliers(pairs: pl.DataFrame) -> pl.DataFrame:
    """Drop the pairs that miss a line of medians, which a quarter of them cannot move."""
    count = pl.len().over(term)
    place = pl.int_range(pl.len()).over(term)
    partner = pl.int_range(pl.len()) - place + (place + count // 2) % count
    slope = (gap.gather(partner) - gap) / (strike.gather(partner) - strike)
    level = pl.col("level")
    miss = pl.col("miss")
    limit = pl.max_horizontal(_OUTLIER_SHARE * strike.mean(), _OUTLIER_MISSES * miss.median())
    return (
        pairs.with_columns(slope=slope)
        .with_columns(level=gap - pl.col("slope").median().over(term) * strike)
        .with_columns(miss=(level - level.median().over(term)).abs())
        .filter((miss <= limit.over(term)) | (count < 5))
    )


def with_parity_fit(terms: pl.DataFrame, pairs: pl.DataFrame) -> pl.DataFrame:
    """Fit C − P = D (F − K) by least squares: the slope is minus the discount factor D.

    Weizmann (2007), equation 5.5. Adds the slope, the rate that it implies, and whether the
    prices are `implausible`. Where the residuals leave room for an outlier, the line is fitted
    again without any.
    """
    lines = fit_lines(pairs, "term", strike, gap)
    loose = lines.filter(pl.col("squares") > (_OUTLIER_SHARE / 2 * pl.col("mean_x")) ** 2)["term"]
    if loose.len():
        inliers = _without_outliers(pairs.filter(term.is_in(loose.implode())))
        lines = pl.concat([lines, fit_lines(inliers, "term", strike, gap)]).unique(
            "term", keep="last"
        )
    slope = pl.col("parity_slope")
    years = pl.col("years")
    is_plausible = slope.is_between(*PLAUSIBLE_SLOPE) & (pl.col("r2") >= PLAUSIBLE_FIT)
    lines = lines.select(term, "r2", parity_slope="slope")
    return terms.join(lines, on="term", how="left", maintain_order="left").with_columns(
        parity_rate=pl.when(is_plausible & (years > 0)).then(-100 * (-slope).log() / years),
        implausible=~is_plausible.fill_null(True),
    )
