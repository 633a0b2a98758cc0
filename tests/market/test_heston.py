import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import solve_ivp

from volcli.market.synthetic import MODEL


@pytest.mark.parametrize("days", [2, 30, 365, 900])
@pytest.mark.parametrize("variance", [0.01, 0.06, 0.4])
def test_prices_match_quantlib(days, variance):
    """A millionth of the forward is a twentieth of a tick at an index level of 5,000."""
    today = ql.Settings.instance().evaluationDate
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    parameters = MODEL.speed, MODEL.long_variance, MODEL.volatility_of_variance, MODEL.correlation
    process = ql.HestonProcess(
        flat, flat, ql.QuoteHandle(ql.SimpleQuote(1.0)), variance, *parameters
    )
    engine = ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-11, 1_000_000)
    strikes = np.exp(np.linspace(-4, 2, 13) * np.sqrt(variance * days / 365))
    expected = []
    for strike in strikes:
        payoff = ql.PlainVanillaPayoff(ql.Option.Put, float(strike))
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
        option.setPricingEngine(engine)
        expected.append(option.NPV())
    puts = MODEL.puts(strikes[None], np.array([variance]), np.array([days / 365]))
    assert puts[0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("years", [0.02, 1, 2.5])
def test_the_mean_variance_averages_the_expected_path(years):
    """The oracle integrates dv = κ (θ − v) dt numerically, to 1e-10 a step."""

    def change(_, state):
        return MODEL.speed * (MODEL.long_variance - state[0]), state[0] / years

    expected = solve_ivp(change, (0, years), [0.3, 0], rtol=1e-10, atol=1e-12).y[1, -1]
    assert MODEL.mean_variance(np.array(0.3), np.array(years)) == pytest.approx(expected, rel=1e-8)
