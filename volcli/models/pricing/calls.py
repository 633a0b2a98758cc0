"""European calls under the factor model, beside the same calls on its surface."""

from dataclasses import dataclass

import numpy as np

from volcli.market import black
from volcli.market.arrays import Array
from volcli.models.pricing.factor_model import FactorModel, antithetic, steps_for

_BATCH_PAIRS = 4000


@dataclass(frozen=True)
class Calls:
    """Calls by calendar days and ln(K/F), the longest last. Prices are per unit of forward."""

    days: Array
    log_moneyness: Array

    def on_surface(self, model: FactorModel) -> Array:
        return np.asarray(model.surface.volatility(self.log_moneyness, self.days / 365)[0])

    def shocks(self, rng: np.random.Generator, pairs: int) -> Array:
        return antithetic(rng, steps_for(self.days[-1] / 365), pairs)

    def _ends(self) -> tuple[Array, float]:
        """The number of steps to each expiry, and their length."""
        step = self.days[-1] / 365 / steps_for(self.days[-1] / 365)
        return np.round(self.days / 365 / step), step

    def simulate(self, model: FactorModel, shocks: Array) -> tuple[Array, Array]:
        """The model's prices, and for each call the variance strike of its expiry, in points.

        Given the factors' path the index is lognormal, as part of its shock is independent of
        theirs. Averaging Black's prices over the paths is far more exact than averaging payoffs.
        """
        known = (np.linalg.pinv(model.loadings) @ model.loadings)[0]
        ends, step = self._ends()
        variance = np.zeros(shocks.shape[2])
        move = np.zeros(shocks.shape[2])
        prices, variances = np.zeros((2, len(ends)))
        walk = model.walk(shocks, step, np.array(model.risk_prices or np.zeros(8)))
        for done, (volatility, _) in enumerate(walk, 1):
            variance += volatility**2 * step
            move += volatility * step**0.5 * (known @ shocks[done - 1])
            if (due := ends == done).any():
                forward = np.exp(move - known[0] * variance / 2)
                rest = np.sqrt((1 - known[0]) * variance)
                strikes = np.exp(self.log_moneyness[due])[:, None]
                prices[due] = black.price(forward / forward.mean(), strikes, rest, 1).mean(axis=1)
                variances[due] = variance.mean()
        return prices, 100 * np.sqrt(variances / (ends * step))

    def prices(self, model: FactorModel, shocks: Array) -> Array:
        return self.simulate(model, shocks)[0]

    def fresh_prices(self, model: FactorModel, rng: np.random.Generator, batches: int) -> Array:
        """The model's prices on new paths, a row for each batch."""
        return np.array(
            [self.prices(model, self.shocks(rng, _BATCH_PAIRS)) for _ in range(batches)]
        )

    def price_errors(self, model: FactorModel, prices: Array) -> Array:
        """The errors of `prices` as shares of the surface's, averaged over any batches."""
        deviation = self.on_surface(model) * np.sqrt(self.days / 365)
        errors = (
            np.atleast_2d(prices) / black.price(1.0, np.exp(self.log_moneyness), deviation, 1) - 1
        )
        return np.asarray(errors.mean(axis=0))

    def volatility_errors(self, model: FactorModel, prices: Array) -> Array:
        """The implied volatilities of `prices` less the surface's, in points.

        Prices are first averaged over any batches.
        """
        ends, step = self._ends()
        deviation = black.implied_deviation(
            np.atleast_2d(prices).mean(axis=0), 1.0, np.exp(self.log_moneyness), 1
        )[0]
        return 100 * (np.nan_to_num(deviation) / np.sqrt(ends * step) - self.on_surface(model))


def surface_misses(model: FactorModel, days: int, log_moneyness: list[float], seed: int) -> Array:
    """The model's implied volatilities less the surface's, in points."""
    calls = Calls(np.full(len(log_moneyness), float(days)), np.array(log_moneyness))
    return calls.volatility_errors(model, calls.fresh_prices(model, np.random.default_rng(seed), 2))
