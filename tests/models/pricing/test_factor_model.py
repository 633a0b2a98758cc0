import numpy as np
import pytest

from tests.support.surfaces import FROZEN, PAPER
from volcli.models.pricing.factor_model import half_life, scenarios


def test_the_papers_cholesky_factor_and_half_lives():
    """Equation 77 and table 4."""
    lower = [
        1,
        -0.6152,
        0.7884,
        -0.1787,
        -0.0648,
        0.9817,
        0.0315,
        -0.1870,
        0.2013,
        0.9610,
        0.3446,
        -0.7483,
        0.0415,
        -0.0931,
        0.5574,
    ]
    assert PAPER.cholesky[np.tril_indices(5)] == pytest.approx(lower, abs=2e-4)
    assert [round(half_life(speed)) for speed in PAPER.speeds] == [63, 21, 3, 12]


def test_scenarios_of_the_index_take_its_own_shock_and_lose_the_dividends(monkeypatch):
    """By hand, to rounding: 8% of drift less 2% of dividends, and 0.1 deviations every day."""
    shocks = np.zeros((252, 5, 2))
    shocks[:, 0] = 0.1
    monkeypatch.setattr("volcli.models.pricing.factor_model.antithetic", lambda *_: shocks)
    rows = scenarios(FROZEN.model_copy(update={"carry": 1.0}), 1, 2)
    (found,) = (row["q50"] for row in rows if (row["days"], row["of"]) == (63, "index"))
    assert found == pytest.approx(3000 * np.exp(63 * ((0.06 - 0.02) / 251 + 0.02 / 251**0.5)))


def test_real_world_scenarios_follow_the_ornstein_uhlenbeck_law():
    row = next(
        row for row in scenarios(PAPER, 1, 40_000) if (row["days"], row["of"]) == (63, "level")
    )
    decay = np.exp(-2.7575 * 63 / 251)
    mean, deviation = (
        -1.4797 + (np.log(0.2361) + 1.4797) * decay,
        1.0006 * np.sqrt((1 - decay**2) / (2 * 2.7575)),
    )
    assert [row["q50"], row["q95"]] == pytest.approx(
        100 * np.exp([mean, mean + 1.6449 * deviation]), rel=0.015
    )
