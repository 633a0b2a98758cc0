"""The prices nearest to given ones that allow no arbitrage.

For puts p at rising strikes K, Ting (2018), equations 12 to 14, asks for slopes between 0 and 1
that never fall; here that holds from the worthless put at strike zero on. With p ≥ 0 and
p ≥ K − F at the ends, these are n + 2 conditions A p ≥ b on three neighbours each.
The least-squares repair is p + Aᵀλ, where

    A Aᵀ λ + A p − b = s ≥ 0,    λ ≥ 0,    λ s = 0.

A Aᵀ is banded, so an interior-point method takes one banded solve a step, for all terms at once.
"""

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from volcli.market.arrays import Array, Indices

_STEPS = 60
_GAP = 1e-20
_RIDGE = 1e-13


def _conditions(starts: Indices, strike: Array, forward: Array) -> tuple[Array, Array, Indices]:
    """The no-arbitrage conditions A p ≥ b: A as three diagonals, b, and each strike's row.

    Every term has a spare row at each end.
    """
    count = len(strike)
    ends = np.append(starts[1:], count) - 1
    rows = np.arange(count) + 1 + 2 * np.repeat(np.arange(len(starts)), ends - starts + 1)
    diagonals = np.zeros((3, count + 2 * len(starts)))
    bounds = np.zeros(count + 2 * len(starts))
    before, after = strike - np.roll(strike, 1), np.roll(strike, -1) - strike
    before[starts] = after[ends] = 1
    # Each row says how far a price lies below the chord of its neighbours.
    diagonals[:, rows] = [after / (before + after), -np.ones(count), before / (before + after)]
    first, last = rows[starts], rows[ends]
    diagonals[2, first - 1] = 1
    diagonals[0, first] = 0
    diagonals[2, first] = strike[starts] / strike[starts + 1]
    diagonals[:, last] = [[1], [-1], [0]]
    bounds[last] = -before[ends]
    diagonals[0, last + 1] = 1
    bounds[last + 1] = (strike - forward)[ends]
    return diagonals, bounds, rows


def _apply(diagonals: Array, prices: Array) -> Array:
    return np.asarray(
        diagonals[0] * np.roll(prices, 1)
        + diagonals[1] * prices
        + diagonals[2] * np.roll(prices, -1)
    )


def _transposed(diagonals: Array, weights: Array) -> Array:
    low, middle, high = diagonals * weights
    return np.asarray(np.roll(low, -1) + middle + np.roll(high, 1))


def _multipliers(diagonals: Array, room: Array, sizes: Indices) -> Array:
    """Solve for the Lagrange multipliers λ by Mehrotra's predictor and corrector.

    Each term has its own steps and its own end.
    """
    result = np.zeros_like(room)
    active = np.arange(len(room))
    weights = np.ones_like(room)
    slack = np.maximum(room, 0) + 1
    for _ in range(_STEPS):
        starts = np.cumsum(sizes) - sizes

        def mean(values: Array, starts: Indices = starts, sizes: Indices = sizes) -> Array:
            return np.repeat(np.add.reduceat(values, starts) / sizes, sizes)

        low, middle, high = diagonals
        bands = [
            low**2 + middle**2 + high**2 + slack / weights + _RIDGE,
            middle * np.roll(low, -1) + high * np.roll(middle, -1),
            high * np.roll(low, -2),
        ]
        factor = cholesky_banded(bands, lower=True, check_finite=False), True
        shortfall = -room - _apply(diagonals, _transposed(diagonals, weights))
        gap = mean(weights * slack)
        aim = np.zeros_like(room)
        for reach in (1.0, 0.995):
            more = cho_solve_banded(factor, shortfall + aim / weights, check_finite=False)
            looser = (aim - slack * more) / weights - slack
            steepest = np.maximum.reduceat(np.maximum(-more / weights, -looser / slack), starts)
            length = np.repeat(reach / np.maximum(steepest, reach), sizes)
            moved = weights + length * more, slack + length * looser
            aim = (mean(moved[0] * moved[1]) / gap) ** 3 * gap - more * looser
        weights, slack = moved
        result[active] = weights
        going = mean(weights * slack) > _GAP
        if not going.any():
            break
        sizes = sizes[going[starts]]
        diagonals = diagonals[:, going]
        active = active[going]
        room = room[going]
        weights = weights[going]
        slack = slack[going]
    return result


def remove_arbitrage(term: Array, strike: Array, forward: Array, puts: Array) -> Array:
    """The prices nearest to `puts` that allow no arbitrage.

    `puts` are undiscounted, sorted by term and strike, and two or more a term.
    """
    if not len(term):
        return puts
    starts = np.flatnonzero(np.diff(term.astype(np.int64), prepend=-1))
    diagonals, bounds, rows = _conditions(starts, strike, forward)
    prices = np.zeros_like(bounds)
    prices[rows] = puts
    room = _apply(diagonals, prices) - bounds
    sizes = np.diff(starts, append=len(term)) + 2
    breach = -np.minimum.reduceat(room, rows[starts] - 1)
    is_broken = breach > 1e-12 * forward[starts]
    if not is_broken.any():
        return puts
    broken = np.repeat(is_broken, sizes)
    scale = np.repeat(breach[is_broken], sizes[is_broken])
    weights = np.zeros_like(room)
    weights[broken] = scale * _multipliers(
        diagonals[:, broken], room[broken] / scale, sizes[is_broken]
    )
    return np.asarray(puts + _transposed(diagonals, weights)[rows])
