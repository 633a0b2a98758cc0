"""When `smooth` is flagged `truncated`. The oracle is the same chain with all its strikes."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import volcli
from tests.support.markets import chain

WHOLE = chain(
    expiries=[date(2012, 12, 21)],
    strikes=range(600, 14001, 100),
    volatility=lambda m, _: np.sqrt(0.04 + 0.06 * (np.hypot(m, 0.3) - 0.3 - 0.8 * m)),
    forward=6700,
)


def valued(lowest, highest, **options):
    prices = WHOLE.filter(pl.col("strike").is_between(lowest, highest))
    rows = volcli.backfill("ODAX", data=prices, rate=2, rules="smooth", **options).expiries
    return rows.drop_nulls("value").row(0, named=True)


def test_a_whole_chain_and_one_without_its_far_calls_are_not_flagged():
    whole, cut = valued(0, 14000), valued(0, 9000)
    assert (whole["flags"], cut["flags"]) == ("", "")
    assert cut["value"] == pytest.approx(whole["value"], abs=0.1)


@pytest.mark.parametrize(
    ("lowest", "highest", "words"), [(5400, 8000, "puts end at 5"), (0, 6800, "calls end at 6")]
)
def test_a_value_that_rests_on_a_wing_is_flagged_and_kept(lowest, highest, words):
    row, unchecked = valued(lowest, highest), valued(lowest, highest, set={"check_tails": False})
    assert (row["flags"], unchecked["flags"]) == ("truncated", "")
    assert (row["value"], row["cleaned"]) == (unchecked["value"], None)
    assert words in row["fault"]


def test_real_long_expiries_that_are_a_point_off_are_flagged(real):
    options = {"data": real / "spx-2026/2026-07-22.csv.gz", "rate": 3.7, "rules": "smooth"}
    whole = volcli.backfill("SPX", **options).expiries
    spot = whole["forward"].drop_nulls()[0]
    cut = volcli.backfill("SPX", where=f"strike >= {0.8 * spot}", **options).expiries
    both = cut.join(whole, on="expiry").filter(pl.col("years") > 120 / 365)
    off = both.filter((pl.col("value") - pl.col("value_right")).abs() > 1)
    assert off.height > 3
    assert off["flags"].str.contains("truncated").all()
    assert not whole["flags"].str.contains("truncated").any()
