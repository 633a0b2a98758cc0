"""Smiles through three or four anchors. Weizmann (2007), chapters 4 and 5.

An option's price is Black's at the reference volatility, plus the market's extra cost of the
anchors that hedge its vega, vanna and volga, and with a fourth anchor its delta too (4.4, 5.9).
Per unit of vega these Greeks span 1, d1, d1² and N(d1)/φ(d1), so solving (4.1) or (5.1) for every
strike's weights is the same as interpolating the anchors' extra costs in that basis.

Strikes are K/F, prices are undiscounted time values over F, and volatilities are s = σ √T.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfcx

from volcli.market import black
from volcli.market.arrays import Array, Indices

_LARGEST_STRAY = 0.25


def basis(d1: Array, anchors: int) -> Array:
    """The hedged Greeks per unit of vega, along a new last axis."""
    delta = [np.sqrt(np.pi / 2) * erfcx(-d1.clip(None, 35) / np.sqrt(2))] if anchors == 4 else []
    return np.stack([np.ones_like(d1), d1, d1 * d1, *delta], axis=-1)


def time_value(moneyness: Array, deviation: Array) -> Array:
    return black.price(1.0, moneyness, deviation, np.where(moneyness > 1, 1, -1))


def extra_cost(moneyness: Array, deviation: Array, reference: Array) -> Array:
    """The market's price less Black's at the reference volatility, per unit of vega."""
    extra = time_value(moneyness, deviation) - time_value(moneyness, reference)
    return extra / black.normal_density(black.d_plus(1.0, moneyness, reference))


def curvature(d1: Array, reference: Array) -> Array:
    """Volga over vega."""
    return d1 * (d1 - reference) / reference


def second_order_cost(d1: Array, reference: Array, deviation: Array) -> Array:
    """κ of (5.13) per unit of vega: (s − s̄) + ½ volga/vega (s − s̄)²."""
    excess = deviation - reference
    return excess + curvature(d1, reference) * excess**2 / 2


def approximation(cost: Array, d1: Array, reference: Array) -> Array:
    """The paper's second-order approximation of the deviation.

    (4.5) and (5.13), written so that d1 d2 = 0 does no harm. NaN for a negative radicand.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        return np.asarray(
            reference + 2 * cost / (1 + np.sqrt(1 + 2 * curvature(d1, reference) * cost))
        )


@dataclass(frozen=True)
class Smiles:
    """Smiles as reference deviations and weights on the hedged Greeks, a row for each."""

    reference: Array
    price_weights: Array
    cost_weights: Array
    is_approximable: NDArray[np.bool_]
    """False where the approximation takes the wrong root at an anchor, and would miss it."""

    @classmethod
    def through(cls, reference: Array, anchors: Array, deviations: Array) -> "Smiles":
        column = reference[:, None]
        d1 = black.d_plus(1.0, anchors, column)
        extra = extra_cost(anchors, deviations, column)
        costs = np.stack([extra, second_order_cost(d1, column, deviations)], axis=-1)
        weights = np.asarray(np.linalg.solve(basis(d1, anchors.shape[1]), costs), dtype=float)
        is_near_root = 1 + curvature(d1, column) * (deviations - column) >= 0
        return cls(
            reference, weights[..., 0], weights[..., 1], np.asarray(is_near_root.all(axis=1))
        )

    def _at(self, weights: Array, smile: Indices, moneyness: Array) -> tuple[Array, Array]:
        d1 = black.d_plus(1.0, moneyness, self.reference[smile])
        return d1, (basis(d1, weights.shape[1]) * weights[smile]).sum(axis=-1)

    def time_values(self, smile: Indices, moneyness: Array) -> Array:
        d1, extra = self._at(self.price_weights, smile, moneyness)
        return (
            time_value(moneyness, self.reference[smile])
            + black.normal_density(d1.clip(None, 35)) * extra
        )

    def deviations(self, smile: Indices, moneyness: Array) -> Array:
        """The deviations that the smile's prices imply. NaN where a price has no time value."""
        signs = np.where(moneyness > 1, 1, -1)
        return black.implied_deviation(self.time_values(smile, moneyness), 1.0, moneyness, signs)[0]

    def approximate_deviations(self, smile: Indices, moneyness: Array, exact: Array) -> Array:
        """The paper's approximation. NaN where it fails, or strays from the `exact` deviations."""
        d1, cost = self._at(self.cost_weights, smile, moneyness)
        result = approximation(cost, d1, self.reference[smile])
        strays = np.where(
            np.isnan(exact),
            result > 2 * self.reference[smile],
            np.abs(result - exact) > _LARGEST_STRAY * exact,
        )
        return np.where((result > 0) & self.is_approximable[smile] & ~strays, result, np.nan)

    def allow_arbitrage(self, grid: Array) -> NDArray[np.bool_]:
        """Whether, on an even grid, calls are too cheap, rise, fall too fast or bend down."""
        values = self.time_values(np.arange(len(self.reference))[:, None], grid[None, :])
        steps = np.diff(values + np.maximum(1 - grid, 0), axis=1)
        rooms = (values, -steps, steps + np.diff(grid), np.diff(steps, axis=1))
        return np.asarray(np.min([room.min(axis=1, initial=0) for room in rooms], axis=0) < -1e-7)
