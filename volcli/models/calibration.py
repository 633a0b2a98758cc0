"""Making the model reprice its own day's surface, by the paper's procedure or the robust one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from volcli.market import black
from volcli.market.arrays import Array, Values
from volcli.models.factor_model import FactorModel, antithetic, steps_for
from volcli.models.surface import DAYS, MONEYNESS

_FITTING_PAIRS = 1500
_BATCH_PAIRS = 4000

# Ten prices barely pin down eight parameters, so a light pull keeps them near their start.
_PULL = 1e-3
# Errors beyond this share of a price count by their size, as in the mean absolute error.
_LINEAR_FROM = 1e-3

# The risk-neutral log level: its drift today, speed, volatility, correlation and drift's trend.
_START = np.array([0, 3, 1.5, -0.7, 0])
_SCALES = np.array([5, 5, 1, 0.3, 12])
_BOUNDS = ([-50, 0.1, 0.01, -0.98, -200], [50, 60, 6, 0.98, 200])
# A log level that spreads wider than this in the long run gives variance swaps a wild tail.
_WIDEST_SPREAD = 0.6


@dataclass(frozen=True)
class Calls:
    """Calls by calendar days and ln(K/F), sorted by days. Prices are per unit of forward."""

    days: Array
    moneyness: Array

    def on_surface(self, model: FactorModel) -> Array:
        return np.asarray(model.surface.volatility(self.moneyness, self.days / 365)[0])

    def shocks(self, chance: np.random.Generator, pairs: int) -> Array:
        return antithetic(chance, steps_for(self.days[-1] / 365), pairs)

    def _ends(self) -> tuple[Array, float]:
        """The number of steps to each expiry, and their length."""
        step = self.days[-1] / 365 / steps_for(self.days[-1] / 365)
        return np.round(self.days / 365 / step), step

    def prices(self, model: FactorModel, shocks: Array) -> Array:
        """The model's.

        Given the factors' path the index is lognormal, as part of its shock is independent of
        theirs. Averaging Black's prices over the paths is far more exact than averaging payoffs.
        """
        known = (np.linalg.pinv(model.loadings) @ model.loadings)[0]
        ends, step = self._ends()
        variance = np.zeros(shocks.shape[2])
        move = np.zeros(shocks.shape[2])
        prices = []
        walk = model.walk(shocks, step, np.array(model.risk_prices or np.zeros(8)))
        for done, (volatility, _) in enumerate(walk, 1):
            variance += volatility**2 * step
            move += volatility * step**0.5 * (known @ shocks[done - 1])
            if done in ends:
                forward = np.exp(move - known[0] * variance / 2)
                rest = np.sqrt((1 - known[0]) * variance)
                strikes = np.exp(self.moneyness[ends == done])[:, None]
                prices.append(black.price(forward / forward.mean(), strikes, rest, 1).mean(axis=1))
        return np.concatenate(prices)

    def fresh_prices(self, model: FactorModel, chance: np.random.Generator, batches: int) -> Array:
        """A row for each batch of new paths."""
        return np.array(
            [self.prices(model, self.shocks(chance, _BATCH_PAIRS)) for _ in range(batches)]
        )

    def price_errors(self, model: FactorModel, prices: Array) -> Array:
        """As shares of the surface's prices, averaged over any batches."""
        deviation = self.on_surface(model) * np.sqrt(self.days / 365)
        errors = np.atleast_2d(prices) / black.price(1.0, np.exp(self.moneyness), deviation, 1) - 1
        return np.asarray(errors.mean(axis=0))

    def volatility_errors(self, model: FactorModel, prices: Array) -> Array:
        """In points, of the mean price over any batches."""
        ends, step = self._ends()
        deviation = black.implied_deviation(
            np.atleast_2d(prices).mean(axis=0), 1.0, np.exp(self.moneyness), 1
        )[0]
        return 100 * (np.nan_to_num(deviation) / np.sqrt(ends * step) - self.on_surface(model))


PAPER_CALLS = Calls(np.repeat([20.0, 50.0], 5), np.tile(np.linspace(-0.05, 0.05, 5), 2))


def surface_misses(model: FactorModel, days: int, moneyness: list[float], seed: int) -> Array:
    """The model's implied volatilities less the surface's, in points."""
    calls = Calls(np.full(len(moneyness), float(days)), np.array(moneyness))
    return calls.volatility_errors(model, calls.fresh_prices(model, np.random.default_rng(seed), 2))


def _fit_risk_prices(model: FactorModel, chance: np.random.Generator) -> dict[str, Any]:
    """The κ that price ten calls with the least mean absolute percentage error.

    Hafner and Schmid (2005), section 4.2.
    """
    calls = PAPER_CALLS
    shocks = calls.shocks(chance, _FITTING_PAIRS)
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
    noise = errors(rough) - calls.price_errors(model, calls.fresh_prices(under(rough), chance, 8))
    return {"risk_prices": (start + recentre @ fitted(moves, noise, "soft_l1")).tolist()}


def _level_parameters(model: FactorModel, unknowns: Array) -> dict[str, Any]:
    """The model's parameters that give the log level Y this risk-neutral drift, ψ0's part aside:

    drift + speed (Y(0) − Y) + trend t
    """
    drift, speed, volatility, correlation, trend = unknowns
    cholesky = model.cholesky
    cholesky[1, :2] = correlation, np.sqrt(1 - correlation**2)
    loading = volatility * cholesky[1, 1]
    constant = model.speeds[0] * model.levels[0] - drift - speed * np.log(model.level / 100)
    return {
        "risk_prices": [constant / loading, (speed - model.speeds[0]) / loading, *[0.0] * 6],
        "risk_trend": -trend / loading,
        "volatilities": [volatility, *model.volatilities[1:]],
        "correlation": (cholesky @ cholesky.T).tolist(),
    }


def _surface_calls(model: FactorModel) -> tuple[Calls, Array]:
    """Calls from 20 to 180 days and −2 to +1 standard deviations, and their weights.

    At 30 days the one far strike is 10% down. Wings with no local volatility fit no model.
    """
    rows = [(30, np.log(0.9), 3.0), (30, 0.0, 3.0)]
    for days in (20, 60, 120, DAYS[1]):
        years = np.array([days / 365])
        deviation = model.surface.volatility(np.zeros(1), years).item() * years.item() ** 0.5
        wing = 1 if days == 20 else 0.5
        places = ((-2, wing), (-1, wing), (0, 3), (1, wing / 2))
        rows += [(days, np.clip(x * deviation, *MONEYNESS), weight) for x, weight in places]
    maturities, moneyness, weights = np.array(sorted(rows)).T
    exists = np.isfinite(model.surface.local_volatility(moneyness, maturities / 365)[0])
    kept = exists | (maturities <= 30)
    return Calls(maturities[kept], moneyness[kept]), weights[kept]


def _fit_level(model: FactorModel, chance: np.random.Generator) -> dict[str, Any]:
    """The law of the level that gives the surface's volatilities with the least squared error.

    The paper keeps the level's volatility and correlation as in history, which fixes the skew near
    −0.3. Real skews are two or three times that, and eight drift terms that chase it run away.
    """
    calls, weights = _surface_calls(model)
    shocks = calls.shocks(chance, _FITTING_PAIRS)

    def under(unknowns: Array) -> FactorModel:
        return model.model_copy(update=_level_parameters(model, unknowns))

    def errors(unknowns: Array) -> Array:
        return calls.volatility_errors(model, calls.prices(under(unknowns), shocks))

    def fitted(start: Array, noise: Values, steps: int) -> Array:
        def residuals(each: Array) -> Array:
            spread = each[2] / np.sqrt(2 * each[1])
            excess = max(np.log(spread / _WIDEST_SPREAD), 0)
            pull = 0.05 * (each - _START) / _SCALES
            return np.concatenate([weights * (errors(each) - noise), pull, [excess]])

        limits = {"bounds": _BOUNDS, "x_scale": _SCALES, "ftol": 1e-2, "max_nfev": steps}
        return np.asarray(least_squares(residuals, start, **limits).x)

    rough = fitted(_START, 0, 15)
    fresh = calls.volatility_errors(model, calls.fresh_prices(under(rough), chance, 4))
    return _level_parameters(model, fitted(rough, errors(rough) - fresh, 3))


_FITS: dict[str, Callable[[FactorModel, np.random.Generator], dict[str, Any]]] = {
    "paper": _fit_risk_prices,
    "robust": _fit_level,
}


def calibrate(model: FactorModel, seed: int, procedure: str) -> dict[str, Any]:
    """The `parameters` that replace the model's, and their errors on the paper's ten calls.

    `error` is in per cent of the price and `volatility_error` in points. Both are measured on paths
    that the fit has not seen.
    """
    chance = np.random.default_rng(seed)
    parameters = _FITS[procedure](model, chance)
    prices = PAPER_CALLS.fresh_prices(model.model_copy(update=parameters), chance, 8)
    errors = 100 * PAPER_CALLS.price_errors(model, prices)
    options = zip(PAPER_CALLS.days, PAPER_CALLS.moneyness, errors, strict=True)
    return {
        "procedure": procedure,
        "kappa": parameters["risk_prices"],
        "parameters": parameters,
        "error": np.abs(errors).mean(),
        "volatility_error": np.abs(PAPER_CALLS.volatility_errors(model, prices)).mean(),
        "options": [{"days": int(d), "moneyness": m, "error": e} for d, m, e in options],
    }
