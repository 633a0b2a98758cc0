"""The Greeks of Weizmann (2007), table 3.1, on the forward."""

from scipy.special import ndtr

from volcli.market.arrays import Array
from volcli.market.black import d_plus, normal_density


def greeks(
    forward: Array, strike: Array, volatility: Array, years: Array, discount: Array, sign: Array
) -> dict[str, Array]:
    """Derivatives of the discounted price V, with σ as a fraction and η the `sign`.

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
