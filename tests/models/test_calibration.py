"""The robust calibration. The oracles are the day's surface, and the index of the same prices."""

import tomllib

import numpy as np
import pytest

import volcli
from tests.support.markets import ROOT, SAMPLE, write
from volcli.models.calibration import Calls, calibrate
from volcli.models.claims import Claim, value
from volcli.models.factor_model import FactorModel

PAPER = (ROOT / "configs/hafner-schmid.toml").read_text()
STATE = ("level", "slope", "curvature", "term_slope", "spot", "rate", "carry")
CHECKED = Calls(np.array([20.0, 30, 30, 50, 90, 180]), np.log([1, 0.9, 1, 1, 1, 1]))


def check_day(product, day, horizons, **inputs):
    row = volcli.surface(product, day, **inputs).surface.row(0, named=True)
    model = FactorModel.checked(tomllib.loads(PAPER) | {key: row[key] for key in STATE})
    model = model.model_copy(update=calibrate(model, 1, "robust")["parameters"])
    prices = CHECKED.fresh_prices(model, np.random.default_rng(2), 3)
    assert np.abs(CHECKED.volatility_errors(model, prices)).max() < 0.5
    series = volcli.backfill(product, day, tenors=horizons, **inputs).series
    for days in horizons:
        swap = value(Claim(type="variance_swap", days=days, strike=20), model, 4000, 1)
        assert swap["fair_strike"] == pytest.approx(series[f"main_{days}d"].item(), rel=0.06)
        assert swap["at_ceiling"] < 0.005


@pytest.mark.parametrize("day", ["2004-12-30", "2002-12-30"], ids=["calm", "stressed"])
def test_the_model_reprices_a_sample_day(day):
    check_day("ODAX", day, [40, 169], data=SAMPLE)


def test_the_model_reprices_real_dax_options(real):
    check_day("ODAX", "2012-02-10", [35, 126], data=real / "odax-2012", rates=real / "rates")


def test_the_model_reprices_real_spx_options(real):
    check_day("SPX", "2018-10-19", [35, 93], data=real / "spx-2018", rate=2.2)


@pytest.mark.parametrize(
    ("first_kappa", "said"),
    [(-6.0, "at 90 days the model's volatility at the money is .* above"), (0.0, None)],
)
def test_a_model_far_from_its_surface_gives_no_price(first_kappa, said):
    model = write("model.toml", f"risk_prices = {[first_kappa] + [0.0] * 7}\n{PAPER}")
    claim = {"type": "european", "days": 90, "moneyness": 0.6, "side": "put"}
    if said:
        with pytest.raises(volcli.VolcliError, match=said):
            volcli.price(None, claim, model=model, paths=100)
    else:
        warnings = volcli.price(None, claim, model=model, paths=100).warnings
        assert "The strike lies beyond the surface's range" in warnings[0]


def test_paths_that_run_into_the_bounds_give_no_price():
    """This level does not revert, so it matches the surface at first and later spreads far."""
    loose = PAPER.replace("speeds = [2.7575", "speeds = [0").replace("[1.0006", "[0.7")
    model = write("model.toml", f"risk_prices = {[0.3] + [0.0] * 7}\n{loose}")
    with pytest.raises(volcli.VolcliError, match=r"runs into its (floor|ceiling)"):
        volcli.price(
            None, {"type": "variance_swap", "days": 3000, "strike": 20}, model=model, paths=400
        )


@pytest.mark.parametrize(
    ("terms", "said"),
    [
        ({"type": "european", "moneyness": 0.8}, []),
        (
            {"type": "european", "moneyness": 1.2},
            ["beyond the surface's range", "No simulated path"],
        ),
        (
            {"type": "barrier", "moneyness": 1, "knock": "up-and-out", "barrier": 1.1},
            ["knocked out from the start"],
        ),
    ],
    ids=["deep in the money", "far out of it", "already knocked"],
)
def test_what_is_said_of_a_price_without_time_value(terms, said):
    model = write("model.toml", f"risk_prices = {[0.0] * 8}\n{PAPER}")
    warnings = volcli.price(None, {"days": 2} | terms, model=model, paths=100).warnings
    assert all(words in warning for words, warning in zip(said, warnings, strict=True))
