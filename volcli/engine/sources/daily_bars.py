"""The underlying's bars as one row a trading day, with warnings where they are not."""

import polars as pl

from volcli.errors import VolcliError, counted, day_spans
from volcli.market.calendar import TRADING_DAYS, Calendar
from volcli.market.expressions import date_in
from volcli.models.realized.bars import LARGEST_MOVE
from volcli.models.realized.estimators import LONGEST_SPAN, with_spans


def daily_bars(bars: pl.DataFrame, calendar: Calendar, name: str) -> tuple[pl.DataFrame, list[str]]:
    """The bars with each return's `span` in trading days, and warnings that call them `name`."""
    repeated = bars["date"].filter(bars["close"].diff().eq_missing(0))
    weekends = [day for day in repeated if day.weekday() > 4]
    holidays = [day for day in repeated if day.weekday() <= 4 and calendar.is_closed(day)]
    warnings = [
        f"{name}: left out {counted(len(days), kind)} that only repeat the close before."
        for kind, days in (("weekend day", weekends), ("holiday", holidays))
        if days
    ]
    bars = bars.filter(~date_in(weekends + holidays))
    _check_daily(bars, name)
    bars = with_spans(bars, calendar)
    return bars, warnings + _gap_warnings(bars, name)


def _check_daily(bars: pl.DataFrame, name: str) -> None:
    if bars.height < 2 or bars.select(pl.col("date").diff().dt.total_days().median() > 4).item():
        raise VolcliError(
            f"{name} does not hold daily prices, and a year is taken as {TRADING_DAYS} rows. "
            "Name a daily file."
        )


def _gap_warnings(bars: pl.DataFrame, name: str) -> list[str]:
    span = pl.col("span")
    is_jump = pl.col("close").log().diff().abs() > LARGEST_MOVE
    shared = (
        "Each such return is divided among the days that it spans. If the market was shut, add "
        "them to the product's closed_days"
    )
    broken = "No estimate reaches across that"
    gaps = [
        (span.is_between(2, LONGEST_SPAN), "lacks trading days before", shared),
        (span > LONGEST_SPAN, "has a hole of a week or more before", broken),
        (is_jump, "about halves or doubles, as after a split, on", broken),
    ]
    return [
        f"{name} {fault} {counted(len(days), 'day')} ({day_spans(days)}). {effect}."
        for holds, fault, effect in gaps
        if (days := bars.filter(holds)["date"].to_list())
    ]
