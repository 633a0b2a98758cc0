"""Which of an underlying's daily prices are real."""

from datetime import date

import polars as pl

from volcli.market.calendar import Calendar
from volcli.market.expressions import date_in

# A close is a slip if its logarithm is this far from the median of the closes round it. A crash is
# no slip, since prices stay down: 19 October 1987 is within 0.1 of that median.
_SLIP = 0.3
_NEIGHBOURS = 11

# A move this large is a change of units or a split. So is a bar's range, far beyond its move.
LARGEST_MOVE = 0.65

# A coincidence on this share of the days round a bar is the way that the file was filled.
_HABIT = 0.7

# An official close, from an auction, can lie a little outside the day's traded range.
_OUTSIDE = 0.0025

# In rows, with two weekends.
_LONGEST_HOLIDAY = 11

opening, high, low, close = (pl.col(name) for name in ("open", "high", "low", "close"))


def _is_habit(holds: pl.Expr, share: float = _HABIT) -> pl.Expr:
    """Whether a condition is usual on the days just before or just after each bar."""
    marks = holds.fill_null(False).cast(pl.Float64)
    before = marks.rolling_mean(_NEIGHBOURS)
    return (pl.max_horizontal(before, before.shift(1 - _NEIGHBOURS)) >= share).fill_null(False)


def _is_slip() -> pl.Expr:
    level = close.log()
    distance = (level - level.rolling_median(_NEIGHBOURS, center=True, min_samples=1)).abs()
    # The last bars cannot show that they stay down.
    is_recent = pl.int_range(pl.len()) >= pl.len() - _NEIGHBOURS // 2
    return distance > pl.when(is_recent).then(LARGEST_MOVE).otherwise(_SLIP)


def _is_filler(bars: pl.DataFrame, calendar: Calendar) -> pl.Expr:
    """Whether a bar is flat, and repeats the close before or falls on a closed day.

    Among flat bars that move, the file has only closes, and flatness says nothing. Nor does
    any holiday last for weeks.
    """
    is_flat = (high == low) & (high == close) & (opening == close).fill_null(True)
    repeats = close == close.shift()
    is_brief = pl.len().over(is_flat.rle_id()) <= _LONGEST_HOLIDAY
    stands_out = is_flat & is_brief & ~_is_habit(is_flat & ~repeats, _HABIT / 2)
    closed = [day for day in bars.filter(stands_out)["date"] if calendar.is_closed(day)]
    return stands_out & (repeats | date_in(closed))


def _faults() -> list[tuple[str, pl.Expr, tuple[str, ...]]]:
    """Each fault in words, where it holds, and the prices that it makes unusable."""
    bar = ("open", "high", "low")
    ends = (opening, close)
    no_range = high == low
    is_body = (high == pl.max_horizontal(ends)) & (low == pl.min_horizontal(ends))
    outside = pl.max_horizontal(close / high, low / close) - 1
    open_outside = pl.max_horizontal(opening / high, low / opening) - 1
    return [
        (
            "a price of zero or a high below the low",
            pl.any_horizontal(pl.col(bar) <= 0) | (high < low),
            bar,
        ),
        ("a range that cannot be", (high / low).log() > LARGEST_MOVE, bar),
        ("no range at all", no_range, bar),
        ("a range that is only that of the open and the close", is_body & _is_habit(is_body), bar),
        (
            "a close outside their range, as when only the range is adjusted",
            (outside > _OUTSIDE) | _is_habit(outside > 1e-4, 0.35),
            bar,
        ),
        ("an open outside their range", open_outside > _OUTSIDE, ("open",)),
        *(
            (f"an open that is copied from {whose} close", same & _is_habit(same), ("open",))
            for whose, same in (
                ("the day's", opening == close),
                ("the previous", opening == close.shift()),
            )
        ),
    ]


def real_bars(
    bars: pl.DataFrame, calendar: Calendar
) -> tuple[pl.DataFrame, list[tuple[str, str, list[date]]]]:
    """`bars`, oldest first, without what is not real; and each fault, its effect and its days.

    A bad close takes its day along, as does a bar that only fills a holiday. A bad open or range
    becomes null, and with it the estimates that need it.
    """
    found = []
    for words, is_bad in (
        ("a close of zero or less", close <= 0),
        ("a close far from those round it", _is_slip()),
        ("one price all day, as when a holiday is filled in", _is_filler(bars, calendar)),
    ):
        marks = bars.select(is_bad.fill_null(False)).to_series()
        found.append((words, "They were left out", bars["date"].filter(marks).to_list()))
        bars = bars.filter(~marks)
    for words, is_bad, names in _faults():
        marks = bars.select(is_bad.fill_null(False) & pl.col(names[-1]).is_not_null()).to_series()
        needed = "an open" if names == ("open",) else "a range"
        found.append(
            (
                words,
                f"Estimates that need {needed} are null there",
                bars["date"].filter(marks).to_list(),
            )
        )
        bars = bars.with_columns(pl.when(~marks).then(pl.col(names)))
    return bars, [each for each in found if each[2]]
