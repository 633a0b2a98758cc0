"""Whether a stamp is a whole snapshot or a set of changes, judged from it and earlier ones alone.

Stamps that follow each other closely, with no option twice, form a burst. A burst is whole once it
lists nearly every option seen so far. It then replaces all before it; any other adds to that.
"""

import polars as pl

from volcli.market.expressions import date_in, run_starts

SIDES = ("call", "put")
STRIKE_KEY = ("date", "expiry", "strike")

# In seconds. The rows of one snapshot follow each other more closely.
_PAUSE = 30

# A burst is whole with this share of the options. Over half will do if it also repeats unchanged
# prices, which a stream has no reason to.
_WHOLE = 0.95
_REPEATS = 0.005
_FEWEST_OPTIONS = 8

stamp = pl.col("stamp")
count = pl.col("count")
new = pl.col("new")


def _values(chain: pl.DataFrame, side: str) -> list[str]:
    return [name for name in (side, f"{side}_bid", f"{side}_ask", f"{side}_trade") if name in chain]


def is_listed(chain: pl.DataFrame, side: str) -> pl.Expr:
    """Whether a row says anything of one side."""
    return pl.any_horizontal(pl.col(_values(chain, side)).is_not_null())


def _counts(rows: pl.DataFrame) -> pl.DataFrame:
    """Each `date` and `stamp`, with the `count` of its options and how many are `new` that day."""
    starts = run_starts(rows["date"], rows["stamp"])
    listed = rows.select(
        *STRIKE_KEY, *(pl.when(is_listed(rows, s)).then(stamp).alias(s) for s in SIDES)
    )
    totals = listed.select(pl.sum_horizontal(pl.col(SIDES).is_not_null()).cum_sum()).to_series()
    totals = totals.gather(starts.shift(-1, fill_value=rows.height) - 1)
    stamps = rows["date", "stamp"][starts].with_columns(count=totals - totals.shift(fill_value=0))
    if stamps["date"].is_unique().all():
        return stamps.with_columns(new=count)
    firsts = listed.group_by(STRIKE_KEY).agg(pl.col(SIDES).min())
    news = (
        firsts.unpivot(SIDES, index="date", value_name="stamp").group_by("date", stamp).len("new")
    )
    return stamps.join(news, ["date", "stamp"], "left", maintain_order="left").fill_null(0)


def _with_recurrences(stamps: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """Add the latest stamp `before` that any of a stamp's options had, and their `repeats`.

    That needs a look at every row, which a day of nothing but full stamps can do without.
    """
    is_full = (count >= _WHOLE * new.cum_sum()) & ((new < count) | (stamp == stamp.first()))
    unsure = stamps.filter(~is_full.all().over("date"))["date"].unique()
    stamps = stamps.with_columns(before=stamp.shift().over("date"), repeats=pl.lit(0, pl.UInt32))
    if unsure.is_empty():
        return stamps
    rows = rows.filter(date_in(unsure)).sort(*STRIKE_KEY, stamp)
    is_again = pl.all_horizontal(pl.col(STRIKE_KEY) == pl.col(STRIKE_KEY).shift())
    options = []
    for side in SIDES:
        same = (pl.col(name).eq_missing(pl.col(name).shift()) for name in _values(rows, side))
        options.append(
            rows.filter(is_listed(rows, side)).select(
                "date",
                stamp,
                before=pl.when(is_again).then(stamp.shift()),
                repeats=is_again & pl.all_horizontal(same),
            )
        )
    found = pl.concat(options).group_by("date", stamp).agg(pl.max("before"), pl.sum("repeats"))
    return stamps.update(found, on=["date", "stamp"], include_nulls=True)


def judge_stamps(rows: pl.DataFrame, feed: str) -> pl.DataFrame:
    """A row for each `date` and `stamp` of a sorted chain, with what holds at that stamp.

    `since`: the start of the latest whole burst, before which nothing counts any more.
    `is_plain`: the day has had nothing but whole snapshots, each under one stamp.
    `is_snapshot`: a whole burst ends here.
    `is_streaming`: changes have begun, by the end of this run of stamps without a pause.
    `is_lone`: no option has two rows on the whole day.

    Prices depend only on the first two, which look at no later stamp. The others choose moments.
    """
    stamps = _with_recurrences(_counts(rows), rows)
    follows = (pl.col("date") == pl.col("date").shift()) & (stamp.diff() <= _PAUSE)
    run = pl.col("run")
    burst = pl.col("burst")
    stamps = stamps.with_columns(run=(~follows.fill_null(False)).cum_sum())
    recurs = (pl.col("before") >= stamp.first().over(run)).fill_null(False)
    stamps = stamps.with_columns(burst=(run.is_first_distinct() | recurs).cum_sum())
    listed = count.cum_sum().over(burst)
    share = pl.col("share")
    stamps = stamps.with_columns(
        share=pl.when(listed >= _FEWEST_OPTIONS)
        .then(listed / new.cum_sum().over("date"))
        .otherwise(0),
        has_repeats=pl.col("repeats").cum_sum().over(burst) > _REPEATS * listed,
        start=stamp.first().over(burst),
        is_end=burst.is_last_distinct(),
    )

    def so_far(condition: pl.Expr) -> pl.Expr:
        return condition.cum_max().over("date")

    def earlier(condition: pl.Expr) -> pl.Expr:
        return condition.cum_max().shift(fill_value=False).over("date")

    is_repeating = (share > 0.5) & pl.col("has_repeats")
    is_part = pl.col("is_end") & ~((share >= _WHOLE) | is_repeating)
    straggles = stamp > pl.col("start")
    # Once there have been changes, only repeats show a snapshot. Once a snapshot has straggled,
    # half of the options may be the start of the next.
    is_whole = pl.when(earlier(is_part)).then(is_repeating).otherwise(share >= _WHOLE)
    is_whole = (is_whole | is_repeating) & ((share >= _WHOLE) | ~so_far(straggles))
    if feed != "auto":
        is_whole, is_part = (
            pl.repeat(feed == "snapshots", pl.len()),
            pl.repeat(feed == "stream", pl.len()),
        )
    stamps = stamps.with_columns(
        is_whole=is_whole,
        is_part=is_part,
        has_part=is_part.any().over(run),
        is_first=burst == burst.first().over("date"),
    )
    is_whole, is_part = pl.col("is_whole"), pl.col("is_part")
    # A day's first burst replaces only the settlement prices, and those go on serving a stream.
    since = pl.when(is_whole & ~pl.col("is_first")).then("start").forward_fill().over("date")
    has_changes = earlier(is_part) | (~is_whole & ~so_far(straggles))
    return stamps.select(
        "date",
        stamp,
        since=since.fill_null(pl.when(~has_changes).then(stamp.first().over("date"))),
        is_plain=~so_far(~is_whole | straggles),
        is_snapshot=pl.col("is_end") & ~is_part,
        is_streaming=so_far(pl.col("has_part")),
        is_lone=(new == count).all().over("date") & (feed != "stream"),
    )


def feed_kinds(stamps: pl.DataFrame) -> pl.DataFrame:
    """Each day's `kind` of input: `lone`, `snapshots` or `stream`."""
    kind = (
        pl.when(pl.col("is_lone").first()).then(pl.lit("lone"))
        .when(pl.col("is_streaming").last()).then(pl.lit("stream"))
        .otherwise(pl.lit("snapshots"))
    )  # fmt: skip
    return stamps.group_by("date", maintain_order=True).agg(kind=kind)
