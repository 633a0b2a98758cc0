"""Which of a day's prices stand for it, and when they were taken."""

from collections.abc import Mapping
from datetime import date, time

import polars as pl

from volcli.index.frames import CHAIN_KEY, NO_STAMP
from volcli.index.rules import Rules
from volcli.index.snapshots.feeds import STRIKE_KEY, carry_forward, classify, latest_by
from volcli.market.calendar import HALF_DAY_CLOSE, Calendar
from volcli.market.expressions import date_in, seconds_of

HOUR = 3600

TIMINGS = {
    "close": "the product's snapshot time",
    "half_day": "the close of a half day",
    "stamp": "the stamp of the quotes",
    "after_close": "the snapshot time, since the stamp is later",
    "set": "the snapshot time that was set, which beats a lone stamp",
    "settlement": "the snapshot time, to which settlement prices belong",
    "early_settlement": "the snapshot time, though the settlements are stamped hours before",
    "snapshots": "the closing one of several snapshots",
    "stream": "the close of a stream of changes",
    "moment": "the moment that was asked for",
}

stamp = pl.col("stamp")
close = pl.col("close")


def on_half_days(
    days: pl.Series, calendar: Calendar, usual: pl.Expr | float, latest: time
) -> pl.Expr:
    """A time of day in seconds, which on a half day is no later than `latest`."""
    half = [day for day in days.unique().drop_nulls() if calendar.is_half_day(day)]
    limit = pl.when(date_in(half, days.name)).then(seconds_of(latest))
    return pl.min_horizontal(usual, limit)


def closing_time(days: pl.Series, rules: Rules, calendar: Calendar) -> pl.Expr:
    return on_half_days(days, calendar, seconds_of(rules.snapshot_time), HALF_DAY_CLOSE)


def _is_settlement(chain: pl.DataFrame, rules: Rules) -> pl.Expr:
    return pl.any_horizontal(pl.col("call", "put").is_not_null()).any() & (
        rules.prices == "settlement"
    )


def _timings(chain: pl.DataFrame, kinds: Mapping[date, str], rules: Rules) -> pl.DataFrame:
    """Each day's `chosen` stamp, the `clock` that T runs from, and the `timing` behind that."""
    kind = pl.col("kind")
    chosen = pl.col("chosen")
    days = chain.group_by("date").agg(
        close.first(),
        first=stamp.min(),
        last=stamp.max(),
        from_close=stamp.filter(stamp >= close).min(),
        is_settlement=_is_settlement(chain, rules),
    )
    days = days.with_columns(kind=pl.Series([kinds[day] for day in days["date"]], dtype=pl.String))
    by_close = pl.min_horizontal("last", close)
    days = days.with_columns(
        chosen=pl.when(kind == "snapshots").then(pl.coalesce("from_close", "last"))
        .when((kind == "stream") & (pl.col("first") <= close)).then(by_close)
        .otherwise("last")
    )  # fmt: skip
    is_early = (pl.col("first") == chosen) & (chosen < close - 2 * HOUR)
    timing = (
        pl.when(kind != "lone").then(kind)
        .when(not rules.use_stamps).then(pl.lit("set"))
        .when(pl.col("is_settlement") & is_early).then(pl.lit("early_settlement"))
        .when("is_settlement").then(pl.lit("settlement"))
        .when(chosen > close).then(pl.lit("after_close"))
        .otherwise(pl.lit("stamp"))
    )  # fmt: skip
    is_stamped = timing.is_in(["snapshots", "stream", "stamp"])
    clock = pl.when(is_stamped).then(pl.min_horizontal(chosen, close)).otherwise(close)
    return days.select("date", kind, chosen, clock=clock, timing=timing)


def closing_prices(
    chain: pl.DataFrame, rules: Rules, calendar: Calendar
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A stamped chain with one row for each strike of a day; and each day's `clock` and `timing`.

    Of several snapshots, the one at the snapshot time is taken, else the first after it, else the
    last before it. Rows without a stamp belong to the snapshot time.
    """
    stamped_days = chain.filter(stamp != NO_STAMP)["date"].unique()
    plain = chain.filter(~date_in(stamped_days)).drop("stamp")
    rows = chain.filter(date_in(stamped_days))
    rows = rows.with_columns(close=closing_time(stamped_days, rules, calendar))
    if (rows["stamp"] == NO_STAMP).any():
        rows = rows.with_columns(stamp=pl.when(stamp == NO_STAMP).then(close).otherwise(stamp))
        rows = rows.sort(CHAIN_KEY)
    rows, kinds = classify(rows, rules.feed)
    days = _timings(rows, kinds, rules)
    rows = rows.drop("close").join(days["date", "kind", "chosen"], on="date")
    is_taken = (
        pl.when(pl.col("kind") == "snapshots")
        .then(stamp == pl.col("chosen"))
        .otherwise(stamp <= pl.col("chosen"))
    )
    taken = rows.filter(is_taken)
    streams = carry_forward(taken.filter(kind="stream").drop("kind", "chosen")).unique(
        STRIKE_KEY, keep="last"
    )
    snapshots = taken.filter(pl.col("kind") != "stream").drop("kind", "chosen")
    merged = latest_by(snapshots, STRIKE_KEY)
    chain = pl.concat([plain, merged, streams], how="diagonal").drop("stamp").sort(STRIKE_KEY)
    return chain, days["date", "clock", "timing"]
