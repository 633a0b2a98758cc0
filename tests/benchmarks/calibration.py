"""How well the robust calibration reprices a day: the table of docs/surface.md."""

import os
import tomllib
from pathlib import Path

import numpy as np

import volcli
from tests.support.calibration import DYNAMICS, misses
from tests.support.markets import SAMPLE
from volcli.models.pricing.calibration import calibrate
from volcli.models.pricing.estimation import model_on


def day_misses(product, day, with_index, inputs):
    row = volcli.surface(product, day, **inputs).surface.row(0, named=True)
    model = model_on(row, tomllib.loads(DYNAMICS.read_text()))
    model = model if with_index else model.model_copy(update={"index": {}})
    model = model.model_copy(update=calibrate(model, 1, "robust")["parameters"])
    return misses(model, product, day, paths=32768, **inputs)


markets = [("ODAX", [day], {"data": SAMPLE}) for day in ("2004-12-30", "2002-12-30")]
if os.environ.get("VOLCLI_REAL_DATA"):
    real = Path(os.environ["VOLCLI_REAL_DATA"])
    markets += [
        ("ODAX", ["2012-02-10"], {"data": real / "odax-2012", "rates": real / "rates"}),
        (
            "SPX",
            [f"2018-10-{day}" for day in range(15, 20)],
            {"data": real / "spx-2018", "rate": 2.2},
        ),
    ]
for product, days, inputs in markets:
    (money, put, swap), (*_, bare) = (
        np.max([day_misses(product, day, with_index, inputs) for day in days], axis=0)
        for with_index in (True, False)
    )
    print(f"| {product}, from {days[0]} | {money:.2f} | {put:.2f} | {swap:.1f}% | {bare:.1f}% |")
