import json

import numpy as np
import pytest

import volcli
from tests.support.markets import ROOT, black, write
from tests.support.surfaces import FROZEN, formula
from volcli import VolcliError
from volcli.models.pricing.claims import Claim, value


def quantlib_price(kind):
    import QuantLib as ql

    today = ql.Settings.instance().evaluationDate
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(today, each, ql.Actual365Fixed()))
        for each in (0, 0.03)
    ]
    volatility = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, ql.Actual365Fixed())
    )
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(3000)), *curves, volatility
    )
    terms = ql.PlainVanillaPayoff(ql.Option.Call, 3000), ql.EuropeanExercise(today + 73)
    if kind == "european":
        option, engine = ql.VanillaOption(*terms), ql.AnalyticEuropeanEngine
    else:
        option, engine = (
            ql.BarrierOption(kind, 2850 if kind == ql.Barrier.DownOut else 3300, 0, *terms),
            ql.AnalyticBarrierEngine,
        )
    option.setPricingEngine(engine(process))
    return option


def test_with_frozen_factors_prices_are_black_scholes():
    """The oracle is QuantLib; the tolerance is three standard errors."""
    import QuantLib as ql

    def priced(**terms):
        return value(Claim.checked({"days": 73, "strike": 3000} | terms), FROZEN, 40_000, 1)

    plain, exact = priced(type="european"), quantlib_price("european")
    for name, expected in (
        ("price", exact.NPV()),
        ("delta", exact.delta()),
        ("vega", exact.vega() / 100),
    ):
        assert plain[name] == pytest.approx(expected, abs=3 * plain[f"{name}_error"])
    for knock, barrier, kind in (
        ("down-and-out", 2850, ql.Barrier.DownOut),
        ("up-and-in", 3300, ql.Barrier.UpIn),
    ):
        found = priced(type="barrier", knock=knock, barrier=barrier, monitoring="continuous")
        assert found["price"] == pytest.approx(
            quantlib_price(kind).NPV(), abs=3 * found["price_error"]
        )
    # An average has a third of the variance and half the carry, a little more for 51 fixings.
    asian = black(3000 * np.exp(0.03 * 0.102), 3000, 0.2 * (0.2 * 0.3432) ** 0.5)[0] * np.exp(
        -0.006
    )
    assert priced(type="asian")["price"] == pytest.approx(asian, rel=0.015)
    swap = priced(type="variance_swap", strike=18)
    assert swap["price"] == pytest.approx(
        np.exp(-0.006) * (400 - 324) / 36, abs=3 * swap["price_error"]
    )
    assert priced(type="volatility_swap", strike=18)["fair_strike"] == pytest.approx(
        20 * (1 - 1 / 204), abs=0.04
    )


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({"type": "european", "side": "put"}, [0, 0, 4]),
        ({"type": "asian", "side": "put"}, [1, 0, 0.5]),
        ({"type": "barrier", "knock": "down-and-out", "barrier": 95}, [0, 10, 0]),
        ({"type": "barrier", "knock": "down-and-in", "barrier": 95}, [8, 0, 0]),
        ({"type": "volatility_swap", "strike": 20, "cap": 2.5}, [30] * 3),
        ({"type": "variance_swap", "strike": 20, "cap": 2.5}, [52.5] * 3),
    ],
)
def test_payoffs_by_hand(terms, expected):
    """Three paths of two days from 100, each of them over the cap of 50 points."""
    returns = np.diff(np.log([[100, 100, 100], [90, 104, 103], [108, 110, 96]]), axis=0)
    claim = Claim.checked({"days": 2, "strike": 100} | terms)
    assert claim.payoffs(100, returns, np.ones_like(returns)) == pytest.approx(expected)


def test_with_frozen_factors_a_variance_swap_has_the_moments_of_chi_squared():
    """The oracle is the χ² law of 51 squared returns, which mirrored paths share.

    From 5,000 pairs the fair strike has an error of 0.03, and the error itself one of 1.1%.
    The tolerances are three of those.
    """
    swap = value(
        Claim.checked({"type": "variance_swap", "days": 73, "strike": 10}), FROZEN, 10_000, 1
    )
    assert swap["fair_strike"] == pytest.approx(20, abs=0.09)
    assert swap["price_error"] == pytest.approx(
        np.exp(-0.006) * 400 / 20 * (2 / 51 / 5000) ** 0.5, rel=0.033
    )


def test_the_papers_calibrated_model_is_a_martingale_and_prices_back_the_surface():
    result = volcli.price(
        None,
        {"type": "european", "days": 50, "moneyness": 1},
        model=ROOT / "configs/hafner-schmid.toml",
        procedure="paper",
        paths=60_000,
    ).summary
    assert result["forward_ratio"] == pytest.approx(1, abs=3 * result["forward_ratio_error"])
    assert result["calibration"]["error"] < 1
    forward = 3000 * np.exp(0.03 * 50 / 365)
    surface = (
        black(forward, 3000, formula()(np.log(3000 / forward), 50 / 365) * (50 / 365) ** 0.5)[0]
        * 3000
        / forward
    )
    assert result["price"] == pytest.approx(surface, rel=0.015)


@pytest.mark.parametrize(
    ("claim", "said"),
    [
        ({"type": "european", "days": 30}, "either strike or moneyness"),
        ({"type": "barrier", "days": 30, "strike": 1}, "give knock"),
        ({"type": "asian", "days": 30, "strike": 1, "barrier": 2}, "barrier has no meaning"),
        ({"type": "european", "days": 0, "strik": 1}, "days is .*\n.*Did you mean strike"),
    ],
)
def test_a_faulty_claim_is_refused_by_name(claim, said):
    with pytest.raises(VolcliError, match=said):
        volcli.price("ODAX", claim)


def test_a_claim_on_the_command_line_is_the_same_claim(cli):
    model = ROOT / "configs/hafner-schmid.toml"
    frozen = write("model.toml", f"risk_prices = {[0.0] * 8}\n" + model.read_text())
    line = "price --paths 500 --json --claim type=asian,days=9,moneyness=1.01 --model"
    claim = {"type": "asian", "days": 9, "moneyness": 1.01}
    expected = volcli.price(None, claim, model=frozen, paths=500).summary["price"]
    assert json.loads(cli(line, frozen).stdout)["price"] == expected > 0


def test_delta_beside_a_barrier():
    """At zero carry a down-and-out call with its barrier at the strike is worth S − K (Merton)."""
    model = FROZEN.model_copy(update={"rate": 0.0, "carry": 0.0})

    def priced(level):
        terms = {"type": "barrier", "days": 30, "knock": "down-and-out", "monitoring": "continuous"}
        return value(Claim.checked(terms | {"strike": level, "barrier": level}), model, 20_000, 1)

    near, dead = priced(2995), priced(3010)
    assert near["delta"] == pytest.approx(1, abs=3 * near["delta_error"])
    assert (dead["price"], dead["delta"], dead["barrier"]) == (0, 0, 3010)
