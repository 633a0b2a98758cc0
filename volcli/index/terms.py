"""Terms: the chain of one expiry on one day.

Steps work on two frames: one with a row per strike, and `terms` with a row per term. The
column `term` is the row number in `terms`, and strikes stay sorted by it throughout. That
makes every aggregation a pass over slices, and its result independent of the other terms.
"""

from collections.abc import Iterable
from datetime import time

import polars as pl

from volcli.index.rules import Rules

DAYS_IN_YEAR = 365
SECONDS_IN_DAY = 86_400

# Absorbs binary rounding where a rule compares decimal prices or strikes.
EPSILON = 1e-9


def number_terms(chain: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Split a chain, sorted by date, expiry and strike, into its strikes and its terms."""
    day = pl.col("date")
    expiry = pl.col("expiry")
    starts = chain.select(day.ne_missing(day.shift()) | expiry.ne_missing(expiry.shift()))["date"]
    strikes = chain.drop("date", "expiry").with_columns(term=starts.cum_sum() - 1)
    terms = chain.select("date", "expiry", *{"evening"} & {*chain.columns}).filter(starts)
    evening = pl.col("evening") > 0 if "evening" in chain else pl.lit(False)
    return strikes, terms.with_columns(evening=evening).with_row_index("term")


def with_totals(terms: pl.DataFrame, strikes: pl.DataFrame, /, **totals: pl.Expr) -> pl.DataFrame:
    """Add aggregates over each term's strikes; null for a term with none."""
    grouped = strikes.rechunk().set_sorted("term").group_by("term").agg(**totals)
    return terms.join(grouped, on="term", how="left", maintain_order="left")


def of_term(terms: pl.DataFrame, name: str) -> pl.Expr:
    """A column of `terms`, as seen from each strike."""
    return pl.lit(terms[name]).gather(pl.col("term"))


def _seconds(clock: time) -> int:
    return clock.hour * 3600 + clock.minute * 60 + clock.second


def with_time(terms: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """Add wall-clock time from the snapshot to the expiry, in `days` and `years` of 365 days."""
    whole_days = (pl.col("expiry") - pl.col("date")).dt.total_days()
    gap = _seconds(rules.expiry_time) - _seconds(rules.snapshot_time)
    later = _seconds(rules.evening_time) - _seconds(rules.expiry_time)
    delay = pl.col("evening").fill_null(False).cast(pl.Int64) * later if "evening" in terms else 0
    days = (whole_days * SECONDS_IN_DAY + gap + delay) * (1 / SECONDS_IN_DAY)
    return terms.with_columns(
        days=days, years=days * (1 / DAYS_IN_YEAR), expiring=whole_days < rules.min_days
    )


def first_reason(reasons: Iterable[tuple[str, pl.Expr]]) -> pl.Expr:
    """The name of the first condition that holds, else `ok`."""
    named = [pl.when(condition).then(pl.lit(name)) for name, condition in reasons]
    return pl.coalesce(*named, pl.lit("ok"))


def joined_flags(flags: Iterable[tuple[str, pl.Expr]], value: pl.Expr) -> pl.Expr:
    """The names of the conditions that hold, joined by commas; none where `value` is null."""
    named = [pl.when(holds & value.is_not_null()).then(pl.lit(name)) for name, holds in flags]
    return pl.concat_str(named, separator=",", ignore_nulls=True)


def has_flag(column: str, flag: str) -> pl.Expr:
    return pl.col(column).str.contains(flag, literal=True)
