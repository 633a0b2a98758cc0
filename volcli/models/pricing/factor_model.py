"""The index and its four factors through time. Hafner and Schmid (2005), section 4.

    dS/S = μ dt + exp(Y1) dW0,    dY_i = a_i (c_i − Y_i) dt + Σ_j γ_ij dW_j        (68, 69)

Y is ln β1, β2, β3 and β4, and γ_ij is γ_i times the Cholesky factor of the correlations.
"""

from collections.abc import Iterator
from math import ceil, exp, log
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt, field_validator

from volcli.market.arrays import Array
from volcli.models.surface.factors import DAYS, PAPER_RHO, Surfaces
from volcli.validation import Checked

YEAR = 251
_WEEK = 7 / 365

# The market price of risk is quadratic in Y1, so a rare path could run away.
LEVEL_BOUNDS = (0.005, 3.0)

Four = Annotated[tuple[float, ...], Field(min_length=4, max_length=4)]
Rates = Annotated[
    tuple[Annotated[float, Field(ge=0, le=2 * YEAR)], ...], Field(min_length=4, max_length=4)
]


def half_life(speed: float) -> float | None:
    """A shock's half-life in trading days: ln ½ / ln(1 − a Δt), equation 74."""
    return log(0.5) / log(1 - speed / YEAR) if 0 < speed < YEAR else None


def risk_terms(factors: Array) -> Array:
    """What κ1 to κ5 multiply in ψ1, equation 96. `factors` has one factor a row."""
    first, second, third, fourth = factors
    return np.array([np.ones_like(first), first, first**2, first * fourth, second * third])


class FactorModel(Checked):
    """The parameters, and one day's state. Rates and `level` are in per cent."""

    speeds: Rates
    levels: Four
    volatilities: Rates
    correlation: Annotated[
        tuple[Annotated[tuple[float, ...], Field(min_length=5, max_length=5)], ...],
        Field(min_length=5, max_length=5),
    ]
    rho: tuple[float, float] = PAPER_RHO
    drift: float = Field(8, ge=-100, le=100)
    risk_prices: Annotated[tuple[float, ...], Field(min_length=8, max_length=8)] | None = None
    """κ1 to κ8."""
    risk_trend: float = 0
    """The rise of ψ1 in a year. It stops where the surface ends."""
    early_volatility: float = Field(0, ge=-1, le=10)
    """The level's volatility starts this share higher, which steepens short smiles."""
    early_drift: float = Field(0, ge=-1000, le=1000)
    """Added to the log level's drift. Both early terms are risk-neutral, and fade over a week."""

    spot: float = Field(gt=0)
    rate: float = Field(ge=-100, le=100)
    carry: float | None = Field(None, ge=-100, le=100)
    """The growth of the forward, if dividends make it less than the rate."""
    level: float = Field(ge=1, le=300)
    slope: float = 0
    curvature: float = 0
    term_slope: float = 0
    index: dict[PositiveInt, PositiveFloat] = Field(default_factory=dict)
    """The volatility index in points, by its horizon in days."""

    @field_validator("correlation")
    @classmethod
    def _is_correlation(cls, rows: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
        matrix = np.array(rows)
        is_correlation = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
        if not is_correlation or np.linalg.eigvalsh(matrix)[0] <= 1e-12:
            raise ValueError("should be symmetric and positive definite, with ones on its diagonal")
        return rows

    @property
    def cholesky(self) -> Array:
        return np.asarray(np.linalg.cholesky(self.correlation), dtype=float)

    @property
    def loadings(self) -> Array:
        """Γ, each factor's loadings on the five independent shocks, equation 70."""
        return np.asarray(np.array(self.volatilities)[:, None] * self.cholesky[1:])

    @property
    def growth(self) -> float:
        return (self.rate if self.carry is None else self.carry) / 100

    @property
    def surface(self) -> Surfaces:
        return Surfaces(
            np.array([[self.level / 100, self.slope, self.curvature, self.term_slope]]), self.rho
        )

    def at_the_money(self, years: float) -> float:
        """The surface's volatility at the forward, as a fraction."""
        return self.surface.volatility(np.zeros(1), np.array([years])).item()

    def index_at(self, days: float) -> float | None:
        """The index between its known horizons, linear in total variance."""
        known = sorted(self.index)
        if not (known and known[0] <= days <= known[-1]):
            return None
        totals = [self.index[each] ** 2 * each for each in known]
        return float(np.sqrt(np.interp(days, known, totals) / days))

    def walk(
        self, shocks: Array, step: float, risk_prices: Array | None
    ) -> Iterator[tuple[Array, Array]]:
        """Each Euler step's volatility, and the factors after it (72, 88).

        `shocks` are independent normals by step, W0 to W4, and path. Without `risk_prices` the
        measure is the real world's. Otherwise ψ0 = (μ − r)/v, ψ1 is (96), and the others constant.
        """
        speeds = np.array(self.speeds)[:, None]
        levels = np.array(self.levels)[:, None]
        loadings = self.loadings
        start = [log(self.level / 100), self.slope, self.curvature, self.term_slope]
        factors = np.repeat(np.array(start)[:, None], shocks.shape[2], axis=1)
        for done, shock in enumerate(shocks):
            volatility = np.exp(factors[0])
            moves = shock * step**0.5
            if risk_prices is not None:
                moves[0] -= (self.drift - self.rate) / 100 * step / volatility
                trend = self.risk_trend * min(done * step, DAYS[1] / 365)
                moves[1] -= step * risk_prices[:5] @ risk_terms(factors) + step * trend
                moves[2:] -= step * risk_prices[5:, None]
            factors = factors + speeds * step * (levels - factors) + loadings @ moves
            if risk_prices is not None:
                early = self.early_volatility * step**0.5 * loadings[0] @ shock
                factors[0] += exp(-(done + 0.5) * step / _WEEK) * (early + self.early_drift * step)
            np.clip(factors[0], *map(log, LEVEL_BOUNDS), out=factors[0])
            np.clip(factors[1:], -1e3, 1e3, out=factors[1:])
            yield volatility, factors


def steps_for(years: float) -> int:
    return ceil(years * YEAR - 1e-9)


def antithetic(rng: np.random.Generator, steps: int, pairs: int) -> Array:
    """Shocks whose second half of paths mirrors the first."""
    half = rng.standard_normal((steps, 5, pairs))
    return np.concatenate([half, -half], axis=2)


def log_returns(volatility: Array, shock: Array, drift: float, step: float) -> Array:
    """The index's log returns, (μ − v²/2) Δt + v √Δt ε, equation 71."""
    return np.asarray((drift - volatility**2 / 2) * step + volatility * step**0.5 * shock)


def scenarios(model: FactorModel, seed: int, paths: int = 4000) -> list[dict[str, Any]]:
    """Quantiles of the index and the surface under the real-world measure, monthly for a year."""
    shocks = antithetic(np.random.default_rng(seed), YEAR + 1, paths // 2)
    drift = model.drift / 100 + model.growth - model.rate / 100
    total = np.zeros(paths)
    rows = []
    for day, (volatility, factors) in enumerate(model.walk(shocks, 1 / YEAR, None), 1):
        total += log_returns(volatility, shocks[day - 1, 0], drift, 1 / YEAR)
        if day % 21 == 0:
            values = {"index": model.spot * np.exp(total), "level": 100 * np.exp(factors[0])}
            values |= dict(zip(("slope", "curvature", "term_slope"), factors[1:], strict=True))
            for name, each in values.items():
                quantiles = {f"q{q:02}": float(np.percentile(each, q)) for q in (5, 25, 50, 75, 95)}
                rows.append({"days": day, "of": name, **quantiles})
    return rows
