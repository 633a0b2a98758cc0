"""Volatility as it was realised, from daily bars. Results are in points."""

from math import log

import polars as pl

from volcli.market.calendar import TRADING_DAYS

ESTIMATORS = ("close_close", "parkinson", "garman_klass", "rogers_satchell", "yang_zhang")

# New York closed for this long in September 2001. A move across more days is a hole in the data.
LONGEST_BREAK = 7

FIRST_GARCH_FIT = 500

day = pl.col("date")


def log_return() -> pl.Expr:
    return pl.when(day.diff().dt.total_days() <= LONGEST_BREAK).then(pl.col("close").log().diff())


def _mean(values: pl.Expr, window: int) -> pl.Expr:
    """Over the last `window` rows, and null unless all have a value.

    Differences of running totals give exactly 0 on a flat stretch; a rolling sum leaves dust.
    """
    total = values.fill_null(0).cum_sum()
    count = values.is_not_null().cum_sum()
    is_full = count - count.shift(window, fill_value=0) == window
    return pl.when(is_full).then((total - total.shift(window, fill_value=0)) / window)


def _variance(values: pl.Expr, window: int) -> pl.Expr:
    return (_mean(values**2, window) - _mean(values, window) ** 2) * window / (window - 1)


def _points(daily_variance: pl.Expr) -> pl.Expr:
    return 100 * (TRADING_DAYS * daily_variance.clip(0)).sqrt()


def estimates(bars: pl.DataFrame, window: int) -> pl.DataFrame:
    """Each estimator of the daily variance, annualised, over the `window` days up to each day.

    close_close       mean of ln(C/C₋₁)²                           Lyons (2005), equation 3
    parkinson         mean of ln(H/L)² / (4 ln 2)                  equation 5
    garman_klass      mean of ½ ln(H/L)² − (2 ln 2 − 1) ln(C/O)²   equation 6
    rogers_satchell   mean of ln(H/C) ln(H/O) + ln(L/C) ln(L/O)    Rogers and Satchell (1991)
    yang_zhang        var ln(O/C₋₁) + k var ln(C/O) + (1 − k) rogers_satchell,
                      k = 0.34 / (1.34 + (n + 1)/(n − 1))          Yang and Zhang (2000)
    """
    follows = day.diff().dt.total_days().fill_null(0) <= LONGEST_BREAK
    opening, high, low, close = (
        pl.when(follows).then(pl.col(name).log()) for name in ("open", "high", "low", "close")
    )
    spread = high - low
    inside = close - opening
    drift_free = _mean((high - close) * (high - opening) + (low - close) * (low - opening), window)
    k = 0.34 / (1.34 + (window + 1) / (window - 1))
    variances = (
        _mean(log_return() ** 2, window),
        _mean(spread**2, window) / (4 * log(2)),
        _mean(spread**2 / 2 - (2 * log(2) - 1) * inside**2, window),
        drift_free,
        _variance(log_return() - inside, window)
        + k * _variance(inside, window)
        + (1 - k) * drift_free,
    )
    return bars.select(day, **dict(zip(ESTIMATORS, map(_points, variances), strict=True)))


def future_realized(bars: pl.DataFrame, days: int) -> pl.Series:
    """The close-to-close volatility over the following `days`, null until they have all passed."""
    totals = bars.select(
        day,
        total=(log_return() ** 2).fill_null(0).cum_sum(),
        count=log_return().is_not_null().cum_sum(),
        # After the last row, and before a hole, the returns are unknown.
        known=log_return().shift(-1).is_not_null(),
        row=pl.int_range(pl.len()),
    )
    spans = totals.with_columns(end=day + pl.duration(days=days)).join_asof(
        totals, left_on="end", right_on="date", suffix="_end", check_sortedness=False
    )
    count = pl.col("count_end") - pl.col("count")
    reaches = pl.col("known_end") | (pl.col("date_end") == pl.col("end"))
    is_whole = reaches & (count == pl.col("row_end") - pl.col("row")) & (count > 0)
    variance = (pl.col("total_end") - pl.col("total")) / count
    return spans.select(future_realized=pl.when(is_whole).then(_points(variance))).to_series()
