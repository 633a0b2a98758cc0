"""The stochastic volatility model of Heston (1993).

dS/S = r dt + √v dW,    dv = κ (θ − v) dt + ξ √v dZ,    dW dZ = ρ dt
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from volcli.market.arrays import Array

_COSINE_TERMS = 384


@dataclass(frozen=True)
class Heston:
    speed: float
    """κ"""
    long_variance: float
    """θ"""
    volatility_of_variance: float
    """ξ"""
    correlation: float
    """ρ"""

    def mean_variance(self, variance: Array, years: Array) -> Array:
        """The expected mean variance over `years`.

        E[1/T ∫ v dt] = θ + (v − θ) (1 − exp(−κT)) / (κT).  de Kreuk (2005), equation 4.18.
        """
        decay = self.speed * years
        return self.long_variance + (variance - self.long_variance) * -np.expm1(-decay) / decay

    def characteristic(self, u: Array, variance: Array, years: Array) -> NDArray[np.complex128]:
        """The characteristic function of the log return.

        E[exp(iu ln(S_T/F))], in the form that keeps the logarithm on one branch.
        """
        xi = self.volatility_of_variance
        beta = self.speed - 1j * self.correlation * xi * u
        root = np.sqrt(beta**2 + xi**2 * (u**2 + 1j * u))
        ratio = (beta - root) / (beta + root)
        decay = np.exp(-root * years)
        level = (beta - root) * years - 2 * np.log((1 - ratio * decay) / (1 - ratio))
        loading = (beta - root) * (1 - decay) / (1 - ratio * decay)
        exponent = (self.speed * self.long_variance * level + variance * loading) / xi**2
        return np.asarray(np.exp(exponent))

    def puts(self, moneyness: Array, variance: Array, years: Array) -> Array:
        """Undiscounted puts per unit of forward: a row of K/F for each `variance` and `years`.

        The density of x = ln(S_T/F) on [a, b] is the cosine series Σ A cos(u (x − a)), so with
        k = ln(K/F) and t = u (k − a),

            P/F = ∫ (e^k − e^x) f dx = Σ A (e^k (sin t / u − cos t) + e^a) / (1 + u²),

        which is a polynomial in exp(iπ (k − a) / (b − a)), summed here by Horner's rule.
        """
        variance = variance[:, None]
        years = years[:, None]
        deviation = np.sqrt(self.mean_variance(variance, years) * years)
        # The tails are exponential, and the heavier the more the variance itself varies.
        reach = 12 * deviation + self.volatility_of_variance * np.sqrt(years) * (1 + deviation)
        start = -1.5 * reach
        width = 2.3 * reach
        u = np.pi * np.arange(1, _COSINE_TERMS) / width
        weights = (
            2 / width * (self.characteristic(u, variance, years) * np.exp(-1j * u * start)).real
        )
        weights /= 1 + u**2
        distance = np.clip(np.log(moneyness) - start, 0, width)
        turn = np.exp(1j * np.pi * distance / width)
        total = np.zeros_like(turn)
        for coefficient in (weights * (-1 - 1j / u)).T[::-1]:
            total += coefficient[:, None]
            total *= turn
        scaled = np.exp(start + distance)
        constant = (scaled * (distance - 1) + np.exp(start)) / width
        price = constant + scaled * total.real + np.exp(start) * weights.sum(axis=1, keepdims=True)
        return np.asarray(np.maximum(price, np.maximum(moneyness - 1, 0)))
