"""Fitting every term's smile, and measuring the fit. Weizmann (2007), chapter 6."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.special import ndtri

from volcli.market import black
from volcli.market.arrays import Indices
from volcli.models.smile import anchors
from volcli.models.smile.vanna_volga import Smiles, time_value

MONEYNESS_RANGE = (0.8, 1.2)
"""The values of K/F that a smile is fitted to."""

# This far out the reference volatility gives an option no vega to hedge with.
_FARTHEST_D1 = 10
# An anchor with hardly any vega, as at short expiries, can throw the prices between far off.
# A smile has diverged if it misses one by this share of the price at the money.
_LARGEST_MISS = 0.5
_GRID = np.linspace(*MONEYNESS_RANGE, 81)

term = pl.col("term")
moneyness = pl.col("moneyness")
deviation = pl.col("deviation")


def _deviation_at(points: pl.DataFrame, place: pl.Expr, name: str) -> pl.DataFrame:
    """Each term's deviation where `place` first rises through zero, linear between two strikes."""
    crosses = (place <= 0) & (place.shift(-1) >= 0) & (term == term.shift(-1))
    value = deviation + (deviation.shift(-1) - deviation) * place / (place - place.shift(-1))
    return (
        points.select(term, value.alias(name))
        .filter(points.select(crosses).to_series())
        .unique(term, keep="first")
    )


def atm_and_25_delta(points: pl.DataFrame) -> pl.DataFrame:
    """Each term's deviation at the money, as `reference`, and at a forward delta of ±0.25."""
    d1 = -moneyness.log() / deviation + deviation / 2
    quartile = float(ndtri(0.75))
    marks = _deviation_at(points, moneyness - 1, "reference")
    for name, place in (("put_25", quartile - d1), ("call_25", -quartile - d1)):
        marks = marks.join(_deviation_at(points, place, name), on="term", how="left")
    return marks


@dataclass(frozen=True)
class Fit:
    smiles: Smiles
    terms: pl.DataFrame
    """Each smile's `term`, anchors and whether it `diverged`. `smile` numbers them."""
    points: pl.DataFrame
    """The strikes that they were fitted to."""


def fit_smiles(points: pl.DataFrame, count: int, choice: anchors.Choice) -> Fit:
    """Fit each term's smile through `count` anchors.

    `points` has `term`, `strike`, `moneyness` and `deviation`, sorted. A term with too few
    strikes, or none on one side of the forward, gets no smile.
    """
    reference = pl.col("reference")
    d1 = -moneyness.log() / deviation + deviation / 2
    vega = (-(d1**2) / 2).exp()
    points = (
        points.join(
            _deviation_at(points, moneyness - 1, "reference"), on="term", maintain_order="left"
        )
        .filter(
            moneyness.is_between(*MONEYNESS_RANGE), moneyness.log().abs() < _FARTHEST_D1 * reference
        )
        .filter(pl.len().over(term) >= count)
        .with_columns(smile=term.rle_id().cast(pl.Int64), weight=vega / vega.sum().over(term))
    )
    smile, strikes, deviations, weights = (
        points[n].to_numpy() for n in ("smile", "moneyness", "deviation", "weight")
    )
    terms = (
        points.with_row_index("first")
        .group_by("smile", maintain_order=True)
        .agg(pl.col("term", "reference", "first").first(), strikes=pl.len())
    )
    references = terms["reference"].to_numpy()

    def through(rows: Indices) -> tuple[Smiles, NDArray[np.bool_]]:
        """The smiles through these anchors, and which of them diverge."""
        smiles = Smiles.through(references, strikes[rows], deviations[rows])
        misses = np.abs(smiles.time_values(smile, strikes) - time_value(strikes, deviations))
        limits = _LARGEST_MISS * time_value(np.ones(1), references)[smile]
        return smiles, np.bincount(smile, ~(misses <= limits), terms.height) > 0

    if choice == "scaled":
        rows = anchors.nearest_rows(smile, strikes, anchors.scaled_targets(references, count))
        # Where the strikes end near the money, the targets crowd on the last few of them.
        spread = anchors.evenly_spaced_rows(
            terms["first"].to_numpy(), terms["strikes"].to_numpy(), count
        )
        rows = np.where((through(rows)[1] & ~through(spread)[1])[:, None], spread, rows)
    elif choice != "best":
        rows = anchors.nearest_rows(smile, strikes, np.tile(choice, (terms.height, 1)))
    else:
        spans = (
            (slice(first, first + size), level)
            for first, size, level in terms["first", "strikes", "reference"].rows()
        )
        found = [
            own.start + anchors.best_rows(strikes[own], deviations[own], weights[own], level, count)
            for own, level in spans
        ]
        rows = np.array(found, dtype=np.intp).reshape(-1, count)
    chosen = {
        f"anchor_{place + 1}": points["strike"].gather(rows[:, place]) for place in range(count)
    }
    smiles, diverged = through(rows)
    terms = terms.drop("first").with_columns(**chosen, diverged=pl.Series(diverged))
    return Fit(smiles, terms, points)


def measure_fit(fitted: Fit, procedure: str) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each smile's measures, and each of its points' `fitted` deviation and time `value`.

        deviation_error = Σ |ŝ − s| vega / Σ vega        (6.1)

    A strike whose fitted price has no volatility counts with ŝ = 0. Prices are per unit of forward.
    The paper approximates ŝ, and the robust procedure inverts the fitted price.
    """
    smile, strikes, deviations = (
        fitted.points[n].to_numpy() for n in ("smile", "moneyness", "deviation")
    )
    found = fitted.smiles.deviations(smile, strikes)
    approximate = fitted.smiles.approximate_deviations(smile, strikes, found)
    inverted = np.isnan(approximate)
    if procedure == "paper":
        found = np.where(inverted, found, approximate)
    values = fitted.smiles.time_values(smile, strikes)
    points = fitted.points.with_columns(
        fitted=pl.Series(found, nan_to_null=True),
        value=values,
        inverted=inverted,
        error=values - time_value(strikes, deviations),
        call=black.price(1.0, strikes, deviations, 1),
    )
    error = pl.col("error")
    worst = pl.col("error").abs().arg_max()
    measures = points.group_by("smile").agg(
        deviation_error=(
            (pl.col("fitted").fill_null(0) - deviation).abs() * pl.col("weight")
        ).sum(),
        total_error=error.abs().sum(),
        largest_error=error.abs().max(),
        largest_deviation_strike=pl.col("strike").get(worst),
        premium_ratio=(error / pl.col("call")).get(worst),
        inverted=pl.col("inverted").sum(),
    )
    terms = fitted.terms.with_columns(arbitrage=fitted.smiles.allow_arbitrage(_GRID))
    return terms.join(measures, on="smile").drop("reference"), points
