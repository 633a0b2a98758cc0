"""GARCH(p, q) forecasts that use only the past."""

import warnings
from typing import Any, Literal

import numpy as np
import polars as pl
from arch import arch_model
from scipy.signal import lfilter, lfiltic

from volcli.market.arrays import Array
from volcli.market.calendar import TRADING_DAYS
from volcli.models.realized.estimators import FIRST_GARCH_FIT

Mean = Literal["zero", "constant"]


def _fit(returns: Array, order: tuple[int, int], mean: Mean, start: Array | None) -> Any:
    model = arch_model(returns, mean=mean, vol="garch", p=order[0], q=order[1], rescale=False)
    # Failure shows in the fit's flag, which is reported.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        fit = model.fit(disp="off", show_warning=False, starting_values=start)
        if fit.convergence_flag and start is not None:
            fit = model.fit(disp="off", show_warning=False)
    return fit


def _mean_ahead(
    omega: float, alpha: Array, beta: Array, squares: list[Array], variances: list[Array], days: int
) -> Array:
    """The mean expected variance over `days`, from the latest lags. E ε² is E σ² ahead of them."""
    total = np.zeros_like(variances[0])
    for _ in range(days):
        total += variances[0]
        squares = [variances[0], *squares[:-1]]
        expected = omega + alpha @ np.array(squares) + beta @ np.array(variances)[: len(beta)]
        variances = [expected, *variances[:-1]]
    return total / days


def forecasts(
    returns: pl.DataFrame, horizon: int, refit: int, order: tuple[int, int], mean: Mean
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each day's forecast of the average volatility over `horizon` trading days, and the fits.

        σ²[t+1] = ω + Σ α_i ε[t+1−i]² + Σ β_j σ²[t+1−j],    ε = r − μ     Lyons (2005), equation 19

    `returns` has `date` and `return`. From the 500th on, every `refit` days, the model is fitted to
    all returns so far, in per cent. After a fit that does not converge, the last good one serves.
    """
    p, q = order
    lags = max(q, 1)
    values = 100 * returns["return"].to_numpy()
    result = np.full(len(values), np.nan)
    fits = []
    parameters = None
    past = np.empty(0)
    for known in range(FIRST_GARCH_FIT, len(values) + 1, refit):
        fit = _fit(values[:known], order, mean, parameters)
        converged = bool(
            fit.convergence_flag == 0 and np.isfinite(fit.loglikelihood) and values[:known].any()
        )
        fits.append((returns["date"][known - 1], known, *np.asarray(fit.params), converged))
        if converged:
            parameters = np.asarray(fit.params)
            past = fit.conditional_volatility[-lags:] ** 2
        if parameters is None:
            continue
        mu, omega, *weights = parameters if mean == "constant" else (0, *parameters)
        alpha, beta = np.array(weights[:p]), np.array(weights[p:])
        days = np.arange(known - 1, min(known - 1 + refit, len(values)))
        squares = [(values[days - lag] - mu) ** 2 for lag in range(p)]
        feedback = [1, *(-beta if q else [0])]
        state = lfiltic([1], feedback, past[::-1])
        ahead, _ = lfilter([1], feedback, omega + alpha @ np.array(squares), zi=state)
        path = np.concatenate([past, ahead])
        variances = [path[lags - lag :][: len(days)] for lag in range(lags)]
        average = _mean_ahead(omega, alpha, beta, squares, variances, horizon)
        result[days] = np.sqrt(TRADING_DAYS * average)
        past = path[-lags:]
    names = ["mu"] * (mean == "constant") + ["omega"]
    for name, count in (("alpha", p), ("beta", q)):
        names += [f"{name}_{lag}" if lag > 1 else name for lag in range(1, count + 1)]
    schema = {
        "date": pl.Date,
        "returns": pl.Int64,
        **dict.fromkeys(names, pl.Float64),
        "converged": pl.Boolean,
    }
    forecast = returns.select("date", garch=pl.Series(result, nan_to_null=True))
    return forecast, pl.DataFrame(fits, schema, orient="row").fill_nan(None)
