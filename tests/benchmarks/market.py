"""A seeded market whose long expiries are truncated: `market.py FOLDER FIRST LAST STEP`."""

import sys
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from volcli.engine.sources.discovery import EXPIRY_FILE
from volcli.inputs.tables.files import SYNTHETIC_MARK
from volcli.market import black, synthetic
from volcli.market.calendar import Calendar, month_number
from volcli.store import sample as files

SEED = 1
LOWEST, HIGHEST = 0.6, 1.4
# From the prices at 17:30 to the expiry at 13:00.
GAP_DAYS = -4.5 / 24
# SSVI allows no arbitrage while CURVATURE (1 + |SKEW|) is at most 2.
SKEW, CURVATURE = -0.7, 1.0


def trading_days(first, last):
    return Calendar().trading_days(date(first, 1, 1), date(last, 12, 31))


def terms(days):
    bars = synthetic.underlying(synthetic.LISTINGS["ODAX"], days, SEED)
    return synthetic.terms(bars, Calendar(), synthetic.fixings(days, 0), GAP_DAYS)


def with_strikes(rows, step):
    apart = pl.when(pl.col("years") > 1).then(2 * step).otherwise(step)
    lowest = (LOWEST * pl.col("close") / apart).ceil() * apart
    strikes = pl.int_ranges(lowest.cast(int), (HIGHEST * pl.col("close")).cast(int) + 1, apart)
    return rows.with_columns(strike=strikes).explode("strike")


def deviation(moneyness, at_the_money):
    """σ √T on the SSVI surface, from ln(K/F) and the total variance at the money."""
    x = CURVATURE * moneyness / np.sqrt(at_the_money * (1 + at_the_money))
    return np.sqrt(at_the_money / 2 * (1 + SKEW * x + np.sqrt((x + SKEW) ** 2 + 1 - SKEW**2)))


def chain(rows, step):
    """The terms' `date`, `expiry`, `strike`, `call` and `put`."""
    rows = with_strikes(rows, step)
    forward, strike, growth, variance, years = (
        rows[name].to_numpy() for name in ("forward", "strike", "growth", "true_variance", "years")
    )
    deviations = deviation(np.log(strike / forward), variance * years)
    prices = {
        side: (black.price(forward, strike, deviations, sign) / growth).round(1)
        for side, sign in (("call", 1), ("put", -1))
    }
    floored = {side: np.maximum(each, synthetic.TICK) for side, each in prices.items()}
    return rows.select("date", "expiry", "strike").with_columns(**floored)


def write(folder, days, step):
    folder.mkdir()
    (folder / SYNTHETIC_MARK).touch()
    months = range(month_number(days[0]), month_number(days[-1]) + 37)
    (folder / EXPIRY_FILE).write_bytes(files.script_expiries([*map(Calendar().expiry, months)]))
    day = pl.col("date").dt
    for (year,), fixings in synthetic.fixings(days, 0).group_by(day.year()):
        (folder / str(year)).mkdir()
        table = files.script_rates(fixings, synthetic.TENORS)
        (folder / f"{year}/euribor_{year}.txt").write_bytes(table)
    for (year, month), rows in terms(days).group_by(year=day.year(), month=day.month()):
        prices = files.script_prices(chain(rows, step), "ODAX")
        (folder / f"{year}/ODAX_{year}{month:02}.txt").write_bytes(prices)


if __name__ == "__main__":
    first, last, step = map(int, sys.argv[2:])
    write(Path(sys.argv[1]), trading_days(first, last), step)
