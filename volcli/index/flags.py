"""The flags of each sub-index."""

from collections.abc import Collection
from datetime import date

import polars as pl

from volcli.index.frames import FLAGS
from volcli.market.calendar import Calendar
from volcli.market.expressions import date_in, has_flag, join_flags


def with_flags(
    terms: pl.DataFrame, calendar: Calendar, lost_rows: Collection[date]
) -> pl.DataFrame:
    """Add `flags`. `lost_rows` holds the days on which unreadable rows were skipped."""
    closed = [day for day in terms["date"].unique() if calendar.is_closed(day)]
    conditions = {
        "holiday": date_in(closed),
        "mostly_wings": pl.col("wing_share") > 0.5,
        "stale": pl.lit(False),
        "skipped_rows": date_in(lost_rows),
    }
    flags = [(flag, conditions.get(flag, pl.col(flag))) for flag in FLAGS]
    return terms.with_columns(flags=join_flags(flags, pl.col("value")))


def with_stale_flag(expiries: pl.DataFrame) -> pl.DataFrame:
    """Flag each value whose prices are all those that its expiry had on the day before.

    This alone looks beyond its own day, so it is set last, over the whole history.
    """
    fingerprint = pl.col("fingerprint")
    repeats = (fingerprint - fingerprint.shift().over("expiry")).abs() <= 1e-12 * fingerprint
    flags = [(flag, repeats if flag == "stale" else has_flag("flags", flag)) for flag in FLAGS]
    return expiries.with_columns(flags=join_flags(flags, pl.col("value")))
