"""Step 8: the main index, interpolated between two sub-indices, beside all eight."""

from collections.abc import Sequence

import polars as pl

from volcli.index.frames import FLAGS, SERIES, conform
from volcli.index.pipeline import method_for
from volcli.index.rules import SLOTS, SUB_INDICES, Rules
from volcli.market.terms import DAYS_IN_YEAR, first_reason, has_flag, join_flags


def main_index(expiries: pl.DataFrame, target: int, rules: Rules) -> pl.DataFrame:
    """Each day's index at `target` days N, from sub-indices σ1 and σ2 at N1 and N2 days.

        σ² N = w σ1² N1 + (1 − w) σ2² N2,    w = (N2 − N) / (N2 − N1)

    Lyons (2005), equation 29; Ting (2018), equation 15. The pair encloses the target, or else
    is the nearest two. `expiries` is sorted by date and expiry.
    """
    usable = (
        expiries.filter(pl.col("value").is_not_null())
        .select(
            "date",
            "expiry",
            "value",
            "flags",
            "wing_share",
            days=(pl.col("years") * DAYS_IN_YEAR).round(9),
        )
        .filter(pl.col("days") > rules.roll_days)
    )
    near, far = pl.col("near_days"), pl.col("next_days")
    pairs = (
        usable.select(
            "date",
            pl.exclude("date").name.prefix("near_"),
            pl.all().shift(-1).name.prefix("next_"),
        )
        .filter(pl.col("date") == pl.col("next_date"))
        .with_columns(distance=pl.max_horizontal(near - target, target - far, 0.0))
        .filter(pl.col("distance") <= rules.extrapolation_days)
        .sort("date", "distance", -near)
        .filter(pl.col("date").is_first_distinct())
    )
    weight = (far - target) / (far - near)
    parts = (
        weight * near * pl.col("near_value") ** 2,
        (1 - weight) * far * pl.col("next_value") ** 2,
    )
    variance = (parts[0] + parts[1]) * (1 / target)
    wings = parts[0] * pl.col("near_wing_share") + parts[1] * pl.col("next_wing_share")
    main = pl.when(variance > 0).then(variance.sqrt())
    flags = [(flag, has_flag("near_flags", flag) | has_flag("next_flags", flag)) for flag in FLAGS]
    return (
        expiries.select(pl.col("date").unique(maintain_order=True))
        .join(pairs, on="date", how="left", maintain_order="left")
        .select(
            "date",
            main=main,
            status=first_reason(
                [("too_few_expiries", near.is_null()), ("negative_variance", variance <= 0)]
            ),
            flags=join_flags([("extrapolated", pl.col("distance") > 0), *flags], main),
            near_expiry="near_expiry",
            next_expiry="next_expiry",
            near_weight=weight,
            wing_share=pl.when(variance > 0).then(wings / (parts[0] + parts[1])),
        )
    )


def daily_series(expiries: pl.DataFrame, rules: Rules, tenors: Sequence[int] = ()) -> pl.DataFrame:
    """One row per day, with `main_60d`, `status_60d` and `flags_60d` for each further tenor."""
    series = main_index(expiries, rules.target_days, rules)
    for slot, name in zip(SLOTS, SUB_INDICES, strict=True):
        values = expiries.filter(pl.col("slot") == slot).select("date", pl.col("value").alias(name))
        series = series.join(values, on="date", how="left", maintain_order="left")
    wings = {"wing_share": pl.Float64} if method_for(rules).has_wings else {}
    series = conform(series, SERIES | wings)
    for tenor in tenors:
        further = main_index(expiries, tenor, rules).select("main", "status", "flags")
        series = series.hstack(further.select(pl.all().name.suffix(f"_{tenor}d")))
    return series
