"""GARCH(1,1) forecasts that use only the past."""

import warnings
from typing import Any

import numpy as np
import polars as pl
from arch import arch_model
from scipy.signal import lfilter

from volcli.market.calendar import TRADING_DAYS
from volcli.models.realized import FIRST_GARCH_FIT


def _fit(returns: Any, start: Any) -> Any:
    model = arch_model(returns, mean="zero", vol="garch", p=1, q=1, rescale=False)
    # Failure shows in the fit's flag, which is reported.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        fit = model.fit(disp="off", show_warning=False, starting_values=start)
        if fit.convergence_flag and start is not None:
            fit = model.fit(disp="off", show_warning=False)
    return fit


def forecasts(returns: pl.DataFrame, horizon: int, refit: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each day's forecast of the average volatility over `horizon` trading days, and the fits.

        σ²[t+1] = ω + α r[t]² + β σ²[t]              Lyons (2005), equation 19
        E σ²[t+k+1] = ω + (α + β) E σ²[t+k]

    `returns` has `date` and `return`. From the 500th on, every `refit` days, the model is fitted to
    all returns so far, in per cent. After a fit that does not converge, the last good one serves.
    """
    values = 100 * returns["return"].to_numpy()
    result = np.full(len(values), np.nan)
    fits = []
    parameters = None
    variance = np.nan
    for known in range(FIRST_GARCH_FIT, len(values) + 1, refit):
        fit = _fit(values[:known], parameters)
        converged = bool(
            fit.convergence_flag == 0 and np.isfinite(fit.loglikelihood) and values[:known].any()
        )
        fits.append((returns["date"][known - 1], known, *np.asarray(fit.params), converged))
        if converged:
            parameters = np.asarray(fit.params)
            variance = fit.conditional_volatility[-1] ** 2
        if parameters is None:
            continue
        omega, alpha, beta = parameters
        days = slice(known - 1, known - 1 + refit)
        ahead, _ = lfilter([1], [1, -beta], omega + alpha * values[days] ** 2, zi=[beta * variance])
        decay = (alpha + beta) ** np.arange(horizon)
        mean = ahead * decay.mean() + omega * (decay.cumsum() - decay).mean()
        result[days] = np.sqrt(TRADING_DAYS * mean)
        variance = ahead[-1]
    schema = {
        "date": pl.Date,
        "returns": pl.Int64,
        "omega": pl.Float64,
        "alpha": pl.Float64,
        "beta": pl.Float64,
        "converged": pl.Boolean,
    }
    forecast = returns.select("date", garch=pl.Series(result, nan_to_null=True))
    return forecast, pl.DataFrame(fits, schema, orient="row").fill_nan(None)
