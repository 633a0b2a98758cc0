"""The market as one tiny file a day, up to the end of 2024: `nights.py FOLDER COUNT`."""

import sys
from pathlib import Path

import polars as pl

from tests.benchmarks import market
from volcli.inputs.tables.files import SYNTHETIC_MARK
from volcli.store.sample import script_prices

STEP = 200


def write(folder, days):
    folder.mkdir()
    (folder / SYNTHETIC_MARK).touch()
    nearest = market.terms(days).filter(pl.col("expiry").rank().over("date") <= 3)
    for (day,), chain in market.chain(nearest, STEP).group_by("date"):
        (folder / f"{day}.txt").write_bytes(script_prices(chain, "ODAX"))


if __name__ == "__main__":
    write(Path(sys.argv[1]), market.trading_days(1995, 2024)[-int(sys.argv[2]) :])
