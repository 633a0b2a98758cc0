"""Series against each other: a published one, a sweep's baseline, or other stored ones."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import polars as pl

from volcli.index.statistics import log_change, volatility_of

WORST_DAYS = 10


def compare_summary(both: pl.DataFrame) -> dict[str, Any]:
    """The errors of computed against published values, overall and by series.

    `both` has a null where one side lacks a value.
    """
    difference = pl.col("difference")
    day = pl.col("date")
    measures = {
        "values": difference.count(),
        "bias": difference.mean(),
        "mean_error": difference.abs().mean(),
        "largest_error": difference.abs().max(),
        "correlation": pl.when(difference.count() > 2)
        .then(pl.corr("computed", "published"))
        .fill_nan(None),
    }
    series = both.group_by("series").agg(
        **measures,
        not_computed=day.filter(pl.col("computed").is_null()),
        not_published=day.filter(pl.col("published").is_null()),
    )
    compared = both.drop_nulls("difference")
    return {
        "first": compared["date"][0],
        "last": compared["date"][-1],
        "days": compared["date"].n_unique(),
        **both.select(**measures).row(0, named=True),
        "series": series.sort(
            pl.col("series").str.starts_with("sub_"),
            pl.col("series").str.extract(r"(\d+)").cast(pl.Int32),
        ).to_dicts(),
        "worst": compared.sort(difference.abs(), descending=True).head(WORST_DAYS).to_dicts(),
    }


def setting_statistics(
    values: Sequence[Mapping[str, Any]],
    daily: Sequence[pl.DataFrame],
    strikes: Sequence[Any],
    baseline: int,
) -> pl.DataFrame:
    """A row for each setting: its `values`, and its main index less the baseline's."""
    main = pl.col("main")
    base = pl.col("base")
    measures: dict[str, pl.Expr] = {}
    for name, difference in (("difference", main - base), ("relative", 100 * (main / base - 1))):
        largest = difference.sort_by(difference.abs(), nulls_last=True, descending=True).first()
        measures |= {f"mean_{name}": difference.mean(), f"std_{name}": difference.std()}
        measures[f"largest_{name}"] = largest
    rows = [
        each.with_columns(base=daily[baseline]["main"]).select(
            mean=main.mean(),
            **measures,
            days_lost=(main.is_null() & base.is_not_null()).sum(),
            volatility_of_volatility=volatility_of("main"),
        )
        for each in daily
    ]
    return pl.DataFrame(values).with_columns(
        *pl.concat(rows),
        mean_strikes=pl.Series(strikes, dtype=pl.Float64),
        is_baseline=pl.int_range(pl.len()) == baseline,
    )


def overlay_summary(series: pl.DataFrame, entries: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Each series' statistics, and each pair's spread and correlations.

    The columns of `series` are named by their positions in `entries`.
    """
    rows = []
    for number, entry in enumerate(entries):
        value = pl.col(str(number))
        day = pl.col("date")
        own = series.drop_nulls(str(number)).select(
            first=day.min(),
            last=day.max(),
            values=pl.len(),
            latest=value.last(),
            mean=value.mean(),
            lowest=value.min(),
            highest=value.max(),
            volatility_of_volatility=volatility_of(str(number)),
        )
        rows.append({**entry, **own.row(0, named=True)})
    pairs = []
    for one, other in combinations(range(len(entries)), 2):
        a, b = str(one), str(other)
        spread = pl.col(b) - pl.col(a)
        enough = pl.len() > 3
        shared = series.drop_nulls([a, b]).select(
            days=pl.len(),
            mean_spread=spread.mean(),
            std_spread=spread.std(),
            correlation=pl.when(enough).then(pl.corr(a, b)),
            change_correlation=pl.when(enough).then(pl.corr(log_change(a), log_change(b))),
        )
        names = {"series": entries[other]["name"], "against": entries[one]["name"]}
        if shared["days"].item():
            pairs.append(names | shared.fill_nan(None).row(0, named=True))
    period = {"first": series["date"][0], "last": series["date"][-1], "days": series.height}
    return period | {"series": rows, "pairs": pairs}
