"""A day's stamped prices as one whole chain for each moment."""

from collections.abc import Iterator, Mapping
from datetime import date

import polars as pl

from volcli.index.frames import CHAIN_KEY, NO_STAMP
from volcli.index.rules import Rules
from volcli.index.snapshots.feeds import (
    SIDES,
    STRIKE_KEY,
    carry_forward,
    classify,
    is_listed,
    latest_by,
)
from volcli.market.expressions import date_in, run_starts

_STREAM_STEP = 60

stamp = pl.col("stamp")
clock = pl.col("clock")


def _rounded_up(seconds: pl.Expr, step: float) -> pl.Expr:
    return (seconds / step - 1e-9).ceil() * step


def _moments(rows: pl.DataFrame, kinds: Mapping[date, str], every: float | None) -> pl.DataFrame:
    """Each `date` and `clock`, and the `stamp` of the latest prices by then."""
    stamps = rows["date", "stamp"][run_starts(rows["date"], rows["stamp"])]
    streams = date_in(day for day, kind in kinds.items() if kind == "stream")
    own = stamps.filter(~streams & (every is None)).with_columns(clock=stamp)
    step = every or _STREAM_STEP
    first = _rounded_up(stamp.min(), step)
    # A stream's last changes need a moment after them. A snapshot is its own.
    last = pl.when(streams.first()).then(_rounded_up(stamp.max(), step)).otherwise(stamp.max())
    ends = stamps.filter(streams | (every is not None)).group_by("date").agg(first=first, last=last)
    count = ((pl.col("last") - pl.col("first")) / step + 1e-9).floor().clip(0).cast(pl.Int64) + 1
    grid = (
        ends.with_columns(number=pl.int_ranges(count))
        .explode("number")
        .select("date", clock=pl.col("first") + step * pl.col("number"))
        .sort("date", clock)
        .join_asof(stamps, left_on="clock", right_on="stamp", by="date", check_sortedness=False)
    )
    return pl.concat([own, grid], how="diagonal").sort("date", clock)


def _with_settlements(rows: pl.DataFrame, carried: pl.DataFrame) -> pl.DataFrame:
    """The previous day's settlement price, for each option that a snapshot lists without one."""
    if carried.is_empty():
        return rows
    joined = rows.join(
        carried.select(*STRIKE_KEY, *SIDES),
        on=STRIKE_KEY,
        how="left",
        suffix="_before",
        maintain_order="left",
    )
    return joined.with_columns(
        pl.coalesce(side, pl.when(is_listed(rows, side)).then(f"{side}_before")) for side in SIDES
    ).drop("^.*_before$")


def _from_snapshots(rows: pl.DataFrame, moments: pl.DataFrame) -> pl.DataFrame:
    """Each moment's latest snapshot. Each is a run of rows, so no join is needed."""
    first = run_starts(rows["date"], rows["stamp"])
    lengths = first.shift(-1, fill_value=rows.height) - first
    runs = rows["date", "stamp"][first].with_columns(start=first, len=lengths)
    wanted = moments.join(runs, on=["date", "stamp"], maintain_order="left")
    starts = wanted["start"]
    if (
        wanted.height
        and (starts.diff().tail(-1) == wanted["len"].head(-1)).all()
        and wanted["clock"].equals(wanted["stamp"])
    ):
        return rows.slice(starts[0], int(wanted["len"].sum())).rename({"stamp": "clock"})
    places = wanted.select(
        clock, row=pl.int_ranges("start", pl.col("start") + pl.col("len"))
    ).explode("row")
    return rows[places["row"]].drop("stamp").with_columns(places["clock"])


def _from_stream(states: pl.DataFrame, moments: pl.DataFrame) -> pl.DataFrame:
    """Each strike's latest state at each moment, for the strikes that have one by then."""
    strikes = states.select(STRIKE_KEY).unique(maintain_order=True)
    return (
        moments.select("date", clock)
        .join(strikes, on="date", maintain_order="left_right")
        .join_asof(states, left_on="clock", right_on="stamp", by=STRIKE_KEY, check_sortedness=False)
        .drop_nulls("stamp")
        .drop("stamp")
    )


def chains_by_moment(
    chain: pl.DataFrame, rules: Rules, every: float | None, most_rows: int, at: float | None = None
) -> tuple[dict[date, str], Iterator[pl.DataFrame]]:
    """Each day's kind of feed, and chains with a `clock`, in pieces of about `most_rows`.

    Moments are `every` so many seconds from midnight, or else a day's own snapshots, or each
    minute of a stream; or just the one moment `at`. No moment uses a later stamp. Rows without a
    stamp are the previous day's settlement prices, which Cboe's mids do without.
    """
    carried = chain.filter((stamp == NO_STAMP) & (rules.prices != "mids"))
    rows, kinds = classify(chain.filter(stamp != NO_STAMP), rules.feed)
    if lone := [day for day, kind in kinds.items() if kind == "lone"]:
        whole = rows.filter(date_in(lone)).with_columns(stamp.max().over("date"))
        whole = latest_by(whole, CHAIN_KEY)
        rows = pl.concat([rows.filter(~date_in(lone)), whole], how="diagonal").sort(CHAIN_KEY)
    if at is None:
        moments = _moments(rows, kinds, every)
    else:
        moments = rows.filter(stamp <= at).group_by("date").agg(stamp.max(), clock=pl.lit(at))
    is_stream = date_in(day for day, kind in kinds.items() if kind == "stream")

    def pieces() -> Iterator[pl.DataFrame]:
        for wanted, expand in ((~is_stream, _from_snapshots), (is_stream, _from_stream)):
            if (own := moments.filter(wanted)).is_empty():
                continue
            if expand is _from_stream:
                states = carry_forward(pl.concat([carried, rows], how="diagonal").filter(wanted))
                strikes = run_starts(*states[list(STRIKE_KEY)]).len() // own["date"].n_unique()
            else:
                states = _with_settlements(rows.filter(wanted), carried)
                strikes = states.height // run_starts(states["date"], states["stamp"]).len()
            for part in own.iter_slices(most_rows // max(strikes, 1) + 1):
                yield expand(states, part)

    return kinds, pieces()
