"""The rate curve: from fixings by date and tenor to a rate for any day and horizon."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import polars as pl

FIXINGS = pl.Schema({"date": pl.Date(), "tenor": pl.Float64(), "rate": pl.Float64()})


@dataclass(frozen=True)
class WithKeptCurves:
    """Fixings, and for some days a curve of their own that serves no other day."""

    fixings: pl.DataFrame
    curves: pl.DataFrame


Fixings = pl.DataFrame | WithKeptCurves | float
"""Frames of `FIXINGS`, or one flat rate."""


def flat_fixings(days: pl.Series, rate: float) -> pl.DataFrame:
    return days.unique().to_frame("date").with_columns(tenor=1.0, rate=float(rate))


def rates_at(
    horizons: pl.DataFrame,
    fixings: Fixings,
    *,
    tail: Literal["flat", "linear"] = "flat",
    max_age: int = 7,
) -> pl.DataFrame:
    """Add `rate`, in per cent, to rows of `date` and `days`, with the fixings that it lies between.

        r(T) = r(Tk) + (T − Tk) (r(Tk+1) − r(Tk)) / (Tk+1 − Tk)        Lyons (2005), equation 22

    Each tenor takes its latest fixing at most `max_age` days old. The curve is flat before the
    first tenor, and past the last as `tail` says. A day with no fixing gets null.
    """
    if isinstance(fixings, WithKeptCurves):
        kept = rates_at(horizons, fixings.curves, tail=tail, max_age=0)
        fixed = rates_at(horizons, fixings.fixings, tail=tail, max_age=max_age)
        return fixed.update(kept.select("rate"))
    if not isinstance(fixings, pl.DataFrame):
        fixings = flat_fixings(horizons["date"], fixings)
    tenor = pl.col("tenor")
    rate = pl.col("rate")
    first, last = (horizons["date"].min() or date.max), (horizons["date"].max() or date.min)
    recent = fixings.filter(
        pl.col("date").is_between(pl.lit(first) - pl.duration(days=max_age), pl.lit(last))
    )
    points = (
        horizons.select(pl.col("date").unique().sort())
        .join(recent.select(tenor.unique().sort()), how="cross", maintain_order="left_right")
        .join_asof(
            recent.sort("date").with_columns(fixed_on="date"),
            on="date",
            by="tenor",
            tolerance=f"{max_age}d",
            check_sortedness=False,
        )
        .drop_nulls("rate")
    )
    same_day = pl.col("date") == pl.col("date").shift(-1)
    slope = pl.when(same_day).then((rate.shift(-1) - rate) / (tenor.shift(-1) - tenor))
    segments = points.with_columns(
        slope=(slope.fill_null(slope.shift()) if tail == "linear" else slope).fill_null(0.0),
        next_tenor=pl.when(same_day).then(tenor.shift(-1)),
        # A day's first segment also serves the horizons before its tenor.
        start=pl.when(pl.col("date").is_first_distinct()).then(float("-inf")).otherwise(tenor),
    )
    return (
        horizons.with_row_index("row")
        .sort("days")
        .join_asof(segments, left_on="days", right_on="start", by="date", check_sortedness=False)
        .sort("row")
        .with_columns(rate=rate + pl.col("slope") * (pl.col("days") - tenor).clip(0.0))
        .drop("row", "slope", "start")
    )
