"""The skew, and the strip of options that replicates a log contract. de Kreuk (2005), 4.6.1."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from volcli.market import black
from volcli.market.arrays import Array, Values
from volcli.trading.study import Market, Trade
from volcli.trading.worlds import SPOT

_LEAST_VOLATILITY = 0.01
_ALL_STRIKES = {"strike_step": 0.1, "lowest_strike": 0.2, "highest_strike": 1000}


def implied_volatility(market: Market, trade: Trade, strike: Values) -> Array:
    """The skew's volatility at `strike`, as a fraction and never under one point.

    With x = K/S − 1, de Kreuk (2005) has

    linear      Σ0 − b x              (4.20)
    quadratic   Σ0 + b (x² − x)       (4.24), here flat from x = 1 on
    delta       Σ0 + b (Δput + ½)     (4.22), with the sign of Demeterfi et al. (1999)
    """
    level = market.implied / 100
    x = np.asarray(strike) / SPOT - 1
    if market.skew_shape == "delta":
        shape = ndtr(black.d_plus(SPOT, strike, level * trade.years**0.5)) - 0.5
    elif market.skew_shape == "quadratic":
        shape = np.minimum(x, 1) ** 2 - np.minimum(x, 1)
    else:
        shape = -x
    return np.asarray(np.maximum(level + market.skew * shape, _LEAST_VOLATILITY))


def vega(forward: Values, strike: Values, volatility: Values, years: Values) -> Array:
    """Black's vega, undiscounted and per point."""
    return np.asarray(
        forward
        * np.sqrt(years)
        * black.normal_density(black.d_plus(forward, strike, volatility * np.sqrt(years)))
        / 100
    )


@dataclass(frozen=True)
class Strip:
    """Options that pay f(S) = 2/T ((S − S*)/S* − ln(S/S*)) at the strikes, and a line between."""

    knots: Array
    """The strikes, and one step beyond each end."""
    payoffs: Array
    cost: float
    """The fair variance: the options' price at expiry, and the worth of the forward position."""
    vega: float

    @classmethod
    def of(cls, market: Market, trade: Trade) -> "Strip":
        """Build and price the strip on the trade's strikes.

        A strike's options number the change in the slope of f there (4.8, 4.9).
        """
        years = trade.years
        step = trade.strike_step
        below, above = (
            int(abs(end - SPOT) / step + 1e-9)
            for end in (trade.lowest_strike, trade.highest_strike)
        )
        knots = SPOT + step * np.arange(-below - 1, above + 2)
        payoffs = 2 / years * (knots / SPOT - 1 - np.log(knots / SPOT))
        slopes = np.diff(payoffs) / step
        # At S* both a put and a call are held.
        weights = np.diff(np.insert(slopes, below + 1, 0))
        strikes = np.insert(knots[1:-1], below, SPOT)
        signs = np.where(np.arange(len(strikes)) <= below, -1, 1)
        growth = np.exp(market.rate / 100 * years)
        volatility = implied_volatility(market, trade, strikes)
        prices = black.price(SPOT * growth, strikes, volatility * years**0.5, signs)
        cost = weights @ prices + 2 / years * (np.log(growth) - growth + 1)
        return cls(
            knots,
            payoffs,
            float(cost),
            float(weights @ vega(SPOT * growth, strikes, volatility, years)),
        )

    @property
    def strike(self) -> float:
        """The strip's fair strike, in points.

        Its gaps make a strip pay, and cost, more than the variance.
        """
        return 100 * float(np.sqrt(self.cost))

    def payoff(self, final: Array) -> Array:
        segment = np.clip(np.searchsorted(self.knots, final) - 1, 0, len(self.knots) - 2)
        slopes = np.diff(self.payoffs) / np.diff(self.knots)
        return np.asarray(self.payoffs[segment] + slopes[segment] * (final - self.knots[segment]))


def variance_strike(market: Market, trade: Trade) -> float:
    """The swap's strike in points: unless it is given, the cost of a strip with no gaps or ends."""
    return market.variance_strike or Strip.of(market, trade.model_copy(update=_ALL_STRIKES)).strike
