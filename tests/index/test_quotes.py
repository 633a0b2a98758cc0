"""Quotes under the Eurex rules: Lyons (2005), section 3.2.1."""

import polars as pl
import pytest

import volcli
from tests.support.markets import DAY, chain, long, write

HEADER = "Date,Expiry,Type,STRIKE,SETTLE,BID_TIME,BID,ASK_TIME,ASK,TRADE_TIME,TRADE\n"
PAPER = [
    "825,76.7,,--,,--,,--",
    "850,53.71,,--,,--,09:05,54.01",
    "875,37.51,09:04,33.7,09:05,34.4,,",
    "900,22.54,09:03,17.29,09:05,19.53,09:01,20.21",
]


def calls(rows, **rules):
    write("data/a.csv", HEADER + "".join(f"{DAY},201203,C,{row}\n" for row in rows))
    return volcli.explain("ODAX", DAY, set=rules, price_scale=1).strikes["call"].to_list()


def test_the_papers_four_rows():
    assert calls(PAPER, prices="quotes") == pytest.approx([76.7, 54.01, 34.05, 18.41])
    assert calls(PAPER) == [76.7, 53.71, 37.51, 22.54]


@pytest.mark.parametrize(
    ("bid", "ask", "passes", "passes_fast"),
    [
        (45.32, 54.3, False, True),
        (1, 3, True, True),
        (1, 5.1, False, False),
        (400, 420, True, True),
        (400, 441, False, False),
        (40, 46, True, True),
        ("", 2, False, False),
        (5, 4, False, False),
    ],
)
def test_the_spread_filter(bid, ask, passes, passes_fast):
    """The first case is the paper's."""
    rows = [f"900,7.7,,{bid},,{ask},,"]
    kept = [calls(rows, prices="quotes", fast_market=fast) != [7.7] for fast in (False, True)]
    assert kept == [passes, passes_fast]


def test_yesterdays_trade_is_older_than_todays_quote():
    assert calls(
        ["900,7,09:00,1,09:00,2,2012-02-09 17:00,3", "925,7,09:00,1,09:00,2,5:00 PM,3"],
        prices="quotes",
    ) == [1.5, 3]


def test_quotes_serve_where_a_file_has_no_settlements_and_sweep_like_a_backfill():
    price = pl.col("price")
    quoted = long(chain()).with_columns(bid=price * 0.999, ask=price * 1.001)
    expected = volcli.backfill("ODAX", data=chain(), rate=2).series["main"].item()
    assert volcli.backfill("ODAX", data=quoted.drop("price"), rate=2).series[
        "main"
    ].item() == pytest.approx(expected)
    both = quoted.with_columns(pl.when(pl.col("strike") != 6000).then(price + 1))
    swept = volcli.sweep("ODAX", data=both, vary={"prices": "settlement,quotes,mids"}).sweep
    for prices, main in swept["prices", "main"].rows():
        assert (
            main == volcli.backfill("ODAX", data=both, set={"prices": prices}).series["main"].item()
        )
