"""Seeded damages to a day's option rows, as feeds and people cause them, and a trial of them all.

Rows have `date`, `expiry`, `strike`, `type`, and either `price` or `bid` and `ask`.
"""

import random

import polars as pl

import volcli
from volcli.index.frames import CHECK_FLAGS

HARMFUL = 0.02
strike = pl.col("strike")
side = pl.col("type")


class Target:
    """One expiry of a day's main pair, and a random place among the strikes that count."""

    def __init__(self, rows, term, rng):
        self.rows = rows
        self.rng = rng
        self.forward = term["forward"]
        self.own = pl.col("expiry") == term["expiry"]
        self.prices = [name for name in ("price", "bid", "ask") if name in rows]
        self.strikes = sorted(set(rows.filter(self.own)["strike"]))
        reach = 3 * self.forward * term["value"] / 100 * term["years"] ** 0.5
        near = [k for k in self.strikes if -1.5 * reach < k - self.forward < reach]
        self.place = self.strikes.index(rng.choice(near))
        self.side = "P" if self.strikes[self.place] < self.forward else "C"

    def run(self, count):
        first = max(self.place - count // 2, 0)
        return self.own & strike.is_in(self.strikes[first : first + count])

    def out_of_the_money(self, count):
        return self.run(count) & (side == self.side)

    def changed(self, where, change, names=None):
        return self.rows.with_columns(
            pl.when(where).then(change(pl.col(name))).otherwise(name).alias(name)
            for name in names or self.prices
        )

    def like_its_twin(self, where, shift=0.0):
        def twin(price):
            return price.reverse().over("expiry", "strike") + shift

        return self.changed(where, twin)


def too_high(t):
    factor = t.rng.uniform(5, 50)
    names = t.rng.choice([t.prices, t.prices[-1:]])
    return t.changed(t.out_of_the_money(t.rng.choice([2, 3])), lambda p: p * factor, names)


def twin_sets_the_forward(t):
    return t.like_its_twin(t.run(1) & (side != t.side), t.rng.choice([0, 0.1]))


def strikes_missing(t):
    count = t.rng.randint(2, max(3, len(t.strikes) // 3))
    return t.rows.filter(~t.rng.choice([t.run(count), t.out_of_the_money(count)]))


def decimal_slip(t):
    factor = t.rng.choice([10, 0.1])
    return t.changed(t.run(1) & (side == t.rng.choice("CP")), lambda p: p * factor)


def cut_file(t):
    order = t.rng.choice(
        [("expiry", "strike", "type"), ("expiry", "type", "strike"), ("type", "expiry", "strike")]
    )
    rows = t.rows.sort(order).with_row_index()
    return rows.head(t.rng.choice(rows.filter(t.own)["index"][1:])).drop("index")


def zeros_swap_or_cross(t):
    kind = t.rng.choice(["zeros", "swap", "cross"] if "bid" in t.prices else ["zeros", "swap"])
    if kind == "zeros":
        names = t.rng.choice([t.prices, t.prices[:1]])
        return t.changed(t.out_of_the_money(t.rng.choice([2, 3])), lambda p: p * 0, names)
    if kind == "swap":
        return t.like_its_twin(t.run(1))
    factor = t.rng.uniform(2, 20)
    return t.changed(t.out_of_the_money(1), lambda _: pl.col("ask") * factor, ["bid"])


DAMAGES = (
    too_high,
    twin_sets_the_forward,
    strikes_missing,
    decimal_slip,
    cut_file,
    zeros_swap_or_cross,
)


def trial(product, rows, rounds, seed, **options):
    """A row for each damage that voided a day's main index or moved it by over 2%.

    Each round damages every day once. Days that have a flag of the check when whole are left out.
    """
    rng = random.Random(seed)
    is_flagged = pl.col("flags").str.contains("|".join(CHECK_FLAGS))
    whole = volcli.backfill(product, data=rows, **options)
    days = whole.series.filter(pl.col("main").is_not_null(), ~is_flagged)
    found = []
    for _ in range(rounds):
        damaged = []
        kinds = []
        for day in days.to_dicts():
            expiry = day[rng.choice(["near_expiry", "next_expiry"])]
            term = whole.expiries.filter(date=day["date"], expiry=expiry).row(0, named=True)
            damage = rng.choice(DAMAGES)
            damaged.append(damage(Target(rows.filter(date=day["date"]), term, rng)))
            kinds.append(damage.__name__)
        series = volcli.backfill(product, data=pl.concat(damaged), **options).series
        outcome = days.select("date", whole="main", kind=pl.Series(kinds)).join(series, on="date")
        found.append(outcome)
    error = (pl.col("main") / pl.col("whole") - 1).abs()
    return (
        pl.concat(found)
        .filter(error.is_null() | (error > HARMFUL))
        .select(
            "date",
            "kind",
            "flags",
            error=error,
            cleaned_error=(pl.col("main_cleaned") / pl.col("whole") - 1).abs(),
            unflagged=pl.col("main").is_not_null() & ~is_flagged,
        )
    )
