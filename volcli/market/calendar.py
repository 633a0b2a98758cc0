"""Trading days and monthly expiry days."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cache
from typing import Literal

Exchange = Literal["eurex", "nyse", "weekdays"]
FRIDAY = 4
TRADING_DAYS = 252


def month_number(day: date) -> int:
    """Months since year 0, so that months can be added and compared."""
    return day.year * 12 + day.month - 1


def month_start(month: int) -> date:
    return date(month // 12, month % 12 + 1, 1)


def easter(year: int) -> date:
    """Easter Sunday, by the Gregorian algorithm of Meeus, Jones and Butcher."""
    golden = year % 19
    century, rest = divmod(year, 100)
    lunar = (century - (century + 8) // 25 + 1) // 3
    epact = (19 * golden + century - century // 4 - lunar + 15) % 30
    weekday = (32 + 2 * (century % 4) + 2 * (rest // 4) - epact - rest % 4) % 7
    correction = (golden + 11 * epact + 22 * weekday) // 451
    return date(year, 3, 22) + timedelta(epact + weekday - 7 * correction)


@cache
def _holidays(exchange: Exchange, year: int) -> frozenset[date]:
    if exchange == "weekdays":
        return frozenset()
    if exchange == "nyse":
        from holidays import financial_holidays

        return frozenset(financial_holidays("NYSE", years=year))
    fixed = [(1, 1), (5, 1), (12, 24), (12, 25), (12, 26), (12, 31)]
    movable = [easter(year) - timedelta(2), easter(year) + timedelta(1)]
    return frozenset([date(year, month, day) for month, day in fixed] + movable)


@dataclass(frozen=True)
class Calendar:
    """An exchange's closed days, with further ones and with expiry days that a file lists."""

    exchange: Exchange = "eurex"
    closed: frozenset[date] = frozenset()
    expiries: Mapping[int, date] = field(default_factory=dict)

    def is_open(self, day: date) -> bool:
        return (
            day.weekday() <= FRIDAY
            and day not in self.closed
            and day not in _holidays(self.exchange, day.year)
        )

    def trading_days(self, first: date, last: date) -> list[date]:
        days = (first + timedelta(offset) for offset in range((last - first).days + 1))
        return [day for day in days if self.is_open(day)]

    def expiry(self, month: int) -> date:
        """The listed day, else the third Friday or the trading day before it."""
        if month in self.expiries:
            return self.expiries[month]
        fifteenth = month_start(month).replace(day=15)
        day = fifteenth + timedelta((FRIDAY - fifteenth.weekday()) % 7)
        while not self.is_open(day):
            day -= timedelta(1)
        return day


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
