from datetime import date, timedelta

from tests.support import oracle
from volcli.market.calendar import Calendar, listed_months, month_number


def test_closed_days_are_those_of_quantlib():
    days = [date(1990, 1, 1) + timedelta(offset) for offset in range(70 * 365)]
    assert [day for day in days if Calendar().is_open(day) != oracle.is_open(day)] == []


def test_expiries_and_listing_cycle_agree_with_the_plain_oracle():
    for day in (date(year, month, 1) for year in (2000, 2003, 2008) for month in range(1, 13)):
        months = listed_months(month_number(day), (3, 3, 2))
        assert [Calendar().expiry(month) for month in months] == oracle.slot_expiries(day)


def test_a_further_closed_day_moves_the_expiry_and_a_listed_day_wins():
    may = month_number(date(2004, 5, 1))
    assert Calendar(closed=frozenset([date(2004, 5, 21)])).expiry(may) == date(2004, 5, 20)
    assert Calendar(expiries={may: date(2004, 5, 19)}).expiry(may) == date(2004, 5, 19)
