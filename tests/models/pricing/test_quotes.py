"""A price against its day's quotes. The oracle is the volatility that each chain was made from."""

from datetime import date
from pathlib import Path

import polars as pl
import pytest

import volcli
from tests.support.calibration import DYNAMICS
from tests.support.markets import DAY, chain
from volcli.models.surface.misses import Misses

EXPIRIES = [date(2012, month, day) for month, day in ((3, 16), (4, 20), (5, 18), (6, 15))]
STRIKES = range(5600, 7601, 50)
NEXT_DAY = date(2012, 2, 13)


@pytest.fixture(autouse=True)
def frozen_level(monkeypatch):
    """On these flat surfaces the model is then Black's, and needs no calibration."""
    frozen = {"parameters": {"speeds": (0,) * 4, "volatilities": (0,) * 4}}
    monkeypatch.setattr("volcli.jobs.price.calibrate", lambda *_: frozen)


def store(volatility, day=DAY):
    prices = chain([day], EXPIRIES, STRIKES, volatility, forward=6700, digits=None)
    return volcli.surface("ODAX", data=prices, rate=2, rho=[0, 0], out="out")


def said(days, strike, **options):
    claim = {"type": "european", "days": days, "strike": strike, "side": "put"}
    return " ".join(volcli.price("ODAX", claim, dynamics=DYNAMICS, paths=8000, **options).warnings)


def dear_puts(m, years):
    return 0.25 + 0.025 * (years < 0.15 and -0.13 < m < -0.08)


def test_only_an_option_where_the_surface_misses_is_doubtful():
    assert store(dear_puts).surface["status", "atm_error"].row(0) == (
        "ok",
        pytest.approx(0, abs=0.01),
    )
    assert "surface's volatility is 2.5 points below that day's quotes" in said(35, 6050)
    assert said(35, 6700) == said(98, 6050) == ""


def test_what_lies_outside_the_fitted_options_is_an_extrapolation():
    store(0.25)
    assert "expiries of 35 days or more" in said(20, 6700)
    assert "expiries of up to 126 days" in said(140, 6700)
    assert "strike lies beyond" in said(98, 5400)
    assert said(98, 5650) == ""


def test_days_that_were_stored_without_their_misses_still_extend_and_price():
    store(lambda m, years: 0.25 + 0.025 * (0.15 < years < 0.25 and abs(m) < 0.01))
    Path("out/ODAX.surface.misses.parquet").unlink()
    assert "itself up to 2.5 points from the quotes" in said(98, 6700)
    store(dear_puts, NEXT_DAY)
    assert "itself up to 2.5 points from the quotes" in said(98, 6700, day=DAY)
    store(0.25, date(2012, 2, 14))
    assert "2.5 points below" in said(32, 6050, day=NEXT_DAY)


def test_a_poor_fit_is_priced_with_a_warning_and_not_passed_over_in_silence():
    store(0.25)
    store(lambda m, years: 0.25 + 0.08 * (0.15 < years < 0.25 and abs(m) < 0.01), NEXT_DAY)
    assert "surface of 2012-02-13 is a poor_fit" in said(95, 6700, day=NEXT_DAY)
    assert "This is the price on 2012-02-10" in said(98, 6700)
    assert said(98, 6700, day=DAY) == ""


def test_misses_are_linear_between_quotes_and_unknown_beyond_the_nearer_expiry():
    rows = [(10.0, -0.1, -2.0), (10.0, 0.1, 0.0), (30.0, -0.2, 1.0), (30.0, 0.1, 1.0)]
    misses = Misses(pl.DataFrame(rows, ["days", "log_moneyness", "miss"], orient="row"))
    assert misses.at(15, 0) == pytest.approx(-0.5)
    assert (misses.at(15, -0.15), misses.at(25, -0.15), misses.at(25, 0.2)) == (None, 1, None)
