"""Choosing a smile's anchors among the listed strikes."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import Literal

import numpy as np

from volcli.market import black
from volcli.market.arrays import Array, Indices
from volcli.models.smile.vanna_volga import Smiles, basis, extra_cost

Choice = Sequence[float] | Literal["scaled", "best"]
"""Fixed values of K/F, or a way to find them."""

PAPER_ANCHORS = {
    "vanna_volga": (0.875, 1.0, 1.125),
    "delta_neutral": (0.875, 0.975, 1.025, 1.125),
}
# ln(K/F) in reference deviations, by the number of anchors.
_SCALED = {3: (-1.5, 0, 1.25), 4: (-2.5, -0.6, 0.4, 1.75)}

# 60 strikes make half a million sets of four. Beyond that, an even choice of them is searched.
MOST_CANDIDATES = 60
_SETS_AT_ONCE = 4096
_FINALISTS = 64
_BAND = 0.1


def scaled_targets(reference: Array, count: int) -> Array:
    """Each smile's target values of K/F, scaled to keep their vega at any expiry.

    None lies beyond the paper's.
    """
    (paper,) = (np.log(each) for each in PAPER_ANCHORS.values() if len(each) == count)
    targets = reference[:, None] * np.array(_SCALED[count])
    return np.asarray(np.exp(targets.clip(-np.abs(paper), np.abs(paper))))


def nearest_rows(smile: Indices, moneyness: Array, targets: Array) -> Indices:
    """Each smile's rows of distinct strikes nearest to its own `targets`. Rows are sorted."""
    starts = np.flatnonzero(np.diff(smile, prepend=-1))
    ends = np.append(starts[1:], len(smile))[: len(starts)]
    chosen = np.stack(
        [np.lexsort((np.abs(moneyness - each[smile]), smile))[starts] for each in targets.T], axis=1
    )
    places = np.arange(targets.shape[1])
    spread = np.maximum.accumulate(chosen - places, axis=1)
    return np.asarray(np.minimum(spread, ends[:, None] - len(places)) + places)


def evenly_spaced_rows(firsts: Indices, sizes: Indices, count: int) -> Indices:
    """Each smile's rows of `count` strikes, evenly from its first to its last."""
    places = np.outer(sizes - 1, np.linspace(0, 1, count)).round()
    return np.asarray((firsts[:, None] + places).astype(np.intp))


@cache
def _sets(strikes: int, anchors: int) -> Indices:
    return np.array(list(combinations(range(strikes), anchors)), dtype=np.int8)


def _lower_bounds(
    sets: Indices, moneyness: Array, deviation: Array, weight: Array, reference: float
) -> Array:
    """A lower bound on each set's weighted deviation, found without inverting a price.

    Either a volatility is off by more than a band round the market's, or by the mean value theorem
    |ŝ − s| ≥ |price error| / the greatest vega in that band. Vega peaks at s = √(2 |ln K/F|).
    """
    d1 = black.d_plus(1.0, moneyness, reference)
    greeks = basis(d1, sets.shape[1])
    costs = extra_cost(moneyness, deviation, np.array(reference))
    band = _BAND * deviation
    peak = np.sqrt(2 * np.abs(np.log(moneyness))).clip(deviation - band, deviation + band)
    scale = black.normal_density(d1) / black.normal_density(black.d_plus(1.0, moneyness, peak))
    bounds = []
    for rows in np.split(sets, range(_SETS_AT_ONCE, len(sets), _SETS_AT_ONCE)):
        weights = np.linalg.solve(greeks[rows], costs[rows][..., None])[..., 0]
        bounds.append(np.minimum(np.abs(weights @ greeks.T - costs) * scale, band) @ weight)
    return np.concatenate(bounds)


def _best_of(
    sets: Indices, moneyness: Array, deviation: Array, weight: Array, reference: float
) -> tuple[Indices, float]:
    """The set with the least weighted deviation, and that deviation.

    Only sets that could still win are inverted.
    """
    bounds = _lower_bounds(sets, moneyness, deviation, weight, reference)
    order = np.argsort(bounds, kind="stable")
    winner, least = sets[order[0]], np.inf
    start, size = 0, _FINALISTS
    while start < len(order) and bounds[order[start]] < least - 1e-14:
        rows = sets[order[start : start + size]]
        smiles = Smiles.through(np.full(len(rows), reference), moneyness[rows], deviation[rows])
        fitted = smiles.deviations(
            np.repeat(np.arange(len(rows)), len(moneyness)), np.tile(moneyness, len(rows))
        )
        errors = np.abs(np.nan_to_num(fitted).reshape(len(rows), -1) - deviation) @ weight
        if errors.min() < least:
            winner, least = rows[errors.argmin()], errors.min()
        start, size = start + size, min(2 * size, _SETS_AT_ONCE)
    return winner, least


def _exchanges(chosen: Indices, strikes: int) -> Indices:
    """Every set that differs from `chosen` in one anchor."""
    others = np.setdiff1d(np.arange(strikes), chosen)
    sets = [[*kept, new] for kept in combinations(chosen, len(chosen) - 1) for new in others]
    return np.sort(sets, axis=1)


def best_rows(
    moneyness: Array, deviation: Array, weight: Array, reference: float, anchors: int
) -> Indices:
    """The rows, of one smile, whose anchors give the least weighted deviation (6.1) of all sets.

    Among very many strikes, the best of an even choice is improved one anchor at a time.
    """
    count = len(moneyness)
    market = (moneyness, deviation, weight, reference)
    candidates = np.linspace(0, count - 1, min(count, MOST_CANDIDATES)).round().astype(np.intp)
    winner, least = _best_of(candidates[_sets(len(candidates), anchors)], *market)
    while count > MOST_CANDIDATES:
        rival, error = _best_of(_exchanges(winner, count), *market)
        if error >= least:
            break
        winner, least = rival, error
    return winner
