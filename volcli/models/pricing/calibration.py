"""Making the model reprice its own day's surface, by the paper's procedure or the robust one."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from volcli.market.arrays import Array, Values
from volcli.models.pricing.calls import Calls
from volcli.models.pricing.factor_model import FactorModel
from volcli.models.pricing.level_fit import fit_level

_FITTING_PAIRS = 1500

# Ten prices barely pin down eight parameters, so a light pull keeps them near their start.
_PULL = 1e-3
# Errors beyond this share of a price count by their size, as in the mean absolute error.
_LINEAR_FROM = 1e-3

PAPER_CALLS = Calls(np.repeat([20.0, 50.0], 5), np.tile(np.linspace(-0.05, 0.05, 5), 2))


def _fit_risk_prices(model: FactorModel, rng: np.random.Generator) -> dict[str, Any]:
    """The κ that price ten calls with the least mean absolute percentage error.

    Hafner and Schmid (2005), section 4.2.
    """
    calls = PAPER_CALLS
    shocks = calls.shocks(rng, _FITTING_PAIRS)
    # The terms of ψ1 are nearly collinear. About today's state they are not.
    y1, y2, y3, y4 = np.log(model.level / 100), model.slope, model.curvature, model.term_slope
    recentre = np.eye(8)
    recentre[:2, 1:5] = [[-y1, y1**2, -y1 * y4, -y2 * y3], [1, -2 * y1, 0, 0]]
    recentre *= [1, 3, 3, 3, 1, 1, 1, 1]

    def under(kappa: Array) -> FactorModel:
        return model.model_copy(update={"risk_prices": tuple(kappa)})

    def errors(kappa: Array) -> Array:
        return calls.price_errors(model, calls.prices(under(kappa), shocks))

    def fitted(moves: Array, noise: Values, loss: str) -> Array:
        def residuals(each: Array) -> Array:
            return np.concatenate([errors(start + recentre @ each) - noise, _PULL * each])

        limits = {"f_scale": _LINEAR_FROM, "x_scale": 1.0, "ftol": 1e-3, "max_nfev": 20}
        return np.asarray(least_squares(residuals, moves, loss=loss, **limits).x)

    start = min(
        [np.zeros(8), np.array(model.risk_prices or np.zeros(8))],
        key=lambda each: np.abs(errors(each)).mean(),
    )
    moves = fitted(np.zeros(8), 0, "linear")
    # The few paths of the fit err alike for nearby κ, so many paths can measure that error once.
    rough = start + recentre @ moves
    noise = errors(rough) - calls.price_errors(model, calls.fresh_prices(under(rough), rng, 8))
    return {"risk_prices": (start + recentre @ fitted(moves, noise, "soft_l1")).tolist()}


_FITS: dict[str, Callable[[FactorModel, np.random.Generator], dict[str, Any]]] = {
    "paper": _fit_risk_prices,
    "robust": fit_level,
}


def calibrate(model: FactorModel, seed: int, procedure: str) -> dict[str, Any]:
    """The `parameters` that replace the model's, and their errors on the paper's ten calls.

    `error` is in per cent of the price and `volatility_error` in points. Both are measured on paths
    that the fit has not seen.
    """
    rng = np.random.default_rng(seed)
    parameters = _FITS[procedure](model, rng)
    prices = PAPER_CALLS.fresh_prices(model.model_copy(update=parameters), rng, 8)
    errors = 100 * PAPER_CALLS.price_errors(model, prices)
    options = zip(PAPER_CALLS.days, PAPER_CALLS.log_moneyness, errors, strict=True)
    return {
        "procedure": procedure,
        "kappa": parameters["risk_prices"],
        "parameters": parameters,
        "error": np.abs(errors).mean(),
        "volatility_error": np.abs(PAPER_CALLS.volatility_errors(model, prices)).mean(),
        "options": [{"days": int(d), "moneyness": m, "error": e} for d, m, e in options],
    }
