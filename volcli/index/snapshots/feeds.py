"""Prices with times of day: whole snapshots, or a stream of changes."""

from collections.abc import Mapping, Sequence
from datetime import date

import polars as pl

from volcli.index.frames import CHAIN_KEY
from volcli.market.expressions import date_in, run_starts

SIDES = ("call", "put")

# A day is in snapshots if its stamps have this share of its options, on average. Half will do
# if they also repeat unchanged prices, which a stream has no reason to.
_WHOLE = 0.95
_REPEATS = 0.005

STRIKE_KEY = ("date", "expiry", "strike")
stamp = pl.col("stamp")


def _values(chain: pl.DataFrame, side: str) -> list[str]:
    return [name for name in (side, f"{side}_bid", f"{side}_ask", f"{side}_trade") if name in chain]


def is_listed(chain: pl.DataFrame, side: str) -> pl.Expr:
    """Whether a row says anything of one side."""
    return pl.any_horizontal(pl.col(_values(chain, side)).is_not_null())


def latest_by(rows: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    """One row for each `key`, with the last value that each other column had."""
    return rows.group_by(key).agg(pl.exclude(key).drop_nulls().last())


def _shape(chain: pl.DataFrame) -> pl.DataFrame:
    """Each day's number of `options` and of their `rows`, and how `complete` its stamps are."""
    counts = chain.group_by(STRIKE_KEY).agg(
        is_listed(chain, side).sum().alias(side) for side in SIDES
    )
    days = counts.group_by("date").agg(
        options=pl.sum_horizontal((pl.col(side) > 0).sum() for side in SIDES),
        rows=pl.sum_horizontal(pl.col(side).sum() for side in SIDES),
    )
    stamps = chain.select("date")[run_starts(chain["date"], chain["stamp"])]
    days = days.join(stamps.group_by("date").len(), on="date")
    return days.with_columns(complete=pl.col("rows") / (pl.col("options") * pl.col("len")))


def _whole_days(chain: pl.DataFrame, shape: pl.DataFrame) -> set[date]:
    complete = pl.col("complete")
    unsure = chain.filter(date_in(shape.filter(complete.is_between(0.5, _WHOLE))["date"]))
    shares = []
    for side in SIDES:
        same = (pl.col(name).eq_missing(pl.col(name).shift()) for name in _values(chain, side))
        rows = unsure.filter(is_listed(chain, side))
        shares.append(rows.select("date", repeats=pl.all_horizontal(same).over(STRIKE_KEY)))
    repeating = pl.concat(shares).group_by("date").mean().filter(pl.col("repeats") > _REPEATS)
    return {*shape.filter(complete >= _WHOLE)["date"], *repeating["date"]}


def _by_minute(chain: pl.DataFrame) -> pl.DataFrame:
    """Each minute's rows under its last stamp, on the days when no option recurs within one."""
    rows = chain.with_columns(stamp.max().over("date", stamp // 60))
    recurs = (is_listed(chain, side).sum().over(*STRIKE_KEY, stamp) > 1 for side in SIDES)
    rows = rows.filter(~pl.any_horizontal(recurs).any().over("date"))
    return latest_by(rows, CHAIN_KEY).sort(CHAIN_KEY)


def classify(chain: pl.DataFrame, feed: str) -> tuple[pl.DataFrame, dict[date, str]]:
    """Each day's kind of input: `lone`, `snapshots` or `stream`.

    A day is one lone snapshot if no option has two rows. A snapshot's rows may have stamps that
    differ within a minute; in the chain that is returned they all have the last.
    """
    shape = _shape(chain)
    several = shape.filter(pl.col("rows") > pl.col("options"))
    kinds = dict.fromkeys(shape["date"], "lone") | dict.fromkeys(
        several["date"], "snapshots" if feed == "snapshots" else "stream"
    )
    if feed == "stream":
        return chain, dict.fromkeys(kinds, "stream")
    whole = set(several.filter(pl.col("complete") >= _WHOLE)["date"])
    if rest := set(several["date"]) - whole:
        others = chain.filter(date_in(rest))
        grouped = _by_minute(others)
        others = pl.concat(
            [others.filter(~date_in(grouped["date"].unique())), grouped], how="diagonal"
        )
        found = rest if feed == "snapshots" else _whole_days(others, _shape(others))
        parts = [chain.filter(~date_in(found)), others.filter(date_in(found))]
        chain = pl.concat(parts, how="diagonal").sort("date", maintain_order=True)
        whole |= found
    return chain, kinds | dict.fromkeys(whole, "snapshots")


def carry_forward(stream: pl.DataFrame) -> pl.DataFrame:
    """Each row with all that holds for its strike by then, sorted by strike and stamp.

    A quote holds until the next quote, and a trade until the next trade. Each takes its row's
    stamp as its time, unless it has one, so that the more recent of the two can be told.
    """
    rows = stream.sort(*STRIKE_KEY, stamp)
    columns: dict[str, pl.Expr] = {}

    def column(name: str) -> pl.Expr:
        return pl.col(name) if name in stream else pl.lit(None, pl.Float64)

    def hold(is_new: pl.Expr, values: Mapping[str, pl.Expr]) -> None:
        latest = pl.when(is_new).then(pl.col("row")).forward_fill().over(STRIKE_KEY)
        columns.update({name: value.gather(latest) for name, value in values.items()})

    for side in SIDES:
        bid, ask, trade = (column(f"{side}_{name}") for name in ("bid", "ask", "trade"))
        only_trades = (trade > 0).fill_null(False) & (bid.fill_null(0) == 0) & ask.is_null()
        if f"{side}_bid" in stream:
            quoted_at = pl.max_horizontal(column(f"{side}_bid_time"), column(f"{side}_ask_time"))
            quote = {"bid": bid, "ask": ask, "bid_time": quoted_at.fill_null(stamp)}
            hold(bid.is_not_null() & ~only_trades, {f"{side}_{n}": v for n, v in quote.items()})
        if f"{side}_trade" in stream:
            traded_at = pl.coalesce(column(f"{side}_trade_time"), pl.when(only_trades).then(stamp))
            hold(trade > 0, {f"{side}_trade": trade, f"{side}_trade_time": traded_at})
    others = [name for name in stream.columns if name not in (*CHAIN_KEY, *columns)]
    held = [
        pl.col(name).forward_fill().over(STRIKE_KEY) for name in others if "ask_time" not in name
    ]
    return rows.with_row_index("row").select(*CHAIN_KEY, *held, **columns)
