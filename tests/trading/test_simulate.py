import numpy as np
import pytest
import QuantLib as ql
from scipy import stats

import volcli
from tests.support.markets import write
from volcli.market.heston import Heston
from volcli.trading.instruments import Book
from volcli.trading.replication import Strip, variance_strike
from volcli.trading.simulation import distribution, measures, simulate_returns
from volcli.trading.study import Study
from volcli.trading.worlds import future_paths, heston_steps


def returns(instruments, world="black_scholes", **values):
    return simulate_returns(
        Study.checked({"instruments": instruments, "paths": 4000} | values), world
    )


def test_demeterfis_fair_volatility():
    """Demeterfi et al., by way of de Kreuk (2005), section 4.6.1."""
    study = Study(rate=5, days=90, year_days=365, lowest_strike=50, highest_strike=135, skew=0.2)
    assert Strip.of(study, study).strike == pytest.approx(20.467, abs=5e-4)


def test_the_fair_strike_follows_equation_4_21():
    study = Study(skew=0.2)
    assert variance_strike(study, study) == pytest.approx(
        20 * (1 + 3 * study.years * 0.2**2) ** 0.5, abs=0.005
    )


def test_de_kreuks_table_5_2():
    """The first two rows as recomputed on 200,000 paths; the others as printed, from 1,000."""
    names = ["volatility_swap", "straddle", "variance_swap", "replicated_variance_swap"]
    found = [(each.mean(), each.std()) for each in returns(names, paths=200_000)]
    assert np.ravel(found[:2]) == pytest.approx([5.16, 2.25, 4.97, 3.17], abs=0.02)
    assert np.ravel(found[2:]) == pytest.approx([6.83, 1.52, 6.52, 1.48], abs=0.1)


@pytest.mark.parametrize("vol_of_vol", [40, 120])
def test_heston_prices_match_quantlib_and_mean_variance_equation_4_18(vol_of_vol):
    """The larger volatility of variance breaks Feller's condition. Three standard errors."""
    study = Study(
        realized=20,
        speed=2,
        vol_of_vol=vol_of_vol,
        correlation=-0.7,
        drift=0,
        jump_intensity=0,
        days=73,
        year_days=365,
    )
    shocks = np.random.default_rng(1).standard_normal((2, 73, 60_000))
    final, integrated = (
        future_paths(study, study, shocks)[-1],
        heston_steps(study, 1 / 365, shocks)[0],
    )
    assert integrated.min() >= 0
    expected = Heston(2, 0.04, vol_of_vol / 100, -0.7).mean_variance(np.array(0.04), np.array(0.2))
    assert integrated.sum(0).mean() / 0.2 == pytest.approx(
        expected, abs=3 * integrated.sum(0).std() / 0.2 / 60_000**0.5
    )
    today = ql.Settings.instance().evaluationDate
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    process = ql.HestonProcess(
        flat, flat, ql.QuoteHandle(ql.SimpleQuote(100)), 0.04, 2, 0.04, vol_of_vol / 100, -0.7
    )
    for strike in (88, 100, 110):
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(today + 73)
        )
        option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process)))
        payoffs = np.maximum(strike - final, 0)
        assert payoffs.mean() == pytest.approx(option.NPV(), abs=3 * payoffs.std() / 60_000**0.5)


def test_jumps_are_poisson_and_leave_the_drift_alone():
    study = Study(vol_of_vol=0, realized=1e-6, jump_intensity=30)
    final = future_paths(study, study, np.random.default_rng(1).standard_normal((3, 22, 100_000)))[
        -1
    ]
    jumps = np.round(np.log(final / final.max()) / np.log(0.8))
    assert (jumps.mean(), jumps.var()) == pytest.approx((30 * 22 / 252,) * 2, rel=0.015)
    assert final.mean() == pytest.approx(100 * np.exp(0.1 * 22 / 252), rel=0.004)


@pytest.mark.parametrize("replica", ["replicated_variance_swap", "delta_gamma_variance_swap"])
def test_a_replica_converges_to_the_swap_but_not_under_jumps(replica):
    def tracking(step, hedges, jumps=0):
        options = {
            "strike_step": step,
            "hedges_per_day": hedges,
            "jump_intensity": jumps,
            "skew": 0,
            "paths": 1000,
        }
        swap, copy = returns(["variance_swap", replica], "heston", **options)
        return np.sqrt(np.mean((swap - copy) ** 2))

    errors = [tracking(5, 1), tracking(1, 4), tracking(0.2, 32)]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 0.08
    assert tracking(0.2, 32, jumps=1) > 2


def test_static_positions_by_hand():
    """On a path that ends at 108, per unit of the vega of QuantLib's Black formula."""
    study = Study(days=2, skew=0)
    book = Book(study, study, np.array([[100.0], [103], [108]]))

    def option(strike, kind=ql.Option.Call):
        calculator = ql.BlackCalculator(
            ql.PlainVanillaPayoff(kind, strike), 100, 0.2 * study.years**0.5
        )
        return np.array([calculator.value(), calculator.vega(study.years) / 100])

    positions = {
        "unhedged_straddle": (option(100) + option(100, ql.Option.Put), 8),
        "strangle": (option(105) + option(95, ql.Option.Put), 3),
        "butterfly": (2 * option(100) - option(95) - option(105), 0),
    }
    for name, ((premium, vega), payoff) in positions.items():
        assert book.returns([name]).item() == pytest.approx((premium - payoff) / vega)
    assert book.returns(["capped_volatility_swap"]).item() == 20 - 50


def test_costs_lower_every_return_by_what_is_traded():
    names = Study().instruments
    free, paid = (
        returns(names, **costs).mean(axis=1)
        for costs in ({}, {"option_cost": 0.5, "swap_cost": 0.5})
    )
    lost = dict(zip(names, free - paid, strict=True))
    assert [lost[name] for name in ("straddle", "strangle", "variance_swap")] == pytest.approx(
        [0.5] * 3
    )
    assert min(lost.values()) > 0.3
    assert (returns(["straddle"], futures_cost=2) < returns(["straddle"])).all()


def test_caps_and_costs_by_hand():
    """Two days that end at 108. The tolerance is for rounding, and vegas are QuantLib's."""

    def earned(name, **costs):
        study = Study(days=2, skew=0, variance_strike=20, **costs)
        return Book(study, study, np.array([[100.0], [103], [108]])).returns([name]).item()

    def cost(name, strike_step=5, **costs):
        free, paid = (earned(name, strike_step=strike_step, **each) for each in ({}, costs))
        return free - paid

    def vega(strike):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, float(strike))
        return ql.BlackCalculator(payoff, 100, 0.2 * (2 / 252) ** 0.5).vega(2 / 252) / 100

    assert earned("capped_variance_swap") == pytest.approx((20**2 - 50**2) / 40)
    body, wings = 2 * vega(100), vega(95) + vega(105)
    assert cost("butterfly", option_cost=0.5) == pytest.approx(
        0.5 * (body + wings) / (body - wings)
    )
    # The straddle's hedge is opened at 100, changed at 103 and closed at 108.
    first, second = (
        2 * stats.norm.cdf(np.log(future / 100) / deviation + deviation / 2) - 1
        for future, deviation in ((100, 0.2 * (2 / 252) ** 0.5), (103, 0.2 / 252**0.5))
    )
    traded = 100 * first + 103 * (second - first) + 108 * second
    assert cost("straddle", futures_cost=2) == pytest.approx(2e-4 * traded / body)
    # A strip has the swap's vega of one, but for its gaps, which at this step matter under 1e-4.
    assert cost("replicated_variance_swap", option_cost=0.5, strike_step=0.01) == pytest.approx(
        0.5, rel=1e-4
    )


def test_the_delta_gamma_hedge_pays_for_the_vega_that_it_opens_and_closes():
    """By hand: vega is gamma × σ T F², so with n days left the options have n/22 of the swap's.

    They are opened with 27 days left, and closed with 5 when the index has not moved. Their
    number falls as gamma grows, so the oracle adds up each day's change, to 1e-3 for φ(d1).
    """

    def earned(cost):
        study = Study(skew=0, variance_strike=20, option_cost=cost)
        return Book(study, study, np.full((23, 1), 100.0)).delta_gamma_variance_swap().item()

    left = np.arange(27, 5, -1)
    sold = -np.diff(np.sqrt(left), append=0) @ np.sqrt(left - 1)
    assert earned(0) - earned(0.5) == pytest.approx(0.5 * (27 + sold) / 22, rel=1e-3)


def test_with_interest_the_future_keeps_the_excess_drift_and_the_strip_still_replicates():
    """The oracles are F = S exp(r T) growing at μ − r, and the swap's own payoff.

    What the strip misses is the returns' cubes: a mean of under 0.02 points at this drift.
    """
    study = Study(rate=5, vol_of_vol=0, jump_intensity=0)
    path = future_paths(study, study, np.zeros((1, 22, 1)))[[0, -1], 0]
    assert path == pytest.approx(100 * np.exp(np.array([0.05, 0.1 - 0.15**2 / 2]) * 22 / 252))
    swap, copy = returns(
        ["variance_swap", "replicated_variance_swap"], rate=5, skew=0, strike_step=0.1, paths=1000
    )
    assert copy.mean() == pytest.approx(swap.mean(), abs=0.02)


def test_a_long_variance_step_has_the_moments_of_the_square_root_process():
    """The oracles are Cox, Ingersoll and Ross's variance, and Itô's isometry for the move.

    The normal quantiles keep four digits. At κ Δt = ½ the trapezoid rule errs by (κ Δt)²/12 in
    the move's deviation, and the tolerance is that, doubled for a variance.
    """
    study = Study(realized=20, speed=10, vol_of_vol=50, correlation=-1)
    shocks = np.tile(stats.norm.ppf((np.arange(50_000) + 0.5) / 50_000), (2, 1, 1))
    integrated, move = heston_steps(study, 0.05, shocks)
    after = 2 * integrated / 0.05 - 0.04
    assert (after.mean(), after.var()) == pytest.approx(
        (0.04, 0.04 * 0.5**2 / 20 * (1 - np.exp(-1))), rel=1e-3
    )
    assert move.var() == pytest.approx(0.04 * 0.05, rel=0.5**2 / 6)


def test_the_measures_and_density_of_a_skewed_law():
    """The oracle is 2 less an exponential variable, of skewness −2 and kurtosis 9.

    The Sharpe ratio's error is Mertens's (2002). The grid of quantiles cuts the tail short, which
    takes under 1% from the fourth moment and less from the rest.
    """
    count = 200_000
    sample = 2 + np.log((np.arange(count) + 0.5) / count)
    found, loss = measures(sample), np.exp(-2)
    expected = {
        "mean": (1, 1),
        "median": (2 - np.log(2), 1),
        "std": (1, 2**0.5),
        "downside": (loss, (loss * (1 - loss)) ** 0.5),
        "sharpe": (1, 5**0.5),
    }
    for name, (value, error) in expected.items():
        assert found[name] == pytest.approx(value, rel=1e-3)
        assert found[f"{name}_error"] * count**0.5 == pytest.approx(error, rel=0.01)
    shape = distribution(sample)
    assert shape["worst"] == pytest.approx(2 + np.log(0.001), rel=1e-3)
    # The upper bins hold thousands of values each, so one more or less is under 1e-3.
    assert shape["density"][-20:] == pytest.approx(
        np.exp(np.array(shape["returns"][-20:]) - 2), rel=1e-3
    )


def test_monte_carlo_errors_match_the_spread_over_seeds():
    runs = [measures(returns(["straddle"], seed=seed, paths=2000)[0]) for seed in range(60)]
    for name in ("mean", "median", "std", "downside", "sharpe"):
        assert np.mean([run[f"{name}_error"] for run in runs]) == pytest.approx(
            np.std([run[name] for run in runs]), rel=0.3
        )


def test_the_command_is_seeded_and_shows_the_papers_sensitivities():
    first, second = (volcli.simulate(paths=2000) for _ in range(2))
    assert first.simulate.equals(second.simulate)
    assert first.simulate.columns[:7] == [
        "world",
        "instrument",
        "mean",
        "median",
        "std",
        "downside",
        "sharpe",
    ]

    def along(parameter, instrument, measure):
        return first.sensitivity.filter(parameter=parameter, instrument=instrument)[measure]

    assert along("realized", "straddle", "mean").is_sorted(descending=True)
    assert along("hedges_per_day", "straddle", "std").is_sorted(descending=True)
    assert along("skew", "variance_swap", "mean").is_sorted()
    assert along("jump_intensity", "variance_swap", "std").is_sorted()


@pytest.mark.parametrize(
    "line",
    [
        "correlation = -1.5",
        "realized = 0",
        "jump_size = -100",
        "hedges_per_day = 1.5",
        "speed = nan",
        "strike_step = 45",
        "instruments = ['condor']",
        "sensitivities.skews = [1]",
    ],
)
def test_impossible_parameters_are_refused_by_name(cli, line):
    assert line.split()[0] in cli("simulate", write("a.toml", line), code=2).stderr


def test_a_flat_markets_variance_strike_is_its_volatility_whatever_is_listed():
    study = Study.checked({"skew": 0, "implied": 60, "days": 252, "lowest_strike": 90})
    assert variance_strike(study, study) == pytest.approx(60, abs=0.01)


def test_a_strangle_with_no_vega_is_refused():
    with pytest.raises(volcli.VolcliError, match="smaller wing"):
        returns(["strangle"], wing=90, skew=0, days=1)
