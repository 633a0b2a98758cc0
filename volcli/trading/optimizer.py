"""The portfolio of least worst-case variance. de Kreuk (2005), model P′ of section 6.3.3.

    minimise Σ_j v_j²    with  var_p(g·a_j) ≤ v_j²  and  E_p(g·a_j) ≥ α_j  for each set p,
                               Σ_j α_j ≥ β,    Σ a = 1,    a ≥ 0

Correlated markets share one v, over every combination of their sets. With cash (6.4.2), λa takes
the place of a, which makes that model convex: Σ a ≤ 1, and the rest earns the cash return.
"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import cvxpy
import numpy as np

from volcli.errors import VolcliError
from volcli.market.arrays import Array
from volcli.trading.scenarios import Moments

cp: Any = cvxpy

_SLACK = 1e-6
_DUST = 1e-5

# At the highest return hardly any portfolio is feasible, and Clarabel may stall short of 1e-8.
_ATTEMPTS: tuple[dict[str, float], ...] = (
    {},
    {"max_step_fraction": 0.8},
    {"max_step_fraction": 0.8, **dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), 1e-6)},
)


def worst_combination(group: Moments, weights: Array) -> tuple[tuple[int, ...], float]:
    """The set of each market at which the group's variance is largest, and that variance."""
    spread = np.repeat(weights, group.sizes, axis=0)
    pairs = np.einsum("ai,aibj,bj->ab", spread, group.covariance, spread)
    axes = np.ix_(*group.sets_of)
    variances = np.asarray(sum(pairs[a, b] for a in axes for b in axes))
    worst = np.unravel_index(variances.argmax(), variances.shape)
    return tuple(int(own[place]) for own, place in zip(group.sets_of, worst, strict=True)), float(
        variances.max()
    )


@dataclass
class Optimizer:
    groups: Sequence[Moments]
    cash_return: float | None = None
    binding: set[tuple[int, tuple[int, ...]]] = field(default_factory=set)
    """The combinations that have been the worst so far. The others need no constraint."""

    def __post_init__(self) -> None:
        self.means = [group.means[own] for group in self.groups for own in group.sets_of]
        ends = np.cumsum([len(group.sizes) for group in self.groups])
        self.rows = [
            slice(end - len(group.sizes), end) for group, end in zip(self.groups, ends, strict=True)
        ]
        self.shape = (len(self.means), self.means[0].shape[1])

    def assess(self, weights: Array) -> tuple[float, float]:
        """The worst-case expected return and standard deviation."""
        least = sum(
            float((means @ own).min()) for means, own in zip(self.means, weights, strict=True)
        )
        variance = sum(
            worst_combination(g, weights[rows])[1]
            for g, rows in zip(self.groups, self.rows, strict=True)
        )
        return least + (self.cash_return or 0) * (1 - float(weights.sum())), float(
            np.sqrt(max(variance, 0))
        )

    def _budget(self, weights: Any) -> tuple[Any, Any]:
        """The worst-case expected return, and the constraint on the total."""
        least = sum(cp.min(means @ weights[row]) for row, means in enumerate(self.means))
        total = cp.sum(weights)
        return least + (self.cash_return or 0) * (
            1 - total
        ), total == 1 if self.cash_return is None else total <= 1

    @staticmethod
    def _solve(objective: Any, constraints: list[Any]) -> float:
        for settings in _ATTEMPTS:
            problem = cp.Problem(objective, constraints)
            with suppress(cp.error.SolverError), warnings.catch_warnings(action="ignore"):
                problem.solve(solver=cp.CLARABEL, **settings)
            if problem.status == cp.OPTIMAL:
                return float(problem.value)
        raise VolcliError(
            "The optimiser found no solution. Check for extreme parameters, or take more paths."
        )

    def highest_return(self) -> float:
        expected, budget = self._budget(cp.Variable(self.shape, nonneg=True))
        return self._solve(cp.Maximize(expected), [budget])

    def _risk_bound(self, number: int, sets: tuple[int, ...], weights: Any, deviations: Any) -> Any:
        block = self.groups[number].covariance[list(sets)][:, :, list(sets)]
        values, vectors = np.linalg.eigh(block.reshape(len(sets) * self.shape[1], -1))
        flat = cp.vec(weights[self.rows[number]], order="C")
        return cp.norm((vectors * np.sqrt(values.clip(0))).T @ flat) <= deviations[number]

    def weights(self, required: float | None) -> Array:
        """The weights of least worst-case variance, by market and instrument.

        Worse combinations are added until there are none.
        """
        weights = cp.Variable(self.shape, nonneg=True)
        deviations = cp.Variable(len(self.groups))
        expected, budget = self._budget(weights)
        constraints = [budget, *([] if required is None else [expected >= required - _SLACK])]
        found = np.full(self.shape, 1 / np.prod(self.shape))
        solved = False
        while True:
            worst = {
                (n, worst_combination(self.groups[n], found[rows])[0])
                for n, rows in enumerate(self.rows)
            }
            if solved and worst <= self.binding:
                kept = np.where(found > _DUST, found, 0)
                return np.asarray(kept / max(kept.sum(), 0 if self.cash_return is None else 1))
            self.binding |= worst
            bounds = [self._risk_bound(*each, weights, deviations) for each in sorted(self.binding)]
            self._solve(cp.Minimize(cp.norm(deviations)), [*constraints, *bounds])
            found = weights.value
            solved = True

    def frontier(self, points: int) -> list[tuple[float, Array]]:
        """The efficient frontier, from the least risk to the highest return to be required."""
        lowest, highest = self.assess(self.weights(None))[0], self.highest_return()
        returns = np.linspace(lowest, highest, points) if highest - lowest > 1e-4 else [highest]
        return [(float(each), self.weights(each)) for each in returns]
