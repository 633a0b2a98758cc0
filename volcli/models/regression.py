"""Least squares: one regression with its statistics, or many at once."""

from dataclasses import dataclass

import numpy as np

from volcli.market.arrays import Array, Indices


@dataclass(frozen=True)
class Regression:
    coefficients: Array
    covariance: Array
    residuals: Array
    r2: float
    adjusted_r2: float

    @property
    def errors(self) -> Array:
        return np.sqrt(np.diag(self.covariance))


def regress(outcome: Array, *predictors: Array) -> Regression:
    """The ordinary least-squares fit of `outcome` on a constant and the `predictors`."""
    design = np.column_stack([np.ones_like(outcome), *predictors])
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ outcome
    residuals = outcome - design @ coefficients
    freedom = len(outcome) - design.shape[1]
    unexplained = float(residuals.var() / outcome.var())
    covariance = residuals @ residuals / freedom * inverse @ inverse.T
    return Regression(
        coefficients,
        covariance,
        residuals,
        1 - unexplained,
        1 - unexplained * (len(outcome) - 1) / freedom,
    )


def regress_groups(group: Indices, design: Array, outcome: Array, weight: Array) -> Array:
    """Weighted coefficients for each group 0, 1, ...; NaN where its rows do not determine them."""
    size = design.shape[1]
    count = int(group.max(initial=-1)) + 1
    normal = np.empty((count, size, size))
    for row in range(size):
        for column in range(row + 1):
            sums = np.bincount(group, weight * design[:, row] * design[:, column], count)
            normal[:, row, column] = normal[:, column, row] = sums
    right = np.stack(
        [np.bincount(group, weight * outcome * each, count) for each in design.T], axis=1
    )
    scale = np.sqrt(np.diagonal(normal, axis1=1, axis2=2)) + 1e-300
    normal = normal / scale[:, :, None] / scale[:, None, :]
    is_determined = np.linalg.eigvalsh(normal)[:, 0] > 1e-10
    normal[~is_determined] = np.eye(size)
    coefficients = np.linalg.solve(normal, (right / scale)[..., None])[..., 0]
    return np.where(is_determined[:, None], coefficients / scale, np.nan)
