from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy import stats
from scipy.optimize import curve_fit

from tests.support.markets import weekdays
from tests.support.surfaces import PAPER
from volcli.models.pricing import dynamics
from volcli.models.pricing.estimation import estimate_dynamics
from volcli.models.pricing.factor_model import log_returns
from volcli.models.surface.factors import PAPER_RHO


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
