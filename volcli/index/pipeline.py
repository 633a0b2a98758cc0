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


def finish(prepared: Prepared, rules: Rules) -> pl.DataFrame:
    """Sum each strip into a `value`, 100 σ, or give the reason for none in `status`."""
    terms = strip.with_variance(prepared.terms, strip.kept_strip(prepared.options, rules))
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
    return terms.with_columns(
        status=status, value=pl.when(status == "ok").then(100 * variance.sqrt())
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
            terms = finish(prepared, settings[numbers[0]]).select(TERM_COLUMNS)
            results += [terms.with_columns(setting=pl.lit(n, pl.UInt16)) for n in numbers]
    return pl.concat(results)
