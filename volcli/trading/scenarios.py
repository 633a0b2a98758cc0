"""The markets and parameter sets of a robust portfolio, and their returns' moments.

de Kreuk (2005), sections 6.2 and 6.4. The defaults are its standard case.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from math import prod
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from volcli.errors import UsageError
from volcli.market.arrays import Array, Indices
from volcli.trading.instruments import Book
from volcli.trading.study import Instrument, Market, Trade
from volcli.trading.worlds import future_paths, in_chunks

STANDARD_SETS = {
    "correlation": [-0.01, 0],
    "speed": [0, 5],
    "vol_of_vol": [0, 10],
    "jump_intensity": [0, 0.05],
}
MOST_SETS = 256
MOST_COMBINATIONS = 1_000_000


class Portfolio(Trade):
    markets: dict[str, dict[str, Any]] = Field(
        {name: {} for name in ("1", "2", "3")}, min_length=1, max_length=12
    )
    """Each market's parameters. One that is a list takes each of its values in turn."""
    instruments: list[Instrument] = Field(["straddle", "variance_swap"], min_length=1)
    index_correlation: list[list[float]] | None = None
    jump_correlation: list[list[float]] | None = None
    cash_return: float = Field(0.2, ge=-100, le=100)
    periods: int = Field(60, ge=1, le=10_000)
    points: int = Field(15, ge=2, le=200)
    required_return: float | None = None
    stress: list[Annotated[float, Field(ge=0, le=200)]] = Field([1, 10], max_length=10)
    """Points by which realised volatility exceeds the implied in each stress test."""
    paths: int = Field(50_000, ge=100, le=10_000_000)
    seed: int = Field(1, ge=0)

    @model_validator(mode="after")
    def _check_correlations(self) -> Self:
        for name in ("index_correlation", "jump_correlation"):
            rows = getattr(self, name)
            size = len(self.markets)
            if rows is None:
                continue
            if len(rows) != size or any(len(row) != size for row in rows):
                raise ValueError(
                    f"{name} should have a row and a column for each of {size} markets"
                )
            matrix = np.array(rows)
            if (
                not (np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1))
                or np.linalg.eigvalsh(matrix)[0] < -1e-9
            ):
                raise ValueError(
                    f"{name} should be symmetric and positive semidefinite, "
                    "with ones on its diagonal"
                )
        if len(set(self.instruments)) < len(self.instruments):
            raise ValueError("instruments names one twice")
        return self

    @property
    def is_correlated(self) -> bool:
        return self.index_correlation is not None or self.jump_correlation is not None

    @cached_property
    def sets(self) -> list[list[Market]]:
        """Each market's parameter sets."""
        sets = [_parameter_sets(name, values) for name, values in self.markets.items()]
        if self.is_correlated and (count := prod(map(len, sets))) > MOST_COMBINATIONS:
            raise UsageError(
                f"The correlated markets' sets make {count:,} combinations, "
                f"of at most {MOST_COMBINATIONS:,}. List fewer values."
            )
        return sets


def _parameter_sets(name: str, given: Mapping[str, Any]) -> list[Market]:
    """Each of the tables under `sets`, crossed with the market's other lists."""
    place = f"markets.{name}"
    own = dict(given)
    tables = own.pop("sets", [{}])
    if not isinstance(tables, list) or not all(isinstance(each, Mapping) for each in tables):
        raise UsageError(
            f"{place}.sets should be a list of tables, as in "
            "sets = [{jump_intensity = 0.2, jump_size = -5}, {jump_intensity = 0}]."
        )
    if twice := sorted({key for table in tables for key in table if key in own}):
        raise UsageError(f"{place} gives {twice[0]} both in sets and beside them. Keep one.")
    choices = [
        {key: each if isinstance(each, list) else [each] for key, each in stated.items()}
        for stated in (STANDARD_SETS | own | dict(table) for table in tables)
    ]
    if not 0 < (count := sum(prod(map(len, lists.values())) for lists in choices)) <= MOST_SETS:
        raise UsageError(f"{place} has {count:,} parameter sets. It needs from 1 to {MOST_SETS}.")
    return [
        Market.checked(dict(zip(lists, values, strict=True)), place)
        for lists in choices
        for values in product(*lists.values())
    ]


@dataclass(frozen=True)
class Moments:
    """The returns' means and covariance for a group of dependent markets, over all their sets."""

    means: Array
    """By set and instrument."""
    covariance: Array
    """By set and instrument, twice."""
    sizes: Sequence[int]
    """Each market's number of sets."""

    @cached_property
    def sets_of(self) -> list[Indices]:
        return np.split(np.arange(len(self.means)), np.cumsum(self.sizes)[:-1])

    def averaged(self) -> "Moments":
        """The moments averaged over each market's parameter sets.

        Every parameter set as likely as any other, and independently in each market.
        """
        covariance = np.array(
            [
                [self.covariance[a][:, :, b].mean(axis=(0, 2)) for b in self.sets_of]
                for a in self.sets_of
            ]
        )
        for place, own in enumerate(self.sets_of):
            covariance[place, place] = self.covariance[own, :, own].mean(axis=0)
        means = np.array([self.means[own].mean(axis=0) for own in self.sets_of])
        return Moments(means, covariance.transpose(0, 2, 1, 3), [1] * len(self.sizes))


def _matrix_sqrt(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * np.sqrt(values.clip(0)) @ vectors.T)


def _joint_moments(portfolio: Portfolio, sets: Sequence[Sequence[Market]]) -> Moments:
    """Simulate the markets together, and return the moments of their returns.

    Jumps depend on each other through correlated normals, as the indices do.
    """
    stated = portfolio.index_correlation, portfolio.jump_correlation
    index, jump = (
        _matrix_sqrt(np.array(rows) if rows and len(sets) > 1 else np.eye(len(sets)))
        for rows in stated
    )
    has_sizes = any(market.jump_spread for own in sets for market in own)
    roots = [index, index, jump, *[jump] * has_sizes]

    def work(rng: np.random.Generator, paths: int) -> tuple[Array, Array]:
        shocks = rng.standard_normal((len(roots), len(sets), portfolio.steps, paths))
        mixed = np.stack(
            [np.tensordot(root, each, 1) for root, each in zip(roots, shocks, strict=True)],
            axis=1,
        )
        books = (
            Book(m, portfolio, future_paths(m, portfolio, own))
            for own, markets in zip(mixed, sets, strict=True)
            for m in markets
        )
        returns = np.concatenate([book.returns(portfolio.instruments) for book in books])
        return returns.sum(axis=1), returns @ returns.T

    chunks = in_chunks(portfolio.paths, portfolio.steps, portfolio.seed, work)
    means, products = (np.sum(each, axis=0) / portfolio.paths for each in zip(*chunks, strict=True))
    shape = (sum(map(len, sets)), len(portfolio.instruments))
    return Moments(
        means.reshape(shape),
        (products - np.outer(means, means)).reshape(shape * 2),
        [len(each) for each in sets],
    )


def _with_own_moments(joint: Moments, singles: Sequence[Moments]) -> Moments:
    """The dependence of `joint`, between returns that have the moments of the `singles`."""
    own = [each.covariance[place, :, place] for each in singles for place in range(len(each.means))]
    maps = np.array(
        [
            _matrix_sqrt(new)
            @ np.linalg.pinv(_matrix_sqrt(joint.covariance[place, :, place]), 1e-6)
            for place, new in enumerate(own)
        ]
    )
    covariance = np.einsum("aik,akbl,bjl->aibj", maps, joint.covariance, maps, optimize=True)
    return Moments(np.concatenate([each.means for each in singles]), covariance, joint.sizes)


def moments(portfolio: Portfolio) -> list[Moments]:
    """The returns' moments: one group for all markets if they are correlated, else one each.

    Every market's own moments come from the same random numbers. Otherwise the optimiser would
    favour the market that happened to draw the fewest jumps.
    """
    distinct = {own: _joint_moments(portfolio, [own]) for own in set(map(tuple, portfolio.sets))}
    singles = [distinct[tuple(own)] for own in portfolio.sets]
    if not portfolio.is_correlated:
        return singles
    return [_with_own_moments(_joint_moments(portfolio, portfolio.sets), singles)]


def stressed_returns(portfolio: Portfolio, excess: float) -> Array:
    """Expected returns by market and instrument, if volatility is `excess` points over the implied.

    As in table 6.1 there are no jumps. A market's sets count alike.
    """

    @cache
    def mean(market: Market) -> Array:
        return np.asarray(_joint_moments(portfolio, [[market]]).means[0])

    def stressed(market: Market) -> Market:
        steady = {"realized": market.implied + excess, "speed": 0, "correlation": 0}
        return market.in_world("black_scholes").model_copy(update=steady)

    return np.array([np.mean([mean(stressed(m)) for m in own], axis=0) for own in portfolio.sets])
