"""The days that a run is about."""

import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from volcli.errors import UsageError, quoted
from volcli.market.calendar import month_number, month_start


def _bounds(value: object) -> tuple[date, date]:
    """The first and last day of a year, a month or a day."""
    text = (value.date() if isinstance(value, datetime) else value).__str__().strip()
    match = re.fullmatch(r"((?:19|2[01])\d\d)(?:-(\d\d?)(?:-(\d\d?))?)?", text)
    try:
        if match:
            first = date(int(match[1]), int(match[2] or 1), int(match[3] or 1))
            after = month_start(month_number(first) + (1 if match[2] else 12))
            return first, first if match[3] else after - timedelta(1)
    except ValueError:
        pass
    raise UsageError(
        f"{quoted(text)} is not a year, a month or a day. Write 2004, 2004-04 or 2004-04-29."
    )


@dataclass(frozen=True)
class Period:
    first: date = date.min
    last: date = date.max

    @classmethod
    def of(cls, start: object = None, end: object = None) -> "Period":
        if start is None:
            return cls() if end is None else cls(last=_bounds(end)[1])
        period = cls(_bounds(start)[0], _bounds(start if end is None else end)[1])
        if period.last < period.first:
            raise UsageError(f"The end, {end}, lies before the start, {start}. Swap them.")
        return period

    def __contains__(self, day: date) -> bool:
        return self.first <= day <= self.last

    def has_month(self, year: int, month: int) -> bool:
        return month_number(self.first) <= year * 12 + month - 1 <= month_number(self.last)

    def __str__(self) -> str:
        if self.first == date.min:
            return "any day" if self.last == date.max else f"the days up to {self.last}"
        return str(self.first) if self.first == self.last else f"{self.first} to {self.last}"
