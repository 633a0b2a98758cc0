"""Volatility as it was realised, from daily bars. Results are in points."""

from math import log

import polars as pl

from volcli.market.calendar import TRADING_DAYS, Calendar
from volcli.models.realized.bars import LARGEST_MOVE

ESTIMATORS = ("close_close", "parkinson", "garman_klass", "rogers_satchell", "yang_zhang")

# A move across more trading days than this is a hole in the data.
LONGEST_SPAN = 5

FIRST_GARCH_FIT = 500

day = pl.col("date")
span = pl.col("span")


def with_spans(bars: pl.DataFrame, calendar: Calendar) -> pl.DataFrame:
    """Add the trading days that each bar's return spans: 1, unless some are missing."""
    days = pl.Series(calendar.trading_days(bars["date"][0], bars["date"][-1]), dtype=pl.Date)
    before = days.search_sorted(bars["date"], side="left").cast(pl.Int64)
    through = days.search_sorted(bars["date"], side="right").cast(pl.Int64)
    return bars.with_columns(span=before - through.shift() + 1)


def log_return() -> pl.Expr:
    """The daily log return ln(C/C₋₁), and null across a hole or a split."""
    move = pl.col("close").log().diff()
    return pl.when((span <= LONGEST_SPAN) & (move.abs() <= LARGEST_MOVE)).then(move)


def _rolling_mean(values: pl.Expr, window: int) -> pl.Expr:
    """The mean over the last `window` rows, and null unless all have a value.

    Differences of running totals give exactly 0 on a flat stretch; a rolling sum leaves dust.
    """
    total = values.fill_null(0).cum_sum()
    count = values.is_not_null().cum_sum()
    is_full = count - count.shift(window, fill_value=0) == window
    return pl.when(is_full).then((total - total.shift(window, fill_value=0)) / window)


def _rolling_variance(values: pl.Expr, window: int) -> pl.Expr:
    return (
        (_rolling_mean(values**2, window) - _rolling_mean(values, window) ** 2)
        * window
        / (window - 1)
    )


def _annualised(daily_variance: pl.Expr) -> pl.Expr:
    return 100 * (TRADING_DAYS * daily_variance.clip(0)).sqrt()


def estimates(bars: pl.DataFrame, window: int) -> pl.DataFrame:
    """Each estimator of the daily variance, annualised, over the `window` days up to each day.

    close_close       Σ ln(C/C₋₁)² / Σ span                        Lyons (2005), equation 3
    parkinson         mean of ln(H/L)² / (4 ln 2)                  equation 5
    garman_klass      mean of ½ ln(H/L)² − (2 ln 2 − 1) ln(C/O)²   equation 6
    rogers_satchell   mean of ln(H/C) ln(H/O) + ln(L/C) ln(L/O)    Rogers and Satchell (1991)
    yang_zhang        var ln(O/C₋₁) + k var ln(C/O) + (1 − k) rogers_satchell,
                      k = 0.34 / (1.34 + (n + 1)/(n − 1))          Yang and Zhang (2000)
    """
    follows = span.fill_null(1) <= LONGEST_SPAN
    opening, high, low, close = (
        pl.when(follows).then(pl.col(name).log()) for name in ("open", "high", "low", "close")
    )
    spread = high - low
    inside = close - opening
    drift_free = _rolling_mean(
        (high - close) * (high - opening) + (low - close) * (low - opening), window
    )
    k = 0.34 / (1.34 + (window + 1) / (window - 1))
    variances = (
        _rolling_mean(log_return() ** 2, window) / _rolling_mean(span, window),
        _rolling_mean(spread**2, window) / (4 * log(2)),
        _rolling_mean(spread**2 / 2 - (2 * log(2) - 1) * inside**2, window),
        drift_free,
        _rolling_variance((log_return() - inside) / span.sqrt(), window)
        + k * _rolling_variance(inside, window)
        + (1 - k) * drift_free,
    )
    return bars.select(day, **dict(zip(ESTIMATORS, map(_annualised, variances), strict=True)))


def misses_the_moves(bars: pl.DataFrame, daily: pl.DataFrame, window: int) -> pl.Series:
    """Mark the days whose range gives under half of what the closes do, not for one gap alone.

    Then prices move outside the hours that the bars cover, and no range stands for a day.
    """
    squares = log_return() ** 2
    others = (_rolling_mean(squares, window) * window - squares.rolling_max(window)) / max(
        window - 1, 1
    )
    parkinson = pl.lit(daily["parkinson"])
    is_habit = (parkinson < _annualised(others) / 2).cast(pl.Float64).fill_null(0)
    is_usual = is_habit.rolling_sum(4 * TRADING_DAYS, center=True, min_samples=1) >= 10
    return (
        bars.select(is_usual & (parkinson < pl.lit(daily["close_close"]) / 2))
        .to_series()
        .fill_null(False)
    )


def future_realized(bars: pl.DataFrame, days: int) -> pl.Series:
    """The close-to-close volatility over the following `days`, null until they have all passed."""
    totals = bars.select(
        day,
        total=(log_return() ** 2).fill_null(0).cum_sum(),
        count=log_return().is_not_null().cum_sum(),
        days=span.fill_null(0).cum_sum(),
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
    variance = (pl.col("total_end") - pl.col("total")) / (pl.col("days_end") - pl.col("days"))
    return spans.select(future_realized=pl.when(is_whole).then(_annualised(variance))).to_series()
