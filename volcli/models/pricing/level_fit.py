"""The robust calibration: the risk-neutral law of the level, fitted to a day's surface and index.

Hafner and Schmid (2005) keep the level's volatility and correlation as estimated, which fixes the
skew near −0.3. Real skews are two or three times that, and drift terms that chase it run away.
"""

from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtri

from volcli.market.arrays import Array
from volcli.models.pricing.calls import Calls
from volcli.models.pricing.factor_model import FactorModel, steps_for
from volcli.models.surface.factors import DAYS, INDEX_COLUMNS, LOG_MONEYNESS_RANGE

# Many steps on few paths come near, and a few steps on many paths end the fit.
_ROUNDS = ((1024, 25), (8192, 5))
_COST_TOLERANCE = 1e-2

# Each unknown's start, scale, and least and greatest value. A light pull to the start, which is
# typical of real markets, decides what the day's prices leave open.
_START, _SCALES, _LEAST, _GREATEST = np.array(
    [
        (0, 5, -50, 50),  # the drift today
        (3, 5, 0.1, 60),  # the speed
        (1.5, 1, 0.01, 6),  # the volatility
        (-0.7, 0.3, -0.98, 0.98),  # the correlation with the index
        (0, 12, -200, 200),  # the drift's trend
        (2, 0.08, -0.9, 4),  # the early volatility
        (0, 10, -200, 200),  # the early drift
    ]
).T
_PULL = 0.05
# A log level that spreads wider than this in the long run gives variance swaps a wild tail.
_WIDEST_SPREAD = 0.6

# Surface and index never quite agree. The index counts, heavily, only beyond a miss of this many
# per cent. A still heavier weight keeps the main calls within about this many points of the
# surface.
_INDEX_SLACK, _INDEX_WEIGHT = 4.5, 2.5
_SURFACE_SLACK, _SURFACE_WEIGHT = 0.3, 10
# An index beyond these multiples of the volatility at the money belongs to no such surface.
_INDEX_RANGE = (0.8, 1.4)

# The main calls: at the money for each of the index's horizons, and one far strike.
_MAIN_WEIGHT = 3.0
_FAR_DAYS, _FAR_MONEYNESS, _FAR_WEIGHT = 30, 0.9, 3 * _MAIN_WEIGHT
_SHORTEST_DAYS, _SHORTEST_WEIGHT = 7, 1.0
# A call in a wing weighs the product of these two.
_WING_WEIGHT_BY_DAYS = {20: 1, 60: 0.5, 120: 0.3, DAYS[1]: 0.1}
_WING_WEIGHT_BY_DEVIATIONS = {-2: 0.5, -1: 1, 1: 1.5}
_ALWAYS_KEPT_DAYS = 30


def _parameters(model: FactorModel, unknowns: Array) -> dict[str, Any]:
    """The model's parameters that give the log level Y this risk-neutral drift, ψ0's part aside:

    drift + speed (Y(0) − Y) + trend t + early drift exp(−t / one week)
    """
    drift, speed, volatility, correlation, trend, early_volatility, early_drift = unknowns.tolist()
    cholesky = model.cholesky
    cholesky[1, :2] = correlation, np.sqrt(1 - correlation**2)
    loading = volatility * cholesky[1, 1]
    constant = model.speeds[0] * model.levels[0] - drift - speed * np.log(model.level / 100)
    return {
        "risk_prices": [constant / loading, (speed - model.speeds[0]) / loading, *[0.0] * 6],
        "risk_trend": -trend / loading,
        "early_volatility": early_volatility,
        "early_drift": early_drift,
        "volatilities": [volatility, *model.volatilities[1:]],
        "correlation": (cholesky @ cholesky.T).tolist(),
    }


def _surface_calls(model: FactorModel) -> tuple[Calls, Array]:
    """Calls up to 180 days and from −2 to +1 standard deviations, and their weights.

    At 30 days the one far strike is 10% down. Long wings weigh little, as the surface's skew fades
    faster than the market's. The call wing weighs most, or the fit would reach the index by raising
    it, where it is the puts that the surface has too low. Wings with no local volatility fit no
    model.
    """
    rows = [
        (_SHORTEST_DAYS, 0.0, _SHORTEST_WEIGHT),
        (_FAR_DAYS, np.log(_FAR_MONEYNESS), _FAR_WEIGHT),
        *((days, 0.0, _MAIN_WEIGHT) for days in INDEX_COLUMNS),
    ]
    for days, wing in _WING_WEIGHT_BY_DAYS.items():
        deviation = model.at_the_money(days / 365) * (days / 365) ** 0.5
        rows += [
            (days, np.clip(x * deviation, *LOG_MONEYNESS_RANGE), weight * wing)
            for x, weight in _WING_WEIGHT_BY_DEVIATIONS.items()
        ]
    maturities, log_moneyness, weights = np.array(sorted(rows)).T
    exists = np.isfinite(model.surface.local_volatility(log_moneyness, maturities / 365)[0])
    kept = exists | (maturities <= _ALWAYS_KEPT_DAYS)
    return Calls(maturities[kept], log_moneyness[kept]), weights[kept]


def sobol_shocks(rng: np.random.Generator, steps: int, paths: int) -> Array:
    """Normal shocks by step and path, from Sobol points along the principal components of W(t)/√t.

    They price the calls more exactly than ten times as many random paths do.
    """
    from scipy.stats import qmc

    times = np.arange(1, steps + 1)
    correlations = np.minimum.outer(times, times) / np.sqrt(np.outer(times, times))
    variances, components = np.linalg.eigh(correlations)
    # The sign of an eigenvector differs between builds of LAPACK.
    walks = components * np.sign(components[-1]) * np.sqrt(np.outer(times, variances))
    points = qmc.Sobol(steps, rng=rng).random(paths).clip(1e-10)
    return np.asarray(np.diff(walks, axis=0, prepend=0)[:, ::-1] @ ndtri(points).T)


def _excess(errors: Array, slack: float) -> Array:
    return np.asarray(errors - errors.clip(-slack, slack))


def fit_level(model: FactorModel, rng: np.random.Generator) -> dict[str, Any]:
    """The parameters with the least squared error in volatilities and variance strikes."""
    calls, weights = _surface_calls(model)
    index = np.array([model.index_at(days) for days in calls.days], dtype=float)
    ratios = index / (100 * calls.on_surface(model))
    has_index = (calls.log_moneyness == 0) & (ratios > _INDEX_RANGE[0]) & (ratios < _INDEX_RANGE[1])

    def residuals(unknowns: Array, level_shocks: Array, shocks: Array) -> Array:
        speed, volatility = unknowns[1:3]
        # The other factors do not move the underlying, so the level's own shock is enough.
        alone = _parameters(model, unknowns) | {"volatilities": [volatility, 0, 0, 0]}
        trial = model.model_copy(update=alone)
        np.multiply(level_shocks[:, None], trial.cholesky[1, :2, None], out=shocks[:, :2])
        prices, variance_strikes = calls.simulate(trial, shocks)
        errors = calls.volatility_errors(model, prices)
        swap_errors = 100 * (variance_strikes / index - 1)
        return np.concatenate(
            [
                weights * errors,
                _SURFACE_WEIGHT * _excess(errors[weights >= _MAIN_WEIGHT], _SURFACE_SLACK),
                _INDEX_WEIGHT * _excess(swap_errors[has_index], _INDEX_SLACK),
                _PULL * (unknowns - _START) / _SCALES,
                [max(np.log(volatility / np.sqrt(2 * speed) / _WIDEST_SPREAD), 0)],
            ]
        )

    unknowns = _START
    steps = steps_for(calls.days[-1] / 365)
    limits = {"bounds": (_LEAST, _GREATEST), "x_scale": "jac", "ftol": _COST_TOLERANCE}
    for paths, tries in _ROUNDS:
        shocks = (sobol_shocks(rng, steps, paths), np.zeros((steps, 5, paths)))
        unknowns = least_squares(residuals, unknowns, args=shocks, max_nfev=tries, **limits).x
    return _parameters(model, unknowns)
