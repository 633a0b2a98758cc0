"""The market prices of risk, and their calibration. Hafner and Schmid (2005), section 4.2."""

from typing import Any

import numpy as np
from scipy.optimize import least_squares

from volcli.market import black
from volcli.market.arrays import Array, Values
from volcli.models.factor_model import FactorModel, antithetic, risk_terms, steps_for
from volcli.models.regression import regress
from volcli.models.surface import Surfaces, loadings

CALIBRATION_DAYS = (20, 50)
CALIBRATION_MONEYNESS = np.linspace(-0.05, 0.05, 5)

_FITTING_PAIRS = 1500
_CHECKING_PAIRS = 32_000

# Ten prices barely pin down eight parameters, so a light pull keeps them near their start.
_PULL = 1e-3
# Errors beyond this share of a price count by their size, as in the mean absolute error.
_LINEAR_FROM = 1e-3


def drift_condition(
    model: FactorModel, factors: Array, rate: Array, moneyness: Array, years: Array
) -> tuple[Array, Array]:
    """ϑ, by day, option and shock, and the right side of (33), which ϑ ψ must equal.

    η + ½ d1 d2 ϑϑ′/σ + ½ (v² − σ²)/(σ τ) − d2 v ϑ0/(σ √τ),    with η and ϑ from (89, 90)
    """
    v = np.exp(factors[0])[:, None]
    gamma = model.loadings
    surfaces = Surfaces(np.column_stack([v, *factors[1:]]), model.rho)
    sigma = surfaces.volatility(moneyness, years)
    slope, bend, ageing = surfaces.derivatives(moneyness, years)
    exposure = (
        loadings(moneyness, years, model.rho) * np.column_stack([v, np.ones((len(v), 3))])[:, None]
    )
    theta = exposure @ gamma
    theta[..., 0] -= v * slope
    pulls = np.array(model.speeds) * (np.array(model.levels) - factors.T)
    first, second = (1 + rho * np.log1p(years) for rho in model.rho)
    eta = (
        (exposure * pulls[:, None]).sum(axis=-1)
        + model.volatilities[0] ** 2 * v / 2
        - ageing
        + v**2 * bend / 2
    )
    eta += (rate[:, None] - model.drift / 100 + v**2 / 2) * slope
    eta -= v * (gamma[1, 0] * first + 2 * gamma[2, 0] * moneyness * second)
    deviation = sigma * np.sqrt(years)
    d2 = -moneyness / deviation - deviation / 2
    convexity = (d2 + deviation) * d2 * (theta**2).sum(axis=-1) / sigma + (v**2 - sigma**2) / (
        sigma * years
    )
    return theta, eta + convexity / 2 - d2 * v * theta[..., 0] / deviation


def daily_risk_prices(model: FactorModel, factors: Array, rate: Array) -> Array:
    """ψ1 to ψ4 of each day, by regression over forty options (94)."""
    moneyness, days = np.meshgrid(np.linspace(-0.05, 0.05, 10), [10, 40, 70, 100])
    theta, required = drift_condition(model, factors, rate, moneyness.ravel(), days.ravel() / 365)
    required -= theta[..., 0] * ((model.drift / 100 - rate) / np.exp(factors[0]))[:, None]
    return np.asarray((np.linalg.pinv(theta[..., 1:]) @ required[..., None])[..., 0])


def historical_risk_prices(model: FactorModel, factors: Array, rate: Array) -> dict[str, Any]:
    """κ1 to κ5 from regressing ψ1 on the factors (95), and κ6 to κ8 as the means of the others."""
    prices = daily_risk_prices(model, factors, rate)
    fit = regress(prices[:, 0], *risk_terms(factors)[1:])
    return {"kappa": [*fit.coefficients, *prices[:, 1:].mean(axis=0)], "r2": fit.adjusted_r2}


def _calls(model: FactorModel, risk_prices: Array, shocks: Array) -> Array:
    """Undiscounted calls per unit of forward, by calibration expiry and moneyness.

    Given the factors' path the index is lognormal, as part of its shock is independent of theirs.
    Averaging Black's prices over the paths is smoother and far more exact than averaging payoffs.
    """
    loadings = model.loadings
    known = (np.linalg.pinv(loadings) @ loadings)[0]
    step = CALIBRATION_DAYS[-1] / 365 / len(shocks)
    ends = [round(days / 365 / step) for days in CALIBRATION_DAYS]
    variance = np.zeros(shocks.shape[2])
    move = np.zeros(shocks.shape[2])
    prices = []
    for done, (volatility, _) in enumerate(model.walk(shocks, step, risk_prices), 1):
        variance += volatility**2 * step
        move += volatility * step**0.5 * (known @ shocks[done - 1])
        if done in ends:
            forward = np.exp(move - known[0] * variance / 2)
            rest = np.sqrt((1 - known[0]) * variance)
            strikes = np.exp(CALIBRATION_MONEYNESS)[:, None]
            prices.append(black.price(forward / forward.mean(), strikes, rest, 1).mean(axis=1))
    return np.concatenate(prices)


def calibrate(model: FactorModel, seed: int) -> dict[str, Any]:
    """The κ that price ten of the surface's calls with the least mean absolute percentage error.

    The `error`, in per cent, is measured on paths that the fit has not seen.
    """
    moneyness, days = (
        each.ravel() for each in np.meshgrid(CALIBRATION_MONEYNESS, CALIBRATION_DAYS)
    )
    deviation = model.surface.volatility(moneyness, days / 365)[0] * np.sqrt(days / 365)
    market = black.price(1.0, np.exp(moneyness), deviation, 1)
    chance = np.random.default_rng(seed)
    steps = steps_for(CALIBRATION_DAYS[-1] / 365)
    shocks = antithetic(chance, steps, _FITTING_PAIRS)
    # The terms of ψ1 are nearly collinear. About today's state they are not.
    y1, y2, y3, y4 = np.log(model.level / 100), model.slope, model.curvature, model.term_slope
    recentre = np.eye(8)
    recentre[:2, 1:5] = [[-y1, y1**2, -y1 * y4, -y2 * y3], [1, -2 * y1, 0, 0]]
    recentre *= [1, 3, 3, 3, 1, 1, 1, 1]

    def errors(risk_prices: Array, shocks: Array = shocks) -> Array:
        return _calls(model, risk_prices, shocks) / market - 1

    def fresh_errors(risk_prices: Array) -> Array:
        batches = (antithetic(chance, steps, _CHECKING_PAIRS // 8) for _ in range(8))
        return np.asarray(np.mean([errors(risk_prices, each) for each in batches], axis=0))

    def fitted(moves: Array, noise: Values, loss: str) -> Array:
        def residuals(each: Array) -> Array:
            return np.concatenate([errors(start + recentre @ each) - noise, _PULL * each])

        return np.asarray(
            least_squares(
                residuals,
                moves,
                loss=loss,
                f_scale=_LINEAR_FROM,
                x_scale=1.0,
                ftol=1e-3,
                max_nfev=20,
            ).x
        )

    start = min(
        [np.zeros(8), np.array(model.risk_prices or np.zeros(8))],
        key=lambda each: np.abs(errors(each)).mean(),
    )
    moves = fitted(np.zeros(8), 0, "linear")
    # The few paths of the fit err alike for nearby κ, so many paths can measure that error once.
    rough = start + recentre @ moves
    kappa = start + recentre @ fitted(moves, errors(rough) - fresh_errors(rough), "soft_l1")
    fresh = fresh_errors(kappa)
    options = [
        {"days": int(d), "moneyness": m, "error": 100 * e}
        for d, m, e in zip(days, moneyness, fresh, strict=True)
    ]
    return {"kappa": kappa.tolist(), "error": 100 * np.abs(fresh).mean(), "options": options}
