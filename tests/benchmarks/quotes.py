"""The error of `price` against real SPX quotes, and its warnings: the table of docs/surface.md."""

import os
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import polars as pl

import volcli
from tests.support.calibration import DYNAMICS
from volcli.jobs import price as job
from volcli.market import black

RATES = {"spx-2004": 1.0, "spx-2018": 2.2, "spx-2019": 2.4, "spx-2026/2026-07-22.csv.gz": 3.7}
DAYS = (17, 30, 90)
STRIKES = (0.9, 1.0, 1.03)


def day_errors(options, day, out):
    """Each listed option nearest to `DAYS` and `STRIKES`: its error in points, and any warning."""
    for days in DAYS:
        smile = options.sort((365 * pl.col("years") - days).abs(), "expiry")
        smile = smile.filter(expiry=smile["expiry"][0])
        for ratio in STRIKES:
            side, sign = ("call", 1) if ratio > 1 else ("put", -1)
            quotes = smile.filter(type=side[0].upper())
            quote = quotes.sort((pl.col("strike") / pl.col("forward") - ratio).abs())[0]
            years, forward, strike, iv = quote["years", "forward", "strike", "iv"].row(0)
            claim = {"type": "european", "days": round(365 * years), "strike": strike, "side": side}
            result = volcli.price("SPX", claim, day=day, dynamics=DYNAMICS, out=out, paths=40_000)
            paid = result.summary["price"] * np.exp(result.summary["rate"] / 100 * years)
            deviation = black.implied_deviation(np.array([paid]), forward, strike, sign)[0].item()
            yield days, ratio, 100 * deviation / years**0.5 - iv, bool(result.warnings)


def rows(real):
    calibrate = job.calibrate
    for name, rate in RATES.items():
        with tempfile.TemporaryDirectory() as out:
            inputs = {"data": real / name, "rate": rate}
            options = volcli.smile("SPX", **inputs).options.drop_nulls("iv")
            for day in volcli.surface("SPX", out=out, **inputs).surface["date"]:
                # A day's claims share one calibration, which takes most of the time.
                found = []

                def once(*arguments, found=found):
                    found[:] = found or [calibrate(*arguments)]
                    return found[0]

                with patch.object(job, "calibrate", once):
                    yield from day_errors(options.filter(date=day), day, out)


if os.environ.get("VOLCLI_REAL_DATA"):
    found = list(rows(Path(os.environ["VOLCLI_REAL_DATA"])))
    errors = pl.DataFrame(found, ["days", "strike", "error", "warned"], orient="row")
    error, warned = pl.col("error"), pl.col("warned")
    table = errors.group_by("strike", "days").agg(
        mean=error.mean().round(2),
        largest=error.abs().max().round(2),
        over_a_point=(error.abs() > 1).sum(),
        of_those_unwarned=((error.abs() > 1) & ~warned).sum(),
        warned=warned.sum(),
        warned_within_half=((error.abs() < 0.5) & warned).sum(),
    )
    for row in [table.columns, *table.sort("strike", "days").rows()]:
        print(f"| {' | '.join(map(str, row))} |")
