"""Each method's error against the sample model's true volatility: the tables of docs/method.md."""

import os
from pathlib import Path

import polars as pl

import volcli
from volcli.jobs.sample import model_terms
from volcli.market import synthetic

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


if os.environ.get("VOLCLI_REAL_DATA"):
    print(*real_rows(Path(os.environ["VOLCLI_REAL_DATA"])), sep="\n")
