"""Choosing a smile's anchors among the listed strikes."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations

import numpy as np

from volcli.market import black
from volcli.market.arrays import Array, Indices
from volcli.models import vanna_volga
from volcli.models.vanna_volga import Smiles

DEFAULT_ANCHORS = {
    "vanna_volga": (0.875, 1.0, 1.125),
    "delta_neutral": (0.875, 0.975, 1.025, 1.125),
}

# 60 strikes make half a million sets of four. Beyond that, an even choice of them is searched.
MOST_CANDIDATES = 60
_SETS_AT_ONCE = 4096
_FINALISTS = 64


def nearest(smile: Indices, moneyness: Array, targets: Sequence[float]) -> Indices:
    """For each smile, the rows of distinct strikes nearest to `targets`. Rows are sorted."""
    starts = np.flatnonzero(np.diff(smile, prepend=-1))
    ends = np.append(starts[1:], len(smile))[: len(starts)]
    chosen = np.stack(
        [np.lexsort((np.abs(moneyness - target), smile))[starts] for target in targets], axis=1
    )
    places = np.arange(len(targets))
    spread = np.maximum.accumulate(chosen - places, axis=1)
    return np.asarray(np.minimum(spread, ends[:, None] - len(targets)) + places)


@cache
def _sets(strikes: int, anchors: int) -> Indices:
    return np.array(list(combinations(range(strikes), anchors)), dtype=np.int8)


def best(
    moneyness: Array, deviation: Array, weight: Array, reference: float, anchors: int
) -> Indices:
    """The rows, of one smile, whose anchors give the least weighted deviation (6.1) of all sets.

    The approximation alone bounds each set's deviation from below. Only the sets that this leaves
    in the race are fitted in full, with prices inverted where it fails.
    """
    count = len(moneyness)
    level = np.array(reference)
    candidates = np.linspace(0, count - 1, min(count, MOST_CANDIDATES)).round().astype(np.intp)
    sets = candidates[_sets(len(candidates), anchors)]
    d1 = black.d_plus(1.0, moneyness, reference)
    basis = vanna_volga.basis(d1, anchors)
    costs = vanna_volga.second_order_cost(d1, level, deviation)
    misses = 1 + vanna_volga.curvature(d1, level) * (deviation - reference) < 0
    bounds = np.zeros(len(sets))
    for start in range(0, len(sets), _SETS_AT_ONCE):
        rows = sets[start : start + _SETS_AT_ONCE]
        weights = np.linalg.solve(basis[rows], costs[rows][..., None])[..., 0]
        fitted = vanna_volga.approximation(weights @ basis.T, d1, level)
        errors = np.where(fitted > 0, np.abs(fitted - deviation), 0) @ weight
        bounds[start : start + len(rows)] = np.where(misses[rows].any(axis=1), 0, errors)
    order = np.argsort(bounds, kind="stable")
    winner = sets[order[0]]
    least = np.inf
    start = 0
    size = _FINALISTS
    while start < len(order) and bounds[order[start]] < least - 1e-14:
        rows = sets[order[start : start + size]]
        smiles = Smiles.through(np.full(len(rows), reference), moneyness[rows], deviation[rows])
        fitted, _ = smiles.deviations(
            np.repeat(np.arange(len(rows)), count), np.tile(moneyness, len(rows))
        )
        errors = np.abs(np.nan_to_num(fitted).reshape(len(rows), count) - deviation) @ weight
        if errors.min() < least:
            winner = rows[errors.argmin()]
            least = errors.min()
        start = start + size
        size = min(2 * size, _SETS_AT_ONCE)
    return np.asarray(winner)
