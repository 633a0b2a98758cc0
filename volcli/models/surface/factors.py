"""The four-factor surface of Hafner and Schmid (2005), and what follows from one.

σ(M, τ) = β1 + β2 M (1 + ϱ1 L) + β3 M² (1 + ϱ2 L) + β4 L,    M = ln(K/F),  L = ln(1 + τ)    (55)
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from volcli.market import black
from volcli.market.arrays import Array, Values

FACTORS = ("level", "slope", "curvature", "term_slope")
PAPER_RHO = (-1.6977, -3.3768)
LOG_MONEYNESS_RANGE = (-0.25, 0.20)
"""The values of ln(K/F) that a surface is fitted to."""
DAYS = (5, 180)
INDEX_COLUMNS = {days: f"index_{days}d" for days in (20, 30, 45, 60, 90, 120, 180)}
"""The index that is kept beside a surface, by horizon."""

ARBITRAGES = ("hedge", "bull_spread", "butterfly", "calendar")
_GRID_EXTENT = (-0.15, 0.10, 120 / 365)

Rho = tuple[float, float]


def loadings(log_moneyness: Values, years: Values, rho: Rho) -> Array:
    """What multiplies each β, along a new last axis."""
    m, log = np.broadcast_arrays(log_moneyness, np.log1p(years))
    return np.stack(
        [np.ones_like(log), m * (1 + rho[0] * log), m * m * (1 + rho[1] * log), log], axis=-1
    )


@dataclass(frozen=True)
class Surfaces:
    """A row of β for each surface. Methods take a flat array of points, and give a row for each."""

    betas: Array
    rho: Rho

    @classmethod
    def of(cls, daily: pl.DataFrame, rho: Rho) -> "Surfaces":
        return cls(daily.select(FACTORS).to_numpy() / [100, 1, 1, 1], rho)

    def volatility(self, log_moneyness: Array, years: Array) -> Array:
        return self.betas @ loadings(log_moneyness, years, self.rho).T

    def derivatives(self, log_moneyness: Array, years: Array) -> tuple[Array, Array, Array]:
        """The volatility's derivatives ∂σ/∂M, ∂²σ/∂M² and ∂σ/∂τ."""
        _, slope, curvature, term_slope = self.betas.T[:, :, None]
        first, second = (1 + rho * np.log1p(years) for rho in self.rho)
        in_time = (
            slope * log_moneyness * self.rho[0]
            + curvature * log_moneyness**2 * self.rho[1]
            + term_slope
        )
        return (
            slope * first + 2 * curvature * log_moneyness * second,
            2 * curvature * second,
            in_time / (1 + years),
        )

    def local_volatility(self, log_moneyness: Array, years: Array) -> Array:
        """Dupire's local volatility, or NaN where there is none.

        Lyons (2005), equation 15, with w = σ² τ:

        σ_local² = w_τ / ((1 − M w_M / 2w)² − w_M² (1/w + 1/4) / 4 + w_MM / 2)
        """
        sigma = self.volatility(log_moneyness, years)
        slope, bend, ageing = self.derivatives(log_moneyness, years)
        growth = sigma**2 + 2 * sigma * ageing * years
        with np.errstate(all="ignore"):
            density = (
                (1 - log_moneyness * slope / sigma) ** 2
                - (sigma * slope * years / 2) ** 2
                + sigma * bend * years
            )
            return np.where(
                (sigma > 0) & (growth > 0) & (density > 0), np.sqrt(growth / density), np.nan
            )

    def arbitrages(self, extent: Array | None = None) -> dict[str, Array]:
        """Which surfaces break each of the four relations, on the paper's grid of 200 calls.

        `extent` has each surface's least and greatest M and its longest τ. The grid shrinks to
        that.
        """
        lowest, highest, longest = np.broadcast_to(_GRID_EXTENT, (len(self.betas), 3)).T
        if extent is not None:
            lowest, highest, longest = (
                np.fmax(lowest, extent[:, 0]),
                np.fmin(highest, extent[:, 1]),
                np.fmin(longest, extent[:, 2]),
            )
        log_moneyness = np.linspace(lowest, highest, 20, axis=1)[:, None, :]
        years = np.linspace(DAYS[0] / 365, longest, 10, axis=1)[:, :, None]
        sigma = (loadings(log_moneyness, years, self.rho) * self.betas[:, None, None]).sum(axis=-1)
        strikes = np.exp(log_moneyness)
        calls = black.price(1.0, strikes, sigma.clip(1e-9) * np.sqrt(years), 1)
        slopes = np.diff(calls) / np.diff(strikes).clip(1e-12)
        rooms = (
            sigma - 1e-9,
            np.minimum(-slopes, 1 + slopes),
            np.diff(slopes),
            np.diff(calls, axis=1),
        )
        return {
            name: room.min(axis=(1, 2)) < -1e-10
            for name, room in zip(ARBITRAGES, rooms, strict=True)
        }
