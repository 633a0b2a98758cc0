"""Each method's error against the sample model's true volatility: the tables of docs/method.md."""

import polars as pl

import volcli
from volcli.jobs.sample import model_terms
from volcli.market import synthetic

METHODS = {name: {"rules": name} for name in ("eurex", "cboe", "vdax-old", "spline", "smooth")}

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
