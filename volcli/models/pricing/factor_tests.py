"""Tests of the factors that need the `research` extra. Hafner and Schmid (2005), 3.3 and 4.1."""

import warnings
from typing import Any

import numpy as np
from arch.unitroot import ADF, PhillipsPerron
from arch.utility.exceptions import InfeasibleTestException
from statsmodels.multivariate.pca import PCA
from statsmodels.stats.diagnostic import acorr_ljungbox, lilliefors
from statsmodels.stats.stattools import jarque_bera
from statsmodels.tsa.stattools import pacf

from volcli.market.arrays import Array
from volcli.models.pricing.dynamics import LAGS, NAMES, Rows
from volcli.models.regression import regress
from volcli.models.surface.factors import FACTORS

LJUNG_BOX_LAGS = (5, 10, 20)


def unit_roots(factors: Array) -> Rows:
    """Augmented Dickey-Fuller and Phillips-Perron tests, against a drift and a trend."""
    rows = []
    for name, values in zip(NAMES, factors, strict=True):
        row: dict[str, Any] = {"factor": name}
        for key, test in (
            ("adf", ADF(values, trend="ct")),
            ("pp", PhillipsPerron(values, trend="ct")),
        ):
            try:
                with warnings.catch_warnings(action="ignore"):
                    row |= {key: float(test.stat), f"{key}_p": float(test.pvalue)}
            except InfeasibleTestException:
                row |= {key: None, f"{key}_p": None}
        rows.append(row)
    return rows


def partial_autocorrelations(factors: Array) -> Rows:
    """Each factor's partial autocorrelations from lag 1 on, by Yule-Walker, as in figure 6."""
    lags = min(LAGS, factors.shape[1] // 3)
    return [
        {"factor": name, "values": pacf(values, lags, method="ywm")[1:].tolist()}
        for name, values in zip(NAMES, factors, strict=True)
    ]


def normality(factors: Array) -> Rows:
    """Test each factor for normality.

    Jarque-Bera, and Kolmogorov-Smirnov with Lilliefors's p, as mean and spread are estimated.
    """
    keys = ("jarque_bera", "jarque_bera_p", "kolmogorov_smirnov", "kolmogorov_smirnov_p")
    return [
        {
            "factor": name,
            **dict(zip(keys, (*jarque_bera(values)[:2], *lilliefors(values)), strict=True)),
        }
        for name, values in zip(NAMES, factors, strict=True)
    ]


def ljung_box(before: Array, after: Array) -> Rows:
    """Test whether the residuals of each factor's autoregression are white noise."""
    rows = []
    for name, earlier, later in zip(NAMES, before, after, strict=True):
        tests = acorr_ljungbox(regress(later, earlier).residuals, list(LJUNG_BOX_LAGS), model_df=1)
        row: dict[str, Any] = {"factor": name}
        for lag, q, p in tests.itertuples():
            row |= {f"q{lag}": q, f"q{lag}_p": p}
        rows.append(row)
    return rows


def principal_components(factors: Array) -> Rows:
    """The principal components of the correlations of β1 to β4.

    Each comes with its share of the variance, and its loadings.
    """
    betas = np.column_stack([np.exp(factors[0]), *factors[1:]])
    found = PCA(betas, standardize=True)
    shares = found.eigenvals / found.eigenvals.sum()
    # A component's sign is arbitrary.
    signs = np.sign(found.loadings[np.abs(found.loadings).argmax(axis=0), range(len(shares))])
    return [
        {
            "component": number,
            "share": share,
            "cumulative": total,
            **dict(zip(FACTORS, each, strict=True)),
        }
        for number, (share, total, each) in enumerate(
            zip(shares, shares.cumsum(), (found.loadings * signs).T, strict=True), 1
        )
    ]
