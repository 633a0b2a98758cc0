"""The market prices of risk that daily surfaces imply. Hafner and Schmid (2005), section 4.2."""

from typing import Any

import numpy as np

from volcli.market.arrays import Array
from volcli.models.pricing.factor_model import FactorModel, risk_terms
from volcli.models.regression import regress
from volcli.models.surface.factors import Surfaces, loadings


def drift_condition(
    model: FactorModel, factors: Array, rate: Array, log_moneyness: Array, years: Array
) -> tuple[Array, Array]:
    """Both sides of the drift condition (33): ϑ by day, option and shock, and what ϑ ψ equals.

    η + ½ d1 d2 ϑϑ′/σ + ½ (v² − σ²)/(σ τ) − d2 v ϑ0/(σ √τ),    with η and ϑ from (89, 90)
    """
    v = np.exp(factors[0])[:, None]
    gamma = model.loadings
    surfaces = Surfaces(np.column_stack([v, *factors[1:]]), model.rho)
    sigma = surfaces.volatility(log_moneyness, years)
    slope, bend, ageing = surfaces.derivatives(log_moneyness, years)
    exposure = (
        loadings(log_moneyness, years, model.rho)
        * np.column_stack([v, np.ones((len(v), 3))])[:, None]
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
    eta -= v * (gamma[1, 0] * first + 2 * gamma[2, 0] * log_moneyness * second)
    deviation = sigma * np.sqrt(years)
    d2 = -log_moneyness / deviation - deviation / 2
    convexity = (d2 + deviation) * d2 * (theta**2).sum(axis=-1) / sigma + (v**2 - sigma**2) / (
        sigma * years
    )
    return theta, eta + convexity / 2 - d2 * v * theta[..., 0] / deviation


def daily_risk_prices(model: FactorModel, factors: Array, rate: Array) -> Array:
    """ψ1 to ψ4 of each day, by regression over forty options (94)."""
    log_moneyness, days = np.meshgrid(np.linspace(-0.05, 0.05, 10), [10, 40, 70, 100])
    theta, required = drift_condition(
        model, factors, rate, log_moneyness.ravel(), days.ravel() / 365
    )
    required -= theta[..., 0] * ((model.drift / 100 - rate) / np.exp(factors[0]))[:, None]
    return np.asarray((np.linalg.pinv(theta[..., 1:]) @ required[..., None])[..., 0])


def estimate_risk_prices(model: FactorModel, factors: Array, rate: Array) -> dict[str, Any]:
    """κ1 to κ5 from regressing ψ1 on the factors (95), and κ6 to κ8 as the means of the others."""
    prices = daily_risk_prices(model, factors, rate)
    fit = regress(prices[:, 0], *risk_terms(factors)[1:])
    return {"kappa": [*fit.coefficients, *prices[:, 1:].mean(axis=0)], "r2": fit.adjusted_r2}
