import numpy as np
import pytest
import QuantLib as ql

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
