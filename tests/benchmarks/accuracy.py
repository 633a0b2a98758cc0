"""Each method's error against the sample model's true volatility: the tables of docs/method.md."""

import os
from datetime import date, timedelta
from pathlib import Path
from unittest.mock import patch

import numpy as np
import polars as pl

import volcli
from tests.support.markets import years_to
from volcli.index import pipeline
from volcli.index.frames import FAULT_FLAGS
from volcli.jobs.sample import model_terms
from volcli.market import synthetic
from volcli.market.heston import Heston

METHODS = {name: {"rules": name} for name in ("eurex", "cboe", "vdax-old", "spline", "smooth")}
METHODS |= {f"fill={name}": {"set": {"fill": name}} for name in ("vanna-volga", "delta-neutral")}

terms = model_terms("ODAX", range(1999, 2005), seed=1)[2]
terms = terms.filter(pl.col("date").is_in(terms["date"].unique().sort().gather_every(10).implode()))
forward = pl.col("forward")


def mean_errors(step, reach):
    lowest = (forward * (1 - min(reach, 0.85)) / step).ceil() * step
    grids = terms.with_columns(
        step=float(step), lowest=lowest, count=(forward * (1 + reach) - lowest) // step + 1
    )
    chain = synthetic.chain(grids).join(
        terms["date", "expiry", "true_variance", "days"], on=["date", "expiry"]
    )
    worth_listing = (pl.min_horizontal("call", "put") > 0.1) | (reach < 1)
    chain = chain.filter(worth_listing).select("date", "expiry", "strike", "call", "put")
    for options in METHODS.values():
        slots = volcli.backfill("ODAX", data=chain, **options).expiries.join(
            terms, on=["date", "expiry"]
        )
        error = pl.col("value") - 100 * pl.col("true_variance").sqrt()
        yield " / ".join(
            f"{slots.filter(slot=slot).select(error.mean()).item():+.2f}" for slot in ("2m", "12m")
        )


print(f"| strikes | range | {' | '.join(f'`{name}`' for name in METHODS)} |")
print("|---" * (len(METHODS) + 2) + "|")
for step in (50, 200):
    for reach, label in ((1.5, "all above a tick"), (0.3, "±30%"), (0.1, "±10%")):
        print(f"| {step} apart | {label} | {' | '.join(mean_errors(step, reach))} |")


def wing_error(model, variance, days):
    """Of `smooth` on strikes within 10%."""
    expiry = date(2012, 12, 21)
    day, strikes = expiry - timedelta(days), np.arange(4500.0, 5501, 50)
    state = np.array([variance]), np.array([years_to(day, expiry)])
    puts = 5000 * model.puts(strikes[None] / 5000, *state)[0]
    prices = {"strike": strikes, "put": puts, "call": puts + 5000 - strikes}
    chain = pl.DataFrame({"date": day, "expiry": expiry, **prices})
    value = volcli.backfill("ODAX", data=chain, rate=0, rules="smooth").expiries["value"].max()
    return abs(value - 100 * model.mean_variance(*state)[0] ** 0.5)


OTHER_MARKETS = [
    (Heston(1.5, 0.04, 0.3, -0.5), 0.04),
    (Heston(1.6, 0.04, 0.58, -0.75), 0.02),
    (Heston(1, 0.06, 0.8, -0.8), 0.04),
    (Heston(3, 0.05, 1, -0.7), 0.1),
    (Heston(2, 0.05, 0.5, 0), 0.05),
]


def real_rows(folder):
    """The size of the change in two sub-indices when strikes are deleted from whole real chains."""
    whole = pl.read_csv(folder / "odax-2012/settlements.csv")
    distance = (pl.col("strike") / 6700 - 1).abs()
    cuts = {
        "beyond ±20%": distance <= 0.2,
        "beyond ±10%": distance <= 0.1,
        "5% to 15% from the money": ~distance.is_between(0.05, 0.15),
    }

    def values(chain, options):
        return volcli.backfill("ODAX", data=chain, rates=folder / "rates", **options).expiries[
            "value"
        ]

    for label, kept in cuts.items():
        changes = [
            (values(whole.filter(kept), each) - values(whole, each)).abs()
            for each in METHODS.values()
        ]
        cells = " | ".join(f"{each[1]:.2f} / {each[5]:.2f}" for each in changes)
        yield f"| real, 2012 | without {label} | {cells} |"
    yield ""
    for shape in ("steepening", "curved", "line"):
        options = {"rules": "smooth", "set": {"wings": shape}}
        moves = (
            (values(whole.filter(distance <= reach), options) - values(whole, options)).abs().mean()
            for reach in (0.05, 0.1, 0.2)
        )
        yield f"| `{shape}` | {' / '.join(f'{each:.2f}' for each in moves)} |"
    options = {"data": folder / "oesx-2014", "rates": folder / "rates", "rules": "smooth"}
    full, cut = (
        volcli.backfill("OESX", where=where, **options).series["main"]
        for where in (None, '"Strike price" BETWEEN 2880 AND 3520')
    )
    yield f"OESX cut to ±10%: mean {(cut - full).mean():.2f}, worst {(cut - full).min():.2f}"


LONG_EXPIRIES = {
    "SPX": {"spx-2004": 1.0, "spx-2018": 2.2, "spx-2019": 2.4, "spx-2026/2026-07-22.csv.gz": 3.7},
    "ODAX": {"odax-1997": 3.1, "odax-2012": 1.0},
}


def cut_rows(folder):
    """How `smooth` moves on real expiries of over 120 days that are cut, and what it flags."""
    for product, rates in LONG_EXPIRIES.items():
        for name, rate in rates.items():
            yield from cut_values(product, name, folder / name, rate)


def cut_values(product, name, path, rate):
    key = ["date", "expiry"]
    options = volcli.smile(product, data=path, rate=rate).options
    forwards = options.group_by(key).agg(forward.first())
    prepare = pipeline.prepare

    def values(reach):
        def on_cut_chain(chain, *rest):
            near = (pl.col("strike") / forward - 1).abs() <= reach
            chain = chain.join(forwards, on=key, maintain_order="left").filter(near)
            return prepare(chain.drop("forward"), *rest)

        with patch.object(pipeline, "prepare", on_cut_chain):
            rows = volcli.backfill(product, data=path, rate=rate, rules="smooth").expiries
        return rows.filter(pl.col("years") > 120 / 365).drop_nulls("value")

    whole = values(np.inf)
    for reach in (0.1, 0.2, 0.3):
        yield (
            values(reach)
            .join(whole, on=key, suffix="_whole")
            .select(
                "flags",
                "flags_whole",
                error=pl.col("value") - pl.col("value_whole"),
                chains=pl.lit(name.partition("/")[0]),
                reach=reach,
            )
        )


def cut_table(folder):
    error = pl.col("error")
    is_off = error.abs() > 1
    is_flagged = pl.col("flags").str.contains("truncated")
    has_other = pl.col("flags").str.replace("truncated", "").str.contains_any([*FAULT_FLAGS])
    table = (
        pl.concat(cut_rows(folder))
        .group_by("reach", "chains")
        .agg(
            values=pl.len(),
            mean=error.mean().round(2),
            mean_size=error.abs().mean().round(2),
            over_a_point=is_off.sum(),
            without_other_flags=(is_off & ~has_other).sum(),
            without_any=(is_off & ~has_other & ~is_flagged).sum(),
            truncated=is_flagged.sum(),
            truncated_uncut=pl.col("flags_whole").str.contains("truncated").sum(),
        )
    )
    for row in [table.columns, *table.sort("reach", "chains").rows()]:
        yield f"| {' | '.join(map(str, row))} |"


if os.environ.get("VOLCLI_REAL_DATA"):
    print(*cut_table(Path(os.environ["VOLCLI_REAL_DATA"])), sep="\n")
    print(*real_rows(Path(os.environ["VOLCLI_REAL_DATA"])), sep="\n")


for days in (365, 700):
    worst = max(wing_error(*market, days) for market in OTHER_MARKETS)
    print(f"Other Heston markets cut to ±10%, at {days} days: up to {worst:.2f}")
