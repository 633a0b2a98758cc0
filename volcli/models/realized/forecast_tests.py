"""Which forecast of volatility is best: the question of Lyons (2005), section 2.4."""

from collections.abc import Sequence
from math import exp, sqrt
from typing import Any

import polars as pl

from volcli.models.regression import regress


def _newey_west_sum(a: pl.Series, b: pl.Series, lags: int) -> float:
    """Σ a b, with the cross products of Newey and West (1987) up to `lags`."""
    cross = (
        (1 - lag / (lags + 1)) * float((a[lag:] * b[:-lag] + a[:-lag] * b[lag:]).sum())
        for lag in range(1, min(lags + 1, len(a)))
    )
    return float((a * b).sum()) + float(sum(cross))


def mincer_zarnowitz(forecast: pl.Series, outcome: pl.Series, lags: int) -> dict[str, float | None]:
    """Regress the outcome on its forecast, and test the forecast for bias.

    outcome = α + β forecast + e, with errors that allow for overlap, and a test of α 0, β 1.
    """
    count = len(forecast)
    centre = float(forecast.sum()) / count
    level = float(outcome.sum()) / count
    x = forecast - centre
    spread = float((x * x).sum())
    if min(spread, float(((outcome - level) ** 2).sum())) < 1e-12:
        return dict.fromkeys(("alpha", "alpha_error", "beta", "beta_error", "r2", "p_unbiased"))
    fit = regress(outcome.to_numpy(), forecast.to_numpy())
    alpha, beta = fit.coefficients.tolist()
    residual = pl.Series(fit.residuals)
    on_level = residual / count
    on_beta = residual * x / spread
    a, b, c = (
        _newey_west_sum(*pair, lags)
        for pair in ((on_level, on_level), (on_level, on_beta), (on_beta, on_beta))
    )
    bias = level - centre
    excess = beta - 1
    determinant = a * c - b * b
    wald = (
        (c * bias**2 - 2 * b * bias * excess + a * excess**2) / determinant
        if determinant > 0
        else None
    )
    return {
        "alpha": alpha,
        "alpha_error": sqrt(max(a - 2 * centre * b + centre**2 * c, 0)),
        "beta": beta,
        "beta_error": sqrt(c),
        "r2": fit.r2,
        "p_unbiased": None if wald is None else exp(-wald / 2),
    }


def compare_forecasts(
    frame: pl.DataFrame, names: Sequence[str], horizon: int
) -> list[dict[str, Any]]:
    """Score each column in `names` against `future_realized`, on the days that all have.

        QLIKE = mean of q − ln q − 1, where q is realised over forecast variance

    Outcomes overlap by `horizon` trading days, and the errors take twice as many lags.
    """
    outcome = pl.col("future_realized")
    names = [
        name for name in names if frame.drop_nulls([name, "future_realized"]).height > 2 * horizon
    ]
    shared = frame.drop_nulls([*names, "future_realized"])
    if shared.height <= 2 * horizon:
        return []
    rows = []
    for name in names:
        ratio = ((outcome / pl.col(name)) ** 2).filter((outcome > 0) & (pl.col(name) > 0))
        losses = shared.select(
            days=pl.len(),
            bias=(pl.col(name) - outcome).mean(),
            rmse=((pl.col(name) - outcome) ** 2).mean().sqrt(),
            qlike=(ratio - ratio.log() - 1).mean(),
        )
        regression = mincer_zarnowitz(shared[name], shared["future_realized"], 2 * horizon)
        rows.append({"forecast": name, **losses.row(0, named=True), **regression})
    return sorted(rows, key=lambda row: row["rmse"])
