"""de Kreuk (2005): tables 5.6 and 6.1, the average case, and the variants of chapter 4."""

import tomllib

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import volcli
from tests.support.markets import ROOT, black
from volcli.trading.replication import variance_strike
from volcli.trading.scenarios import Portfolio, stressed_returns
from volcli.trading.simulation import convexity, simulate_returns
from volcli.trading.study import Study
from volcli.trading.worlds import future_paths

YEARS = 22 / 252


@pytest.mark.parametrize(
    ("intensity", "worth"), [(0, 0), (0.05, 0.055), (0.2, 0.204), (0.375, 0.502)]
)
def test_table_5_6_follows_from_a_cap_on_the_loss(intensity, worth):
    """The paper's 1,000 paths hold few jumps, so two Poisson errors are allowed."""
    swaps = ["variance_swap", "capped_variance_swap", "volatility_swap", "capped_volatility_swap"]
    study = Study(instruments=swaps, jump_intensity=intensity, loss_cap=100)
    means = simulate_returns(study, "heston").mean(axis=1)
    error = worth * 2 / (87 * intensity) ** 0.5 if intensity else 0
    assert means[1] - means[0] == pytest.approx(worth, abs=error)
    assert means[3] == pytest.approx(means[2], abs=0.005)  # it prints two decimals


def test_table_6_1_and_the_average_case():
    """The paper's 1,000 paths leave an error of 0.1 at 21 points and of 0.2 at 30."""
    pytest.importorskip("cvxpy")
    case = tomllib.loads((ROOT / "configs/de-kreuk.toml").read_text())
    rows = volcli.optimize(case, paths=20_000).optimize.filter(case="average")
    shares = np.array([0, 0.22, 0.94])
    for excess, printed, error in (
        (1, [-1, -0.79, -0.10], 0.1),
        (10, [-10, -10.19, -10.81], 0.2),
    ):
        straddle, swap = stressed_returns(Portfolio.checked(case | {"paths": 20_000}), excess)[0]
        assert straddle + shares * (swap - straddle) == pytest.approx(printed, abs=error)
        held = 3 * rows["weight_1_variance_swap"].to_numpy()
        expected = straddle + held * (swap - straddle)
        assert rows[f"stress_{excess}"].to_numpy() == pytest.approx(expected, abs=1e-3)
    assert rows["required_return"][-1] == pytest.approx(4.9, abs=0.1)


@pytest.mark.parametrize(
    ("shape", "excess"),
    [
        ("quadratic", lambda k: (k - 1) ** 2 - (k - 1)),
        ("delta", lambda k: 0.5 - norm.cdf((np.log(k) - 0.02 * YEARS) / (0.2 * YEARS**0.5))),
    ],
)
def test_each_skew_has_the_fair_variance_of_its_integral(shape, excess):
    """The oracle is adaptive quadrature. The strip's gaps of 0.1 add under 1e-3 points."""

    def integrand(k):
        return 2 / YEARS * black(1, k, (0.2 + 0.2 * excess(k)) * YEARS**0.5)[int(k < 1)] / k**2

    study = Study(skew=0.2, skew_shape=shape)
    expected = 100 * quad(integrand, 0.1, 2, points=[1])[0] ** 0.5
    assert variance_strike(study, study) == pytest.approx(expected, abs=1e-3)


def test_random_jumps_have_mertons_mean_and_variance():
    """Merton (1976). The tolerances are three standard errors of 200,000 paths."""
    study = Study(days=1, drift=0, vol_of_vol=0, jump_intensity=250, jump_size=-5, jump_spread=10)
    final = future_paths(study, study, np.random.default_rng(1).standard_normal((4, 1, 200_000)))[
        -1
    ]
    variance = (0.15**2 + 250 * ((np.log(0.95) - 0.005) ** 2 + 0.01)) / 252
    assert final.mean() == pytest.approx(100, abs=0.08)
    assert np.log(final).var() == pytest.approx(variance, rel=0.015)


def test_the_convexity_adjustment_of_chi_squared():
    """With 22 returns var(σ²) is 2 σ⁴ / 22, so (4.14) gives σ / 88. The noise is under 2%."""
    found = convexity(Study(drift=0), "black_scholes")
    assert [found["adjustment"], found["gap"]] == pytest.approx([15 / 88] * 2, rel=0.02)


def test_paired_sets_are_not_crossed_with_each_other():
    pairs = [{"jump_intensity": 0.2, "jump_size": -5}, {"jump_intensity": 1 / 3, "jump_size": -3}]
    (sets,) = Portfolio(markets={"a": {"sets": pairs, "correlation": 0}}).sets
    assert len(sets) == 8
    assert {(each.jump_intensity, each.jump_size) for each in sets} == {(0.2, -5), (1 / 3, -3)}
    with pytest.raises(volcli.VolcliError, match="gives jump_size both in sets and beside them"):
        volcli.optimize({"markets": {"a": {"sets": pairs, "jump_size": -50}}})
    with pytest.raises(volcli.VolcliError, match="should be a list of tables"):
        volcli.optimize({"markets": {"a": {"sets": 3}}})
