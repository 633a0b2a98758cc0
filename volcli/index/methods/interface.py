"""What a method has to say: how the prices of a term become its variance."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import polars as pl

from volcli.index.rules import Rules


@dataclass(frozen=True)
class Prepared:
    """A chain after the steps that come before the cut-off, which a sweep's settings share."""

    strikes: pl.DataFrame
    """Each strike's `term`, `call` and `put`."""
    terms: pl.DataFrame
    """As `frames.PREPARED_TERMS`."""
    forward_pairs: pl.DataFrame
    """The strikes that set each forward."""
    options: pl.DataFrame
    """As `frames.OUT_OF_THE_MONEY`."""


class Method(ABC):
    """A way to a variance. Time, rate, K0, statuses and slots are the same for all."""

    contribution: ClassVar[str]
    """A strike's part of σ², as `explain` writes it."""
    adjustment: ClassVar[str] = ""
    """The rest of σ², likewise."""
    has_wings: ClassVar[bool] = False
    """Whether the adjustment is the variance from beyond the listed strikes."""
    needs_whole_range: ClassVar[bool] = True
    """Whether the value is too low when the listed strikes end early."""
    outer_interval: ClassVar[float] = 0
    """How far the variance reaches beyond the last strike, in steps between strikes."""
    uses_futures: ClassVar[bool] = False

    @abstractmethod
    def contributions(self, prepared: Prepared, rules: Rules) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The terms with their `adjustment`, and the strip with each strike's `contribution`.

        σ² is the adjustment plus the sum of the contributions.
        """

    def refine_forward(
        self, terms: pl.DataFrame, closest: pl.DataFrame, pairs: pl.DataFrame, strikes: pl.DataFrame
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The terms with the method's forward, and the pairs that set it."""
        return terms, closest

    def has_enough_strikes(self) -> pl.Expr:
        """Whether a term can be valued, by its `strikes`, `lowest_strike` and `highest_strike`."""
        return pl.col("k0").is_between("lowest_strike", "highest_strike", closed="none")

    def strike_uses(self) -> list[tuple[str, pl.Expr]]:
        """The method's own words for what became of a strike, which is `used` or not."""
        return []
