"""How the surface's factors move. Hafner and Schmid (2005), sections 3.3 and 4.1."""

from typing import Any

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import fdtrc, ndtr

from volcli.market.arrays import Array
from volcli.models.pricing.factor_model import YEAR, half_life
from volcli.models.regression import regress, regress_groups
from volcli.models.surface.factors import FACTORS

NAMES = ("log_level", *FACTORS[1:])
WINDOW = 250
HORIZONS = (1, 5, 10)
LAGS = 50

Rows = list[dict[str, Any]]

# A step across more calendar days than this is a hole in the data.
_LONGEST_BREAK = 7


def factor_values(daily: pl.DataFrame) -> Array:
    """Y1 to Y4 of the days with status `ok`, one factor a row (57)."""
    ok_days = daily.filter(status="ok").select((pl.col("level") / 100).log(), *FACTORS[1:])
    return np.asarray(ok_days.to_numpy().T)


def transitions(daily: pl.DataFrame) -> tuple[Array, Array, Array]:
    """The factors before and after each step from an `ok` day to the next, and the index's return.

    A step over a day that was left out would pass two days' change off as one.
    """
    days = daily.with_row_index("row").filter(status="ok")
    is_step = (pl.col("row").diff() == 1) & (
        pl.col("date").diff().dt.total_days() <= _LONGEST_BREAK
    )
    after = np.flatnonzero(days.select(is_step.fill_null(False)).to_series().to_numpy())
    factors = factor_values(daily)
    spot = days["spot"].to_numpy()
    return factors[:, after - 1], factors[:, after], np.log(spot[after] / spot[after - 1])


def statistics(factors: Array) -> Rows:
    """Each factor's quartiles, moments and autocorrelations, as in table 2."""
    rows = []
    for name, values in zip(NAMES, factors, strict=True):
        scaled = (values - values.mean()) / values.std()
        lags = range(1, min(LAGS, len(values) // 3) + 1)
        quartiles = dict(
            zip(
                ("minimum", "q25", "median", "q75", "maximum"),
                np.percentile(values, range(0, 101, 25)),
                strict=True,
            )
        )
        moments = {
            "mean": values.mean(),
            "std": values.std(ddof=1),
            "skewness": np.mean(scaled**3),
            "excess_kurtosis": np.mean(scaled**4) - 3,
        }
        autocorrelations = [scaled[lag:] @ scaled[:-lag] / len(values) for lag in lags]
        rows.append({"factor": name, **quartiles, **moments, "autocorrelations": autocorrelations})
    return rows


def leverage(before: Array, after: Array, returns: Array) -> Rows:
    """Regress each factor on its previous value and the index's return.

    Y[n] = b0 + b1 Y[n−1] + b2 R[n], equation 58.
    """
    rows = []
    for name, earlier, later in zip(NAMES, before, after, strict=True):
        fit = regress(later, earlier, returns)
        row = {f"b{i}": each for i, each in enumerate(fit.coefficients)}
        row |= {f"t{i}": each for i, each in enumerate(fit.coefficients / fit.errors)}
        rows.append({"factor": name, **row, "r2": fit.adjusted_r2})
    return rows


def mean_reversion(before: Array, after: Array, returns: Array, drift: float) -> tuple[Rows, Array]:
    """Each factor's Ornstein-Uhlenbeck parameters, and the correlations of the five shocks.

    Y[n] = a c Δt + (1 − a Δt) Y[n−1] + γ √Δt ε,    Δt = 1/251        (72)
    """
    volatility = np.exp(before[0])
    rows = []
    shocks = [(returns - (drift - volatility**2 / 2) / YEAR) / volatility]
    for name, earlier, later in zip(NAMES, before, after, strict=True):
        fit = regress(later, earlier)
        constant = fit.coefficients[0]
        pull = 1 - fit.coefficients[1]
        gradient = np.array([1, constant / pull]) / pull
        gamma = fit.residuals.std(ddof=2) * YEAR**0.5
        rows.append(
            {
                "factor": name,
                "speed": pull * YEAR,
                "speed_error": fit.errors[1] * YEAR,
                "level": constant / pull if pull > 0 else None,
                "level_error": np.sqrt(gradient @ fit.covariance @ gradient) if pull > 0 else None,
                "volatility": gamma,
                "volatility_error": gamma / np.sqrt(2 * len(later)),
                "half_life": half_life(pull * YEAR),
                "r2": fit.r2,
            }
        )
        shocks.append(fit.residuals)
    return rows, np.asarray(np.corrcoef(shocks))


def rolling_forecasts(values: Array, horizon: int) -> tuple[Array, Array, Array]:
    """The last known value, the forecast and the outcome, at steps of `horizon` days."""
    windows = sliding_window_view(values[:-horizon], WINDOW)[::horizon]
    earlier, later = windows[:, :-1].ravel(), windows[:, 1:].ravel()
    window = np.repeat(np.arange(len(windows)), WINDOW - 1)
    ones = np.ones_like(earlier)
    constant, slope = regress_groups(window, np.column_stack([ones, earlier]), later, ones).T
    forecast = windows[:, -1]
    for _ in range(horizon):
        forecast = constant + slope * forecast
    return windows[:, -1], forecast, values[WINDOW - 1 + horizon :: horizon]


def forecast_tests(factors: Array, horizon: int) -> Rows:
    """Test each factor's rolling forecasts for bias and for direction.

    Tables 5 and 6: outcome = b0 + b1 forecast (79), and the share of right directions (80).
    """
    rows = []
    for name, values in zip(NAMES, factors, strict=True):
        known, forecast, outcome = rolling_forecasts(values, horizon)
        fit = regress(outcome, forecast)
        count = len(outcome)
        unexplained = fit.residuals @ fit.residuals
        f_ratio = (((outcome - forecast) ** 2).sum() / unexplained - 1) * (count - 2) / 2
        right = np.mean(np.sign(forecast - known) == np.sign(outcome - known))
        rows.append(
            {
                "horizon": horizon,
                "factor": name,
                "forecasts": count,
                "b0": fit.coefficients[0],
                "b1": fit.coefficients[1],
                "t": fit.coefficients[1] / fit.errors[1],
                "f": f_ratio,
                "f_p": fdtrc(2, count - 2, f_ratio),
                "r2": fit.r2,
                "durbin_watson": (np.diff(fit.residuals) ** 2).sum() / unexplained,
                "right_direction": right,
                "direction_p": ndtr((1 - 2 * right) * count**0.5),
            }
        )
    return rows
