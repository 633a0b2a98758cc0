"""Every kind of stored file under one preset, from the synthetic days in tests/cases/history.

`python tests/support/releases.py ARCHIVE` stores them for all presets, with whichever release of
volcli it imports. So this file uses only the public library.
"""

import os
import sys
import tarfile
import tempfile
from datetime import date, timedelta
from pathlib import Path

import polars as pl

import volcli

PRICES = Path(__file__).absolute().parents[1] / "cases/history/spx-2021-03-22.csv"
DAY = date(2021, 3, 22)
PRESETS = ("eurex", "thesis-script", "cboe", "cboe-monthly", "vdax-old", "spline", "smooth")


def store_day(preset, day, **options):
    """Add `day` to every result in the folder `out`."""
    data = Path(str(day))
    data.mkdir()
    (data / "SYNTHETIC").touch()
    prices = pl.read_csv(PRICES).with_columns(date=day)
    prices.write_csv(data / "close.csv")
    prices.with_columns(time=pl.lit("12:00")).write_csv(data / "noon.csv")
    pl.DataFrame({"date": [day - timedelta(1), day], "close": [4000, 4010]}).write_csv(
        data / "bars.csv"
    )
    place = {"rules": preset, "out": "out"}
    close = place | options | {"data": data / "close.csv"}
    # A second rate starts the log of revisions.
    for rate in (1, 0):
        volcli.backfill("SPX", rate=rate, **close)
    volcli.sweep("SPX", rate=0, cutoff=[0, 0.5], **close)
    volcli.smile("SPX", rate=0, **close)
    volcli.surface("SPX", rate=0, **close)
    volcli.compare("SPX", pl.DataFrame({"date": [DAY, day], "main": 20.0}).unique(), **place)
    volcli.realized("SPX", day, prices=data / "bars.csv", no_garch=True, **place)
    if hasattr(volcli, "intraday"):
        volcli.intraday("SPX", rate=0, **close | {"data": data / "noon.csv"})


if __name__ == "__main__":
    with tarfile.open(sys.argv[1], "w:xz") as archive, tempfile.TemporaryDirectory() as work:
        for name in PRESETS:
            os.chdir(tempfile.mkdtemp(dir=work))
            store_day(name, DAY)
            for path in sorted([*Path("out").glob("*.parquet"), *Path("out").glob("*.json")]):
                archive.add(path, f"{name}/{path.name}")
