import json
import tomllib
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats
from scipy.optimize import curve_fit

import volcli
from tests.support.markets import ROOT, black, chain, weekdays, write
from volcli import VolcliError
from volcli.models.pricing import dynamics, risk_prices
from volcli.models.pricing.claims import Claim, value
from volcli.models.pricing.estimation import estimate_dynamics
from volcli.models.pricing.factor_model import FactorModel, half_life, log_returns, scenarios
from volcli.models.surface.factors import PAPER_RHO, Surfaces
from volcli.models.surface.fit import estimate_rho

PAPER = FactorModel.checked(tomllib.loads((ROOT / "configs/hafner-schmid.toml").read_text()))
FROZEN = PAPER.model_copy(update={"speeds": (0,) * 4, "volatilities": (0,) * 4, "level": 20.0})
EXPIRIES = [date(2012, month, day) for month, day in ((2, 17), (3, 16), (4, 20), (6, 15), (12, 21))]
BETAS = (0.2361, -0.4966, 1.4594, 0.0166)
KAPPA = (0.3, -0.5, 0.2, 1.1, -0.7, 0.4, -0.9, 0.6)


def formula(betas=BETAS, rho=PAPER_RHO):
    def volatility(m, years):
        log = np.log1p(years)
        return (
            betas[0]
            + betas[1] * m * (1 + rho[0] * log)
            + betas[2] * m * m * (1 + rho[1] * log)
            + betas[3] * log
        )

    return volatility


def fitted(prices, **options):
    return volcli.surface("ODAX", data=prices, rate=2, **options)


def simulated(days, seed=1):
    shocks = np.random.default_rng(seed).standard_normal((days, 5, 1))
    volatilities, factors = map(np.array, zip(*PAPER.walk(shocks, 1 / 251, None), strict=True))
    spot = 3000 * np.exp(log_returns(volatilities, shocks[:, 0], 0.08, 1 / 251).cumsum())
    columns = dict(zip(("slope", "curvature", "term_slope"), factors[:, 1:, 0].T, strict=True))
    daily = pl.DataFrame(
        {
            "date": weekdays(date(1995, 1, 2), days),
            "level": 100 * np.exp(factors[:, 0, 0]),
            **columns,
            "spot": spot,
        }
    )
    return daily.with_columns(status=pl.lit("ok"), rate=3.0, carry=3.0)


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


def test_the_fit_recovers_a_surface_despite_an_outlier():
    prices = chain(
        expiries=EXPIRIES, volatility=formula(), strikes=range(4800, 8801, 50), digits=None
    )
    wrong = (pl.col("strike") == 6000) & (pl.col("expiry") == EXPIRIES[2])
    row = fitted(prices.with_columns(pl.col("call", "put") + 25 * wrong)).surface.row(0, named=True)
    assert [
        row[name] for name in ("level", "slope", "curvature", "term_slope", "r2")
    ] == pytest.approx([23.61, *BETAS[1:], 1], abs=1e-6)
    assert (row["status"], row["trimmed"]) == ("ok", 1)


@pytest.mark.parametrize("procedure", ["robust", "paper"])
def test_the_fit_is_weighted_and_r2_is_not(procedure):
    """The oracle is NumPy's least squares on the options of volcli smile."""
    prices = chain(
        expiries=EXPIRIES[1:4],
        strikes=range(5600, 7801, 200),
        volatility=lambda m, t: 0.25 - 0.3 * m + 0.02 * np.sin(20 * m),
    )
    options = volcli.smile("ODAX", data=prices, rate=2).options
    options = options.filter((pl.col("type") == "C") == (pl.col("strike") > pl.col("forward")))
    m, log, iv = (
        np.log(options["strike"] / options["forward"]).to_numpy(),
        np.log1p(options["years"].to_numpy()),
        options["iv"].to_numpy() / 100,
    )
    divisor = (
        options["delta"].abs()
        if procedure == "paper"
        else options["years"].sqrt() * np.exp(-0.02 * options["years"])
    )
    design, root = (
        np.column_stack([m**0, m * (1 - log), m * m * (1 - 2 * log), log]),
        np.sqrt((options["vega"] / divisor).to_numpy()),
    )
    betas = np.linalg.lstsq(design * root[:, None], iv * root)[0]
    r2 = 1 - ((iv - design @ betas) ** 2).sum() / (len(iv) - 4) / iv.var(ddof=1)
    row = (
        fitted(prices, rho=(-1, -2), procedure=procedure)
        .surface["level", "slope", "curvature", "term_slope", "r2"]
        .row(0)
    )
    assert row == pytest.approx([*betas * [100, 1, 1, 1], r2])


def test_rho_is_recovered_from_sixty_days_and_not_from_fewer():
    m, years = (each.ravel() for each in np.meshgrid(np.linspace(-0.2, 0.2, 9), [0.05, 0.2, 0.4]))
    days = [
        pl.DataFrame(
            {
                "date": day,
                "log_moneyness": m,
                "years": years,
                "weight": 1.0,
                "volatility": formula((0.2, -0.3 - n / 200, 1, 0), (-1.2, -2.5))(m, years),
            }
        )
        for n, day in enumerate(weekdays(date(2012, 1, 2), 60))
    ]
    assert estimate_rho(pl.concat(days)) == pytest.approx((-1.2, -2.5))
    assert estimate_rho(pl.concat(days[1:])) is None


def test_days_that_fail_keep_their_rows_and_a_short_series_is_still_written(cli):
    shapes = [
        formula(),
        lambda m, t: 0.25 + 0.01 * np.sin(90 * m),
        formula((0.5, -0.3, 0, -0.9)),
    ]
    days = weekdays(date(2012, 2, 6), 4)
    strikes = range(6000, 7401, 50)
    write(
        "data/a.csv",
        pl.concat(
            [
                *(chain([d], EXPIRIES[:4], strikes, f) for d, f in zip(days, shapes, strict=False)),
                chain(days[3:], EXPIRIES[1:2]),
            ]
        ),
    )
    assert "Not estimated" in cli("surface -u ODAX --rate 2").stdout
    statuses = pl.read_parquet("out/ODAX.surface.parquet")["status"].to_list()
    assert statuses == [
        "ok",
        "poor_fit",
        "calendar_arbitrage",
        "too_few_expiries",
    ]
    assert json.loads(Path("out/ODAX.surface.json").read_text())["not_estimated"]
    assert (
        "gives no model"
        in cli("price -u ODAX --claim", ROOT / "configs/claims/asian.toml", code=1).stderr
    )


def test_each_relation_is_broken_by_a_surface_made_for_it():
    """A negative volatility, a smile that rises too fast, a concave one, and a falling variance."""
    betas = [(0.1, 1, 0, 0), (0.8, 4, 0, 0), (0.4, 0, -8, 0), (0.5, 0, 0, -1), (0.2, -0.3, 0.5, 0)]
    broken = np.array(list(Surfaces(np.array(betas), (0, 0)).arbitrages().values()))
    assert broken.diagonal().all()
    assert not broken[:, -1].any()


def test_local_volatility_of_a_flat_market_and_by_dupires_differences():
    flat = fitted(chain(expiries=EXPIRIES, digits=None))
    assert flat.grid["local"].to_numpy() == pytest.approx(25, abs=1e-5)
    assert flat.surface["status"].item() == "ok"

    def call(strike, years):
        return black(1, strike, formula()(np.log(strike), years) * years**0.5)[0]

    k, t, h = 0.93, 0.25, 1e-4
    dupire = (
        (call(k, t + h) - call(k, t - h))
        / h
        / (k * k * (call(k + h, t) - 2 * call(k, t) + call(k - h, t)) / h**2)
    )
    local = Surfaces(np.array([BETAS, (0.5, 0, 0, -1.5)]), PAPER_RHO).local_volatility(
        np.log([k]), np.array([t])
    )
    assert local[0, 0] == pytest.approx(dupire**0.5, rel=1e-5)
    assert np.isnan(local[1, 0])


def test_odax_1997_is_near_an_unweighted_prototype(real):
    """That gave a level near 16.5, a slope near −0.59 and a median R² of 0.97."""
    daily = volcli.surface("ODAX", data=real / "odax-1997", rate=3.1).surface
    assert daily["level"].mean() == pytest.approx(16.5, abs=0.5)
    assert daily["slope", "r2"].median().row(0) == pytest.approx((-0.59, 0.97), abs=0.04)


def test_the_papers_parameters_come_back_within_their_standard_errors():
    """Over ten samples of the paper's length, errors in units of standard errors are standard."""
    scores, correlations = [], []
    for seed in range(10):
        rows, correlation = dynamics.mean_reversion(
            *dynamics.transitions(simulated(1939, seed)), 0.08
        )
        truths = {"speed": PAPER.speeds, "level": PAPER.levels, "volatility": PAPER.volatilities}
        scores += [
            (row[key] - each) / row[f"{key}_error"]
            for key in truths
            for row, each in zip(rows, truths[key], strict=True)
        ]
        correlations.append(correlation)
    assert (abs(np.mean(scores)) < 0.3, 0.8 < np.std(scores) < 1.2, np.abs(scores).max() < 3.5) == (
        True,
    ) * 3
    assert np.mean(correlations, axis=0) == pytest.approx(np.array(PAPER.correlation), abs=0.025)


def test_the_statistics_agree_with_statsmodels(monkeypatch):
    api = pytest.importorskip("statsmodels.api")
    monkeypatch.setattr("volcli.models.pricing.estimation.calibrate", lambda *_: {})
    daily = simulated(600)
    found, level = (
        estimate_dynamics(daily, PAPER_RHO, 1, "robust"),
        np.log(daily["level"].to_numpy() / 100),
    )
    assert found["not_estimated"] == {}
    assert found["statistics"][0]["autocorrelations"] == pytest.approx(
        api.tsa.acf(level, nlags=50)[1:]
    )
    fit = api.OLS(
        level[1:],
        api.add_constant(np.column_stack([level[:-1], np.diff(np.log(daily["spot"].to_numpy()))])),
    ).fit()
    assert [found["leverage"][0][key] for key in ("b1", "b2", "t2", "r2")] == pytest.approx(
        [*fit.params[1:], fit.tvalues[2], fit.rsquared_adj]
    )
    ends = range(250, 596, 5)
    forecasts = [api.tsa.AutoReg(level[end - 250 : end], 1).fit().forecast(5)[-1] for end in ends]
    fit = api.OLS(level[254::5], api.add_constant(forecasts)).fit()
    row = next(row for row in found["forecasts"] if row["horizon"] == 5)
    expected = [
        fit.params[1],
        fit.f_test((np.eye(2), [0, 1])).fvalue,
        api.stats.durbin_watson(fit.resid),
    ]
    assert [row["b1"], row["f"], row["durbin_watson"]] == pytest.approx(expected)
    assert row["f_p"] == pytest.approx(fit.f_test((np.eye(2), [0, 1])).pvalue)
    known = level[249:-5:5]
    right = np.sum((forecasts > known) == (level[254::5] > known))
    coin = stats.binom(len(known), 0.5)
    assert [row["right_direction"], row["direction_p"]] == pytest.approx(
        [right / len(known), stats.norm.sf(right, coin.mean(), coin.std())]
    )
    assert [found["statistics"][0][key] for key in ("std", "skewness", "excess_kurtosis")] == (
        pytest.approx([stats.tstd(level), stats.skew(level), stats.kurtosis(level)])
    )
    assert found["unit_roots"][2]["adf_p"] < 0.01


def test_the_tests_of_the_factors_follow_their_textbook_formulas():
    factor_tests = pytest.importorskip("volcli.models.pricing.factor_tests")
    daily = simulated(400)
    factors = dynamics.factor_values(daily)
    level = factors[0]

    def correlations(values, lags):
        values = values - values.mean()
        return np.array([values[n:] @ values[:-n] for n in range(1, lags + 1)]) / (values @ values)

    one, two = correlations(level, 2)
    partial = factor_tests.partial_autocorrelations(factors)[0]["values"]
    assert partial[:2] == pytest.approx([one, (two - one**2) / (1 - one**2)])
    normal = factor_tests.normality(factors)[0]
    distance = stats.kstest(stats.zscore(level, ddof=1), "norm").statistic
    assert [normal[key] for key in ("jarque_bera", "jarque_bera_p", "kolmogorov_smirnov")] == (
        pytest.approx([*stats.jarque_bera(level), distance])
    )
    shocks = level[1:] - np.polyval(np.polyfit(level[:-1], level[1:], 1), level[:-1])
    q = 399 * 401 * (correlations(shocks, 5) ** 2 / (399 - np.arange(1, 6))).sum()
    row = factor_tests.ljung_box(factors[:, :-1], factors[:, 1:])[0]
    assert [row["q5"], row["q5_p"]] == pytest.approx([q, stats.chi2.sf(q, 4)])
    betas = daily["level", "slope", "curvature", "term_slope"].to_numpy().T
    shares = [row["share"] for row in factor_tests.principal_components(factors)]
    assert shares == pytest.approx(np.linalg.eigvalsh(np.corrcoef(betas))[::-1] / 4)


def test_arbitrage_beyond_the_fitted_expiries_counts_only_for_the_paper():
    """Total variance at the money rises until about 80 days, and the options end at 35."""
    prices = chain(expiries=EXPIRIES[:2], volatility=formula((0.25, -0.3, 0.5, -0.4)), digits=None)
    assert fitted(prices).surface["status", "longest_days"].row(0) == (
        "ok",
        pytest.approx(35, abs=0.5),
    )
    assert fitted(prices, procedure="paper").surface["status"].item() == "calendar_arbitrage"


def test_real_oesx_surfaces_pass(real):
    assert volcli.surface("OESX", data=real / "oesx-2014").summary["sound_days"] >= 16


def test_the_standard_errors_of_mean_reversion_agree_with_scipy():
    """The oracles are SciPy's nonlinear least squares, good to 1e-4, and the χ distribution.

    The error of γ is the first term of a series in 1/n, so it is within 2/n.
    """
    before, after, returns = dynamics.transitions(simulated(600))
    rows, _ = dynamics.mean_reversion(before, after, returns, 0.08)
    for row, earlier, later in zip(rows, before, after, strict=True):
        best, covariance = curve_fit(lambda y, a, c: y + a * (c - y) / 251, earlier, later)
        assert [row[key] for key in ("speed", "level", "speed_error", "level_error")] == (
            pytest.approx([*best, *np.diag(covariance) ** 0.5], rel=1e-4)
        )
        assert row["volatility_error"] / row["volatility"] == pytest.approx(
            stats.chi.std(597) / 597**0.5, rel=2 / 599
        )


def test_an_index_that_shares_the_levels_shocks_is_fully_correlated_with_it():
    """The returns are made by the paper's equation 71, so only rounding is left."""
    before, after, _ = dynamics.transitions(simulated(100))
    shocks = after[0] - np.polyval(np.polyfit(before[0], after[0], 1), before[0])
    v = np.exp(before[0])
    returns = (0.08 - v**2 / 2) / 251 + v * shocks
    assert dynamics.mean_reversion(before, after, returns, 0.08)[1][0, 1] == pytest.approx(
        1, abs=1e-12
    )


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
