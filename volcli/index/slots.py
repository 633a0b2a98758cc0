"""Step 7: which expiry fills which of the eight slots."""

from datetime import timedelta

import polars as pl

from volcli.index.frames import EXPIRIES, conform
from volcli.index.official import with_time
from volcli.index.rules import SLOTS, Rules
from volcli.market.calendar import FRIDAY, Calendar, listed_months
from volcli.market.terms import date_in

# How far a monthly expiry in the data may lie from the calendar's day. Weeklies lie further off.
NEAR_DUE_DAYS = (-2, 3)

day = pl.col("date")
expiry = pl.col("expiry")


def month_of(column: pl.Expr) -> pl.Expr:
    return column.dt.year().cast(pl.Int64) * 12 + column.dt.month() - 1


def _with_due(frame: pl.DataFrame, calendar: Calendar) -> pl.DataFrame:
    """Add `due`, the calendar's expiry day in each `month`."""
    months = frame["month"].unique().sort()
    due = pl.Series(map(calendar.expiry, months), dtype=pl.Date)
    return frame.with_columns(due=due.gather(months.search_sorted(frame["month"])))


def monthly_terms(terms: pl.DataFrame, calendar: Calendar) -> pl.DataFrame:
    """The terms that are their `month`'s expiry: on the calendar's day, or alone close to it."""
    offset = (expiry - pl.col("due")).dt.total_days()
    return (
        _with_due(terms.with_columns(month=month_of(expiry)), calendar)
        .filter(offset.is_between(*NEAR_DUE_DAYS))
        .filter((offset == 0) | (pl.len().over("date", "month") == 1))
        .drop("due")
    )


def _fridays(terms: pl.DataFrame, calendar: Calendar) -> pl.DataFrame:
    """The terms that expire on a Friday, or on the Thursday before a closed one."""
    fridays = [
        each
        for each in terms["expiry"].unique()
        if each.weekday() == FRIDAY
        or (each.weekday() == FRIDAY - 1 and not calendar.is_open(each + timedelta(1)))
    ]
    return terms.filter(date_in(fridays, "expiry"))


def _with_weeklies(rows: pl.DataFrame, terms: pl.DataFrame, calendar: Calendar) -> pl.DataFrame:
    """Add the Fridays that fill no slot, as `w1`, `w2` and so on, for the main index to use."""
    others = _fridays(terms, calendar).join(rows, on=["date", "expiry"], how="anti")
    named = others.with_columns(slot=pl.format("w{}", expiry.rank("ordinal").over("date")))
    return pl.concat([rows, named], how="diagonal").sort("date", "expiry", nulls_last=True)


def _by_cycle(
    terms: pl.DataFrame, days: pl.DataFrame, calendar: Calendar, rules: Rules
) -> pl.DataFrame:
    """Slots roll by the calendar alone: a day cannot know of an expiry that it no longer lists."""
    monthly = monthly_terms(
        terms if rules.expiries == "monthly" else _fridays(terms, calendar), calendar
    )
    days = _with_due(days.with_columns(month=month_of(day)), calendar).select(
        day, front=pl.col("month") + (pl.col("due") < day)
    )
    listing = pl.DataFrame(
        [
            (front, position, month)
            for front in days["front"].unique()
            for position, month in enumerate(listed_months(front, rules.cycle))
        ],
        schema=dict.fromkeys(("front", "position", "month"), pl.Int64),
        orient="row",
    )
    return (
        _with_due(days.join(listing, on="front"), calendar)
        .join(monthly, on=["date", "month"], how="left")
        .with_columns(expiry.fill_null(pl.col("due")))
    )


def _by_data(terms: pl.DataFrame, days: pl.DataFrame) -> pl.DataFrame:
    positions = pl.DataFrame({"position": range(len(SLOTS))})
    ranked = terms.with_columns(position=expiry.rank("ordinal").over("date").cast(pl.Int64) - 1)
    return days.join(positions, how="cross").join(ranked, on=["date", "position"], how="left")


def assign_slots(
    terms: pl.DataFrame, calendar: Calendar, rules: Rules, days: pl.Series | None = None
) -> pl.DataFrame:
    """One row for each slot of each of `days`, by default those that have terms."""
    every = (terms["date"] if days is None else days).unique().to_frame()
    by_cycle = rules.slots == "cycle"
    rows = _by_cycle(terms, every, calendar, rules) if by_cycle else _by_data(terms, every)
    rows = rows.sort("date", "position").with_columns(
        slot=pl.lit(pl.Series(SLOTS)).gather(pl.col("position"))
    )
    if rules.expiries == "fridays":
        rows = _with_weeklies(rows, terms, calendar)
    is_expiring = (expiry - day).dt.total_days() < rules.min_days
    absent = pl.when(is_expiring).then(pl.lit("expiring")).otherwise(pl.lit("not_listed"))
    rows = rows.with_columns(
        pl.coalesce("years", with_time(rows, rules)["years"]),
        pl.col("listed").fill_null(0),
        pl.col("status").fill_null(absent),
        pl.col("flags").fill_null(""),
    )
    return conform(rows, EXPIRIES)
