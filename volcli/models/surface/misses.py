"""How far a fitted surface lies from its day's quotes, by expiry and strike."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from volcli.models.surface.factors import FACTORS, Rho, loadings

_BAND = 0.01


def quote_misses(points: pl.DataFrame, daily: pl.DataFrame, rho: Rho) -> pl.DataFrame:
    """The surface less the quotes in points, trimmed ones too: the median in each band of M."""
    points = points.join(daily.drop_nulls("level").select("date", *FACTORS), on="date")
    design = loadings(points["log_moneyness"].to_numpy(), points["years"].to_numpy(), rho)
    fitted = (design * points.select(FACTORS).to_numpy() * [1, 100, 100, 100]).sum(axis=1)
    return (
        points.with_columns(miss=pl.Series(fitted) - 100 * pl.col("volatility"))
        .group_by("date", days=365 * pl.col("years"), band=pl.col("log_moneyness") // _BAND)
        .agg(pl.col("log_moneyness", "miss").median())
        .drop("band")
        .sort("date", "days", "log_moneyness")
    )


@dataclass(frozen=True)
class Misses:
    """One day's rows of `quote_misses`."""

    rows: pl.DataFrame

    @property
    def shortest_days(self) -> float:
        return float(self.rows["days"][0])

    def at(self, days: float, log_moneyness: float) -> float | None:
        """The miss, linear between strikes and expiries; None beyond the nearer expiry's strikes.

        The other expiry counts only if its own strikes reach that far.
        """
        smiles = self.rows.partition_by("days")
        expiries = [smile["days"][0] for smile in smiles]
        total = covered = 0.0
        for smile, alone in zip(smiles, np.eye(len(smiles)), strict=True):
            places = smile["log_moneyness"].to_numpy()
            if places[0] - _BAND / 2 <= log_moneyness <= places[-1] + _BAND / 2:
                weight = np.interp(days, expiries, alone)
                total += weight * np.interp(log_moneyness, places, smile["miss"].to_numpy())
                covered += weight
        return float(total / covered) if covered >= 0.5 else None
