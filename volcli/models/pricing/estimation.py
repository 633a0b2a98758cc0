"""Estimating the dynamics from daily surfaces, as far as there are enough of them."""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np
import polars as pl

from volcli.errors import UsageError, install_extra
from volcli.models.pricing import dynamics
from volcli.models.pricing.calibration import calibrate
from volcli.models.pricing.factor_model import FactorModel, scenarios
from volcli.models.pricing.risk_prices import estimate_risk_prices
from volcli.models.surface.factors import FACTORS, INDEX_COLUMNS, Rho

LEAST_DAYS = 10
LEAST_STEPS = 60
LEAST_FORECASTS = 10
DRIFT = 8.0


def model_on(day: Mapping[str, Any], parameters: Mapping[str, Any], place: str = "") -> FactorModel:
    """The model in the state of one row of the daily fit. Older files hold no index."""
    state = {key: day[key] for key in (*FACTORS, "spot", "rate", "carry")}
    index = {days: day[name] for days, name in INDEX_COLUMNS.items() if day.get(name)}
    return FactorModel.checked({**parameters, **state, "index": index}, place)


def _add_model(
    found: dict[str, Any], daily: pl.DataFrame, rho: Rho, seed: int, procedure: str
) -> None:
    ok_days = daily.filter(status="ok")
    rows = found["mean_reversion"]
    if drifting := [row["factor"] for row in rows if row["level"] is None]:
        found["not_estimated"]["scenarios and prices"] = f"{drifting[0]} does not revert to a mean"
        return
    parameters = {
        key: [row[name] for row in rows]
        for key, name in (("speeds", "speed"), ("levels", "level"), ("volatilities", "volatility"))
    }
    parameters |= {"correlation": found["correlation"], "rho": list(rho)}
    latest = ok_days.row(-1, named=True)
    try:
        model = model_on(latest, parameters)
    except UsageError:
        found["not_estimated"]["scenarios and prices"] = "the factors' shocks are collinear"
        return
    found["cholesky"] = model.cholesky.tolist()
    found["risk_prices"] = estimate_risk_prices(
        model, dynamics.factor_values(daily), ok_days["rate"].to_numpy() / 100
    )
    found["model"] = parameters | {"drift": DRIFT, "risk_prices": found["risk_prices"]["kappa"]}
    found["scenarios"] = scenarios(model, seed)
    found["calibration"] = {
        "date": latest["date"],
        "seed": seed,
        **calibrate(model_on(latest, found["model"]), seed, procedure),
    }


def estimate_dynamics(daily: pl.DataFrame, rho: Rho, seed: int, procedure: str) -> dict[str, Any]:
    """Estimate the factors' dynamics, and test them, as far as the days allow.

    The result is `.surface.json`. Its `not_estimated` gives the reason for each part that lacks.
    """
    factors = dynamics.factor_values(daily)
    steps = dynamics.transitions(daily)
    days = factors.shape[1]
    lacking = dict[str, str]()
    found: dict[str, Any] = {"sound_days": days, "not_estimated": lacking}
    if days < LEAST_DAYS or factors.std(axis=1).min() < 1e-9:
        why = f"{LEAST_DAYS} days with status ok are needed, and there are {days}"
        lacking["statistics and dynamics"] = why if days < LEAST_DAYS else "a factor never moves"
        return found
    found["statistics"] = dynamics.statistics(factors)
    if len(steps[2]) < LEAST_STEPS or steps[2].std() < 1e-12:
        why = f"{LEAST_STEPS} pairs of adjacent days with status ok are needed, not {len(steps[2])}"
        lacking["dynamics, forecasts, scenarios and prices"] = (
            why if len(steps[2]) < LEAST_STEPS else "the index never moves"
        )
        return found
    if find_spec("arch"):
        from volcli.models.pricing import factor_tests

        found["unit_roots"] = factor_tests.unit_roots(factors)
        found["partial_autocorrelations"] = factor_tests.partial_autocorrelations(factors)
        found["normality"] = factor_tests.normality(factors)
        found["ljung_box"] = factor_tests.ljung_box(*steps[:2])
        found["principal_components"] = factor_tests.principal_components(factors)
    else:
        lacking["unit-root tests"] = (
            f"they, and the other tests of the factors, need arch. {install_extra('research')[:-1]}"
        )
    found["leverage"] = dynamics.leverage(*steps)
    found["mean_reversion"], correlation = dynamics.mean_reversion(*steps, DRIFT / 100)
    found["correlation"] = np.round(correlation, 12).tolist()
    needed = {horizon: dynamics.WINDOW + LEAST_FORECASTS * horizon for horizon in dynamics.HORIZONS}
    found["forecasts"] = [
        row
        for h, least in needed.items()
        if days >= least
        for row in dynamics.forecast_tests(factors, h)
    ]
    if short := [horizon for horizon, least in needed.items() if days < least]:
        name = f"forecasts at {', '.join(map(str, short))} days"
        lacking[name] = (
            f"{needed[short[0]]} days with status ok or more are needed, and there are {days}"
        )
    _add_model(found, daily, rho, seed, procedure)
    return found
