"""Paths of the index's future: Black-Scholes, or Heston's model with Poisson jumps."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from typing import TypeVar

import numpy as np
from scipy.special import ndtr, ndtri, pdtrc

from volcli.market.arrays import Array
from volcli.trading.study import Market, Trade

SPOT = 100.0
_CELLS_AT_ONCE = 90_000
_THREADS = 2

Value = TypeVar("Value")


def in_chunks(
    paths: int, steps: int, seed: int, work: Callable[[np.random.Generator, int], Value]
) -> list[Value]:
    """Run `work` on chunks of paths that stay in the cache, each with its own seed."""
    size = max(_CELLS_AT_ONCE // steps, 256)

    def chunk(start: int) -> Value:
        return work(np.random.default_rng([seed, start]), min(size, paths - start))

    pool = ThreadPoolExecutor(_THREADS)
    try:
        return list(pool.map(chunk, range(0, paths, size)))
    finally:
        pool.shutdown(cancel_futures=True)


def _next_variance(mean: Array, spread: Array, shock: Array) -> Array:
    """Andersen's quadratic-exponential step: the exact mean and variance, never below zero."""
    ratio = spread / np.maximum(mean**2, 1e-200) + 1e-30
    inverse = 2 / np.minimum(ratio, 1.5)
    offset = inverse - 1 + np.sqrt(inverse * (inverse - 1))
    variance = mean * (np.sqrt(offset) + shock) ** 2 / (1 + offset)
    if (low := ratio > 1.5).any():
        positive = 2 / (ratio[low] + 1)
        variance[low] = mean[low] / positive * np.maximum(np.log(positive / ndtr(-shock[low])), 0)
    return np.asarray(variance)


def heston_steps(market: Market, step: float, shocks: Array) -> tuple[Array, Array]:
    """Each step's integrated variance ∫ v dt, and the move ∫ √v dW of the index.

    dv = κ (θ − v) dt + ξ √v dZ,    dW dZ = ρ dt,    v(0) = θ        de Kreuk (2005), (4.16)
    """
    level = (market.realized / 100) ** 2
    xi = market.vol_of_vol / 100
    speed = market.speed
    decay = np.exp(-speed * step)
    elapsed = -np.expm1(-speed * step) / speed if speed else step
    variances = np.full((len(shocks[0]) + 1, shocks.shape[2]), level)
    for place, shock in enumerate(shocks[1]):
        mean = level + (variances[place] - level) * decay
        spread = xi**2 * elapsed * (variances[place] * decay + level * (1 - decay) / 2)
        variances[place + 1] = _next_variance(mean, spread, shock)
    integrated = (variances[:-1] + variances[1:]) * (step / 2)
    surprise = (
        (variances[1:] - level - (variances[:-1] - level) * decay) * (1 + speed * step / 2) / xi
    )
    rho = market.correlation
    return integrated, rho * surprise + np.sqrt((1 - rho**2) * integrated) * shocks[0]


def future_paths(market: Market, trade: Trade, shocks: Array) -> Array:
    """The future that expires with the trade, by step and path.

    `shocks` are normals for the index, its variance, its jumps and their sizes. The drift allows
    for jumps, whose sizes are lognormal.
    """
    step = trade.years / trade.steps
    if market.vol_of_vol > 1e-4:
        variance, moves = heston_steps(market, step, shocks)
        returns = moves - variance / 2
    else:
        deviation = market.realized / 100 * step**0.5
        returns = deviation * shocks[0] - deviation**2 / 2
    size = market.jump_size / 100
    expected = market.jump_intensity * step
    returns += (market.drift - market.rate) / 100 * step - expected * size
    spread = market.jump_spread / 100
    for jumps in count() if expected else ():
        if not (more := shocks[2] < ndtri(pdtrc(jumps, expected))).any():
            break
        returns += more * (np.log1p(size) - spread**2 / 2)
        if spread:
            # The sizes of n jumps in one step add up to √n times one normal.
            returns += more * spread * shocks[3] * ((jumps + 1) ** 0.5 - jumps**0.5)
    logs = np.vstack([np.zeros(shocks.shape[2]), returns.cumsum(axis=0)])
    return np.asarray(SPOT * np.exp(market.rate / 100 * trade.years + logs))
