"""Bars that a vendor adds on holidays. The oracle is the same file without them."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import volcli
from tests.support.markets import weekdays

EASTER = [date(2024, 3, 29), date(2024, 4, 1)]
PRICES = ("open", "high", "low", "close")
close = pl.col("close")
BARS = pl.DataFrame(
    {"date": weekdays(date(2024, 2, 19), 45), "close": 5000 + 40 * np.sin(2.0 * np.arange(45))}
).with_columns(open=close + 9, high=close + 50, low=close - 45)
TRADED = BARS.filter(~pl.col("date").is_in(EASTER))


def run(prices):
    return volcli.realized("ODAX", prices=prices, no_garch=True)


def filled(price):
    flat = pl.DataFrame({"date": EASTER, **dict.fromkeys(PRICES, price)})
    return pl.concat([TRADED, flat], how="diagonal").sort("date")


LAST = TRADED.filter(date=date(2024, 3, 28))["close"].item()


@pytest.mark.parametrize(
    ("price", "names"),
    [(LAST, PRICES), (round(LAST, 1), PRICES), (LAST, PRICES[1:]), (LAST, ["close"])],
    ids=["repeated", "rounded", "no opens", "closes only"],
)
def test_a_flat_bar_on_a_holiday_is_left_out_and_counted(price, names):
    result = run(filled(price).select("date", *names))
    assert result.realized.equals(run(TRADED.select("date", *names)).realized)
    (warning,) = result.warnings
    assert "2 bars" in warning or "2 holidays" in warning


def test_an_unchanged_close_on_a_trading_day_stays_in_a_file_of_closes():
    same = pl.when(pl.col("date") == date(2024, 3, 20)).then(close.shift()).otherwise(close)
    assert run(TRADED.select("date", **dict.fromkeys(PRICES, same))).realized.height == 43


def test_the_real_dax_keeps_its_range_estimates(real):
    result = run(real / "prices/dax.csv")
    assert result.realized.filter(pl.col("date").dt.year() > 2000)["yang_zhang"].null_count() == 0
    assert "12 bars" in result.warnings[0]
