"""The formula of Black (1976), its Greeks and its inverse, over arrays.

Prices are undiscounted but for the Greeks, and a `deviation` is s = σ √T.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfcx, ndtr

from volcli.market.arrays import Array, Values

REASONS = ("ok", "no_price", "below_intrinsic", "above_bound")

_CHUNK = 16_384
_STEPS = 30
_ROOT_TWO_PI = np.sqrt(2 * np.pi)


def normal_density(x: Array) -> Array:
    return np.asarray(np.exp(-0.5 * x * x) / _ROOT_TWO_PI)


def d_plus(forward: Values, strike: Values, deviation: Values) -> Array:
    """d1 = ln(F/K) / s + s / 2."""
    return np.asarray(np.log(np.divide(forward, strike)) / deviation + np.divide(deviation, 2))


def price(forward: Values, strike: Values, deviation: Values, sign: Values) -> Array:
    """Black's price, θ (F N(θ d1) − K N(θ d2)), with `sign` θ 1 for a call and −1 for a put.

    Lyons (2005), equation 20.
    """
    d1 = d_plus(forward, strike, deviation)
    theta = np.asarray(sign)
    return np.asarray(
        theta * (forward * ndtr(theta * d1) - strike * ndtr(theta * (d1 - deviation)))
    )


def greeks(
    forward: Array, strike: Array, volatility: Array, years: Array, discount: Array, sign: Array
) -> dict[str, Array]:
    """Derivatives of the discounted price V, with σ as a fraction and η the `sign`.

    The Greeks of Weizmann (2007), table 3.1, on the forward:

    delta  ∂V/∂F = D η N(η d1)          vega   ∂V/∂σ = D F √T φ(d1)
    gamma  ∂²V/∂F² = D φ(d1) / (F s)    volga  ∂²V/∂σ² = vega d1 d2 / σ
    speed  ∂³V/∂F³ = −gamma (d1/s + 1) / F
    vanna  ∂²V/∂F∂σ = −D φ(d1) d2 / σ   dual_delta  ∂V/∂K = −D η N(η d2)
    """
    deviation = volatility * years**0.5
    d1 = d_plus(forward, strike, deviation)
    d2 = d1 - deviation
    density = discount * normal_density(d1)
    gamma = density / (forward * deviation)
    vega = density * forward * years**0.5
    return {
        "delta": discount * sign * ndtr(sign * d1),
        "gamma": gamma,
        "vega": vega,
        "volga": vega * d1 * d2 / volatility,
        "vanna": -density * d2 / volatility,
        "speed": -gamma * (d1 / deviation + 1) / forward,
        "dual_delta": -discount * sign * ndtr(sign * d2),
    }


def _solve(x: Array, value: Array) -> Array:
    """The s at which an out-of-the-money call, per √(FK) and at x = −|ln(F/K)|, has this value.

    With h = x/s and t = s/2, both the value b and its distance from the bound exp(x/2) are

        ½ exp(−(h² + t²)/2) (erfcx(∓(h + t)/√2) ∓ erfcx((t − h)/√2)).

    The logarithm of the smaller of the two is nearly linear in s and never underflows, so
    Householder's third-order steps on it need about three rounds.
    """
    bound = np.exp(x / 2)
    lower = value < bound / 2
    side = np.where(lower, 1.0, -1.0)
    target = np.log(np.where(lower, value, bound - value))
    from_below = -x / np.sqrt(
        -2 * np.log(value) - 0.5 * np.log1p(x * x / value**0.5).clip(0, -np.log(value))
    )
    s = np.where(
        lower,
        from_below + _ROOT_TWO_PI * value / bound,
        np.sqrt(-2 * x) + np.sqrt(-4 * (target - x / 2)),
    )
    result = s.copy()
    active = np.arange(len(s))
    for _ in range(_STEPS):
        h = x / s
        t = s / 2
        spread = erfcx(-side * (h + t) * 0.5**0.5) - side * erfcx((t - h) * 0.5**0.5)
        slope = side * (2 / _ROOT_TWO_PI) / spread
        newton = (target + (h * h + t * t) / 2 - np.log(spread / 2)) / slope
        bend = (h * h - t * t) / s
        second = bend - slope
        third = second * (second - slope) - 3 * (h / s) ** 2 - 0.25
        factor = (1 + newton * second / 2) / (1 + newton * (second + newton * third / 6))
        step = np.clip(newton * np.clip(factor, 0.5, 2), -0.7 * s, 2 * s)
        s = s + step
        result[active] = s
        # The error after a step is about the fourth power of its size.
        going = np.abs(step) > 2e-4 * s
        if not going.any():
            break
        active, x, s, side, target = (each[going] for each in (active, x, s, side, target))
    return result


def implied_deviation(
    value: Values, forward: Values, strike: Values, sign: Values
) -> tuple[Array, NDArray[np.int8]]:
    """The s that gives each price, NaN outside the arbitrage bounds, and an index of `REASONS`."""
    value, forward, strike, sign = np.broadcast_arrays(value, forward, strike, sign)
    with np.errstate(all="ignore"):
        time_value = value - np.maximum(sign * (forward - strike), 0)
        x = -np.abs(np.log(forward / strike))
        scaled = time_value / np.sqrt(forward * strike)
        faults = [np.isnan(scaled), scaled <= 0, scaled >= np.exp(x / 2) * (1 - 1e-15)]
        reason = np.select(faults, [1, 2, 3], 0).astype(np.int8)
        x = x[reason == 0]
        scaled = scaled[reason == 0]
        chunks = [slice(start, start + _CHUNK) for start in range(0, len(x), _CHUNK)]
        deviation = np.full(value.shape, np.nan)
        deviation[reason == 0] = np.concatenate([[], *(_solve(x[c], scaled[c]) for c in chunks)])
    return deviation, reason
