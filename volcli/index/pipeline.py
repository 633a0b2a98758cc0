"""The one pipeline: from a chain to the volatility of every term in it."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from volcli.index import forward, strip
from volcli.index.quotes import priced, with_futures
from volcli.index.rules import Rules
from volcli.index.terms import first_reason, number_terms, with_time, with_totals
from volcli.market.curve import rates_at

# What is kept of a term once its strikes are gone.
TERM_COLUMNS = (
    *("date", "expiry", "rate", "forward", "k0", "strikes", "value", "status"),
    *("call_less_put", "k0_price", "parity_rate", "listed", "fingerprint"),
    *("wing_share", "evening", "implied_rate", "truncated", "spike", "repaired", "filled"),
)


@dataclass(frozen=True)
class Prepared:
    """The steps that come before the cut-off, which settings of a sweep can share."""

    strikes: pl.DataFrame
    terms: pl.DataFrame
    closest: pl.DataFrame
    options: pl.DataFrame


def with_rate(terms: pl.DataFrame, fixings: pl.DataFrame | float, rules: Rules) -> pl.DataFrame:
    timed = with_time(terms, rules)
    return rates_at(timed, fixings, tail=rules.rate_tail, max_age=rules.fixing_age)


def _with_fingerprint(terms: pl.DataFrame, strikes: pl.DataFrame) -> pl.DataFrame:
    """Add one number that moves when any price does, to tell a repeated day from a new one.

    It is arithmetic, since Polars' hashes change between its releases and this one is stored.
    """
    mixed = pl.col("call").fill_null(0.0) + 2**0.5 * pl.col("put").fill_null(0.0)
    marked = strikes.select("term", mark=mixed * pl.col("strike").sqrt())
    return with_totals(terms, marked, listed=pl.len(), fingerprint=pl.col("mark").sum())


def prepare(chain: pl.DataFrame, fixings: pl.DataFrame | float, rules: Rules) -> Prepared:
    """Find each term's time, rate, forward, K0 and out-of-the-money prices.

    `chain` has `date`, `expiry`, `strike`, `call` and `put`, sorted and unique by the first three.
    """
    strikes, terms = number_terms(with_futures(priced(chain, rules)))
    terms = with_rate(_with_fingerprint(terms, strikes), fixings, rules)
    pairs = forward.usable_pairs(strikes, rules)
    firm = pairs if pairs["firm"].all() else pairs.filter("firm")
    terms = forward.with_growth(forward.with_parity_fit(terms, firm))
    closest = forward.closest_pairs(terms, firm, rules)
    terms = forward.with_forward(terms, closest)
    nearest = closest
    if rules.method == "at-the-money":
        from volcli.index.at_the_money import with_wide_forward

        terms, closest = with_wide_forward(terms, firm, strikes)
    terms = forward.with_k0(terms, pairs, nearest, rules)
    options = strip.out_of_the_money(strikes, terms, rules)
    return Prepared(strikes, strip.with_listing_ends(terms, options, rules), closest, options)


def _contributions(prepared: Prepared, rules: Rules) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The terms with an `adjustment`, and the strikes used with their `contribution` to σ².

    The other methods load on demand, as NumPy and SciPy take longer than a whole sum.
    """
    terms = prepared.terms.with_columns(repaired=False, filled=False)
    options = prepared.options
    if rules.method == "at-the-money":
        from volcli.index.at_the_money import weighted

        return weighted(terms, prepared.strikes, rules)
    if rules.method == "spline":
        from volcli.index import spline

        options = spline.narrowed(options, prepared.strikes, terms)
        return spline.integrated(terms, strip.kept(options, rules), rules)
    if rules.method == "smooth":
        from volcli.index import smooth

        return smooth.integrated(terms, strip.kept(options, rules))
    if rules.fill != "none":
        from volcli.index.fill import filled

        options, terms = filled(options, prepared.strikes, terms, rules)
        terms = strip.with_listing_ends(terms, options, rules)
    return strip.summed(terms, strip.kept(options, rules))


def valued(prepared: Prepared, rules: Rules) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The terms with a `value`, 100 σ, or the reason for none in `status`; and their strips."""
    terms, used = _contributions(prepared, rules)
    terms = strip.with_variance(terms, used, rules)
    variance = pl.col("variance")
    status = first_reason(
        [
            ("expiring", pl.col("expiring")),
            ("implausible_prices", pl.col("implausible")),
            ("no_forward", pl.col("forward").is_null()),
            ("too_few_strikes", variance.is_null()),
            ("negative_variance", (variance <= 0) | ~variance.is_finite()),
        ]
    )
    value = pl.when(status == "ok").then(100 * variance.sqrt())
    wings = pl.when((status == "ok") & (rules.method == "smooth")).then(
        pl.col("adjustment") / variance
    )
    return terms.with_columns(status=status, value=value, wing_share=wings), used


def strike_working(
    prepared: Prepared, terms: pl.DataFrame, used: pl.DataFrame, rules: Rules
) -> pl.DataFrame:
    """Every strike with what it contributes, and in `use` as what or why not."""
    strike = pl.col("strike")
    k0 = pl.col("k0")
    is_used = pl.col("used").fill_null(False)
    uses = [
        ("left out: no K0", k0.is_null()),
        ("filled", is_used & pl.col("price").is_null() & (rules.fill != "none")),
        ("call and put", is_used & (rules.method == "at-the-money")),
        ("left out: not at the money", pl.lit(rules.method == "at-the-money")),
        ("K0", is_used & (strike == k0)),
        ("put", is_used & (strike < k0)),
        ("call", is_used),
        ("left out: no price", pl.col("price").is_null()),
        ("left out: no bid, or beyond two", pl.col("unbid")),
        ("left out: below the cut-off", pl.col("price") < rules.cutoff),
        ("left out: no curve through it", pl.lit(True)),
    ]
    is_timed = pl.col("years") > 0
    return (
        prepared.strikes.select("term", "strike", "call", "put")
        .with_columns(*prepared.options["price", "unbid"])
        .join(used.with_columns(used=True), on=["term", "strike"], how="full", coalesce=True)
        .sort("term", "strike")
        .join(terms.select("term", "expiry", "k0", "years"), on="term", maintain_order="left")
        .with_columns(
            pl.when(is_timed).then("contribution"),
            price=pl.coalesce("price_right", "price"),
            use=first_reason(uses),
        )
        .drop("term", "k0", "years", "used", "unbid", "price_right")
    )


def term_values(
    chain: pl.DataFrame, fixings: pl.DataFrame | float, settings: Sequence[Rules]
) -> pl.DataFrame:
    """Every term under every one of `settings`, numbered in the column `setting`."""
    alike: dict[Rules, dict[float, list[int]]] = {}
    for number, rules in enumerate(settings):
        shared = rules.model_copy(update={"cutoff": 0.0, "target_days": 1})
        alike.setdefault(shared, {}).setdefault(rules.cutoff, []).append(number)
    results = []
    for shared, cutoffs in alike.items():
        prepared = prepare(chain, fixings, shared)
        for numbers in cutoffs.values():
            terms = valued(prepared, settings[numbers[0]])[0].select(TERM_COLUMNS)
            results += [terms.with_columns(setting=pl.lit(n, pl.UInt16)) for n in numbers]
    return pl.concat(results)
