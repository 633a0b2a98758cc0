"""The one pipeline: from a chain to the volatility of every term in it."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from volcli.index import forward, strip
from volcli.index.rules import Rules
from volcli.index.terms import first_reason, number_terms, with_time, with_totals
from volcli.market.curve import rates_at

# What is kept of a term once its strikes are gone.
TERM_COLUMNS = (
    *("date", "expiry", "rate", "forward", "k0", "strikes", "value", "status"),
    *("call_less_put", "k0_price", "parity_rate", "listed", "fingerprint"),
    *("implied_rate", "truncated"),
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
    strikes, terms = number_terms(chain)
    terms = with_rate(_with_fingerprint(terms, strikes), fixings, rules)
    pairs = forward.usable_pairs(strikes, rules)
    terms = forward.with_growth(forward.with_parity_fit(terms, pairs))
    closest = forward.closest_pairs(terms, pairs, rules)
    terms = forward.with_k0(forward.with_forward(terms, closest), pairs, closest, rules)
    options = strip.out_of_the_money(strikes, terms, rules)
    return Prepared(strikes, strip.with_listing_ends(terms, options, rules), closest, options)


def valued(prepared: Prepared, rules: Rules) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The terms with a `value`, 100 σ, or the reason for none in `status`; and their strips."""
    terms, used = strip.summed(prepared.terms, strip.kept(prepared.options, rules), rules)
    terms = strip.with_variance(terms, used)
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
    return terms.with_columns(status=status, value=value), used


def strike_working(
    prepared: Prepared, terms: pl.DataFrame, used: pl.DataFrame, rules: Rules
) -> pl.DataFrame:
    """Every strike with what it contributes, and in `use` as what or why not."""
    strike, k0, is_used = pl.col("strike"), pl.col("k0"), pl.col("used").fill_null(False)
    uses = [
        ("left out: no K0", k0.is_null()),
        ("K0", is_used & (strike == k0)),
        ("put", is_used & (strike < k0)),
        ("call", is_used),
        ("left out: no price", pl.col("price").is_null()),
        ("left out: below the cut-off", pl.lit(True)),
    ]
    is_timed = pl.col("years") > 0
    return (
        prepared.strikes.select("term", "strike", "call", "put")
        .with_columns(prepared.options["price"])
        .join(
            used.with_columns(used=True), on=["term", "strike"], how="left", maintain_order="left"
        )
        .join(terms.select("term", "expiry", "k0", "years"), on="term", maintain_order="left")
        .with_columns(
            pl.when(is_timed).then("contribution"),
            price=pl.coalesce("price_right", "price"),
            use=first_reason(uses),
        )
        .drop("term", "k0", "years", "used", "price_right")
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
