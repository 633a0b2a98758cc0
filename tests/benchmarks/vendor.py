"""The market as a vendor's wide CSV of quotes: `vendor.py FOLDER FIRST LAST STEP`."""

import sys
from pathlib import Path

import numpy as np
import polars as pl

from tests.benchmarks import market
from volcli.inputs.tables.files import SYNTHETIC_MARK

# Nothing reads these, so noise of the usual width serves.
COUNTS = "bid_size ask_size volume open_interest trade_count".split()
PRICES = "open high low vwap".split()
ANALYTICS = "implied_volatility delta gamma theta vega rho".split()


def write(folder, days, step):
    terms = market.terms(days)
    options = (
        market.chain(terms, step)
        .rename({"call": "C", "put": "P"})
        .unpivot(index=["date", "expiry", "strike"], variable_name="side", value_name="mid")
        .join(terms.select("date", "expiry", spot="close"), on=["date", "expiry"])
        .sort("date", "expiry", "strike", "side")
    )
    random = np.random.default_rng(market.SEED)
    count = options.height
    mid = pl.col("mid")
    half_spread = (0.01 * mid).clip(0.1, 4).round(1)
    thousandths = (pl.col("strike") * 1000).cast(str).str.zfill(8)
    quotes = options.select(
        quote_date="date",
        underlying_symbol=pl.lit("ODAX"),
        option_symbol="ODAX  "
        + pl.col("expiry").dt.strftime("%y%m%d")
        + pl.col("side")
        + thousandths,
        exchange=pl.lit("XEUR"),
        currency=pl.lit("EUR"),
        style=pl.lit("European"),
        multiplier=5,
        underlying_price="spot",
        bid=(mid - half_spread).round(1),
        ask=(mid + half_spread).round(1),
        **{name: pl.Series(random.integers(0, 2000, count)) for name in COUNTS},
        **{name: (mid * pl.Series(random.uniform(0.9, 1.1, count))).round(1) for name in PRICES},
        **{name: pl.Series(random.random(count).round(4)) for name in ANALYTICS},
    )
    folder.mkdir()
    (folder / SYNTHETIC_MARK).touch()
    quotes.write_csv(folder / "quotes.csv")


if __name__ == "__main__":
    first, last, step = map(int, sys.argv[2:])
    write(Path(sys.argv[1]), market.trading_days(first, last), step)
