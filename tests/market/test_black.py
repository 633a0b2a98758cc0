import numpy as np
import py_lets_be_rational as oracle
import pytest

from volcli.market import black


def test_the_solver_agrees_with_lets_be_rational():
    """In the money, only so far that the time value keeps enough digits to mean 1e-10."""
    rng, count = np.random.default_rng(1), 3000
    volatility, years = (
        np.exp(rng.uniform(np.log(0.02), np.log(3), count)),
        rng.uniform(0.003, 3, count),
    )
    deviation, sign = volatility * years**0.5, rng.choice([-1, 1], count)
    strike = 100 * np.exp(sign * deviation * rng.uniform(-3, 9, count) * (rng.random(count) > 0.05))
    cases = list(zip(strike, volatility, years, sign, strict=True))
    prices = np.array([oracle.black(100, *case) for case in cases])
    solve = oracle.implied_volatility_from_a_transformed_rational_guess
    expected = [
        solve(price, 100, k, t, q) for price, (k, _, t, q) in zip(prices, cases, strict=True)
    ]
    found, reasons = black.implied_deviation(prices, 100, strike, sign)
    assert not reasons.any()
    assert found / years**0.5 == pytest.approx(expected, abs=1e-10)
    assert black.price(100, strike, deviation, sign) == pytest.approx(prices, rel=1e-9)


def test_outside_the_bounds_there_is_a_reason():
    found, reasons = black.implied_deviation(np.array([np.nan, 9.9, 10, 100, 12]), 100, 90, 1)
    assert [black.REASONS[each] for each in reasons] == [
        "no_price",
        *["below_intrinsic"] * 2,
        "above_bound",
        "ok",
    ]
    assert np.isnan(found).tolist() == [True] * 4 + [False]
