import numpy as np
import pytest

from tests.support.markets import black
from tests.support.surfaces import BETAS, PAPER, formula
from volcli.models.pricing import risk_prices

KAPPA = (0.3, -0.5, 0.2, 1.1, -0.7, 0.4, -0.9, 0.6)


def by_itos_lemma(factors, rate, moneyness, years):
    """Per unit of vega, a call's loadings on W1 to W4, and the excess return that W0 leaves.

    The model's generator is applied to the call's price by finite differences.
    """
    strike, v, h = np.exp(moneyness + rate * years), np.exp(factors[0]), 1e-4
    state = np.array([0, 0, *factors])

    def call(x, more=0.0):
        left, forward = years - x[0], np.exp(x[1] + rate * (years - x[0]))
        sigma = formula((np.exp(x[2]), *x[3:]))(np.log(strike / forward), left) + more
        return black(forward, strike, sigma * left**0.5)[0] * np.exp(-rate * left)

    def slope(direction):
        return (call(state + h * direction) - call(state - h * direction)) / (2 * h)

    drift = np.array([1, 0.08 - v**2 / 2, *np.multiply(PAPER.speeds, PAPER.levels - state[2:])])
    shocks = np.vstack([np.zeros(5), [v, 0, 0, 0, 0], PAPER.loadings]).T
    bends = sum(
        (call(state + h * each) - 2 * call(state) + call(state - h * each)) / h**2
        for each in shocks
    )
    vega, excess = (
        (call(state, h) - call(state, -h)) / (2 * h),
        slope(drift) + bends / 2 - rate * call(state),
    )
    left = excess - slope(shocks[0]) * (0.08 - rate) / v
    return np.array([*map(slope, shocks[1:]), left]) / vega


def test_the_drift_condition_is_itos_lemma_for_a_call():
    """The oracle applies the model's generator to the call's price by finite differences."""
    factors, rate, years = np.array([np.log(0.25), -0.45, 1.2, 0.05]), 0.03, 0.15
    moneyness = np.log(1.03) - rate * years
    *loadings, left = by_itos_lemma(factors, rate, moneyness, years)
    theta, required = risk_prices.drift_condition(
        PAPER, factors[:, None], np.array([rate]), np.array([moneyness]), np.array([years])
    )
    assert theta[0, 0, 1:] == pytest.approx(loadings, rel=1e-4)
    assert required[0, 0] - theta[0, 0, 0] * (0.08 - rate) / 0.25 == pytest.approx(left, rel=1e-3)


def test_daily_risk_prices_explain_the_excess_returns_of_forty_calls():
    """Hafner and Schmid (2005), equation 94, with Itô's lemma and NumPy's least squares as oracle.

    The finite differences keep four digits, and the regression may lose one.
    """
    days = np.array([[np.log(0.25), -0.45, 1.2, 0.05], [np.log(0.16), -0.7, 2.0, -0.03]])
    rates = np.array([0.03, 0.01])
    found = risk_prices.daily_risk_prices(PAPER, days.T, rates)
    for factors, rate, prices in zip(days, rates, found, strict=True):
        calls = np.array(
            [
                by_itos_lemma(factors, rate, moneyness, left / 365)
                for moneyness in np.linspace(-0.05, 0.05, 10)
                for left in (10, 40, 70, 100)
            ]
        )
        assert prices == pytest.approx(np.linalg.lstsq(calls[:, :4], calls[:, 4])[0], rel=1e-3)


def stated_risk_prices(y1, y2, y3, y4):
    """ψ1 to ψ4 for KAPPA: Hafner and Schmid (2005), theorem 7."""
    first = np.dot(KAPPA[:5], [y1**0, y1, y1**2, y1 * y4, y2 * y3])
    return np.array([first, *(each * y1**0 for each in KAPPA[5:])])


def test_estimated_risk_prices_recover_the_kappa_that_made_them(monkeypatch):
    """The oracle is the paper's theorem 7. With no noise, only rounding is left."""
    factors = np.random.default_rng(1).standard_normal((4, 30))
    monkeypatch.setattr(risk_prices, "daily_risk_prices", lambda *_: stated_risk_prices(*factors).T)
    found = risk_prices.estimate_risk_prices(PAPER, factors, np.zeros(30))
    assert [*found["kappa"], found["r2"]] == pytest.approx([*KAPPA, 1])


def test_the_risk_neutral_drift_is_lower_by_the_prices_of_risk():
    """The oracle is Girsanov's theorem: a (c − Y) − Γ ψ, which one step gives to rounding."""
    start = np.array([np.log(BETAS[0]), *BETAS[1:]])
    psi = [(0.08 - 0.03) / BETAS[0], *stated_risk_prices(*start)]
    ((_, after),) = PAPER.walk(np.zeros((1, 5, 1)), 0.01, np.array(KAPPA))
    assert (after[:, 0] - start) / 0.01 == pytest.approx(
        PAPER.speeds * (PAPER.levels - start) - PAPER.loadings @ psi
    )
