"""Trading days, half days and monthly expiry days."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from functools import cache, cached_property
from typing import Literal

from dateutil.easter import easter

FRIDAY = 4
TRADING_DAYS = 252

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday")
ORDINALS = ("first", "second", "third", "fourth", "last")
EXPIRY_DAYS = tuple(f"{ordinal} {weekday}" for weekday in WEEKDAYS for ordinal in ORDINALS)

# On New York's half days: when index options stop trading, and when evening roots settle.
HALF_DAY_CLOSE = time(13, 15)
HALF_DAY_EXPIRY = time(13)

Shift = Literal["before", "after"]
LocalHolidays = Literal["germany", "euro-area", "switzerland"]

_NEW_YORK = ("nyse", "xnys", "xnas")


def month_number(day: date) -> int:
    """Months since year 0, so that months can be added and compared."""
    return day.year * 12 + day.month - 1


def month_start(month: int) -> date:
    return date(month // 12, month % 12 + 1, 1)


@cache
def _holidays(exchange: str, year: int) -> frozenset[date]:
    if exchange == "weekdays":
        return frozenset()
    if exchange == "eurex":
        fixed = [(1, 1), (5, 1), (12, 24), (12, 25), (12, 26), (12, 31)]
        movable = [easter(year) - timedelta(2), easter(year) + timedelta(1)]
        return frozenset([date(year, month, day) for month, day in fixed] + movable)
    from holidays import financial_holidays

    return frozenset(financial_holidays(exchange.upper(), years=year))


@cache
def _half_days(year: int) -> frozenset[date]:
    from holidays import financial_holidays

    return frozenset(financial_holidays("NYSE", years=year, categories=("half_day",)))


@cache
def _local_holidays(place: LocalHolidays | None, year: int) -> frozenset[date]:
    """The further days on which an underlying market was shut, so that its index has no value."""
    ascension, whit_monday, corpus_christi = (easter(year) + timedelta(n) for n in (39, 50, 60))
    match place:
        case "switzerland":
            days = dict.fromkeys([date(year, 1, 2), ascension, whit_monday, date(year, 8, 1)], True)
        case "germany":
            days = {
                ascension: year == 1999,
                corpus_christi: year == 1999,
                whit_monday: year in (1999, 2007) or 2015 <= year <= 2021,
                date(year, 10, 3): year == 2000 or 2014 <= year <= 2021,
                date(year, 10, 31): year == 2017,
            }
        case "euro-area":
            days = {ascension: year == 1999, whit_monday: year in (1999, 2007, 2015)}
        case None:
            days = {}
    return frozenset(day for day, was_shut in days.items() if was_shut)


@dataclass(frozen=True)
class Calendar:
    """An exchange's closed days and its rule for expiries, with the days that a file lists."""

    exchange: str = "eurex"
    closed: frozenset[date] = frozenset()
    expiries: Mapping[int, date] = field(default_factory=dict)
    local_holidays: LocalHolidays | None = None
    expiry_day: str = "third friday"
    expiry_shift: Shift = "before"

    def is_closed(self, day: date) -> bool:
        """Whether there can be no prices. On a local holiday, Eurex may still have listed some."""
        return (
            day.weekday() > FRIDAY
            or day in self.closed
            or day in _holidays(self.exchange, day.year)
        )

    def is_open(self, day: date) -> bool:
        """Whether there should be prices."""
        return not (self.is_closed(day) or day in _local_holidays(self.local_holidays, day.year))

    def is_half_day(self, day: date) -> bool:
        return self.exchange.lower() in _NEW_YORK and day in _half_days(day.year)

    def trading_days(self, first: date, last: date) -> list[date]:
        days = (first + timedelta(offset) for offset in range((last - first).days + 1))
        return [day for day in days if self.is_open(day)]

    def next_open(self, day: date, step: int = 1) -> date:
        """The trading day after `day`, or before it with a `step` of −1."""
        day += timedelta(step)
        while not self.is_open(day):
            day += timedelta(step)
        return day

    @property
    def expiry_weekday(self) -> int:
        return WEEKDAYS.index(self.expiry_day.split()[1])

    def shifted(self, day: date) -> date:
        """Move an expiry that is due on `day` off closed days.

        A weekend date means the day before.
        """
        step = 1 if self.expiry_shift == "after" and day.weekday() <= FRIDAY else -1
        while self.is_closed(day):
            day += timedelta(step)
        return day

    def expiry(self, month: int) -> date:
        """A month's expiry: the listed day, else the rule's, moved off a holiday."""
        if month not in self._known_expiries:
            self._known_expiries[month] = self._expiry_by_rule(month)
        return self._known_expiries[month]

    @cached_property
    def _known_expiries(self) -> dict[int, date]:
        return dict(self.expiries)

    def _expiry_by_rule(self, month: int) -> date:
        ordinal = ORDINALS.index(self.expiry_day.split()[0])
        is_last = ORDINALS[ordinal] == "last"
        week = (
            month_start(month + 1) - timedelta(7)
            if is_last
            else month_start(month) + timedelta(7 * ordinal)
        )
        return self.shifted(week + timedelta((self.expiry_weekday - week.weekday()) % 7))

    def contract_month(self, expiry: date) -> int:
        """The month whose expiry day lies nearest. A holiday can move one into another month."""
        month = month_number(expiry)
        return min((month, month - 1, month + 1), key=lambda each: abs(self.expiry(each) - expiry))

    def front_month(self, day: date) -> int:
        """The first month whose expiry is on or after `day`."""
        return next(
            month for month in itertools.count(month_number(day) - 1) if self.expiry(month) >= day
        )

    def is_weekly_expiry(self, day: date) -> bool:
        """Whether `day` is the rule's weekday, or stands in for it in a week with a holiday."""
        behind = day - timedelta((day.weekday() - self.expiry_weekday) % 7)
        return day in (behind, self.shifted(behind), self.shifted(behind + timedelta(7)))


def listed_months(front: int, cycle: tuple[int, ...]) -> list[int]:
    """The months listed from `front` on: so many monthly, quarterly, half-yearly and yearly."""
    months: list[int] = []
    month = front
    for count, step in zip(cycle, (1, 3, 6, 12), strict=False):
        for _ in range(count):
            month += -(month + 1) % step
            months.append(month)
            month += 1
    return months
