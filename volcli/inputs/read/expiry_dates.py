"""`Expiration_Dates.txt`: the expiry days that win over the calendar."""

from collections.abc import Iterable
from datetime import date

import polars as pl

from volcli.inputs.read.cells import CellReader
from volcli.inputs.read.stamps import read_dates
from volcli.inputs.reading import Findings, ReaderOptions
from volcli.inputs.recognise.source import Source
from volcli.market.calendar import Calendar, month_number


def read_expiry_dates(
    sources: Iterable[Source], options: ReaderOptions, findings: Findings
) -> list[date]:
    days: list[date] = []
    for source in sources:
        for rows in CellReader.of(source, options, findings).blocks([]):
            listed = rows.drop_faulty(pl.DataFrame(read_dates(rows) | {"line": rows.cells["line"]}))
            days.extend(listed["date"])
    return days


def departures(days: Iterable[date], calendar: Calendar) -> dict[int, date]:
    """The months whose listed day is not the calendar's. Of several, the nearest is the monthly."""
    listed: dict[int, list[date]] = {}
    for day in days:
        listed.setdefault(month_number(day), []).append(day)
    nearest = {
        month: min(candidates, key=lambda day: abs(day - calendar.expiry(month)))
        for month, candidates in sorted(listed.items())
    }
    return {month: day for month, day in nearest.items() if day != calendar.expiry(month)}
