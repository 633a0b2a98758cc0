"""Translating a column by its distinct cells."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import polars as pl

from volcli.market.expressions import repeated, run_starts

# Up to so many runs, Python handles each. Beyond, Polars looks the cells up.
_FEW_RUNS = 2000


class Runs:
    """A column as runs of equal cells, so that Python looks at each distinct cell only once."""

    def __init__(self, cells: pl.Series, starts: pl.Series | None = None, height: int = 0) -> None:
        """Find the runs of `cells`, or take them as given.

        With `starts`, `cells` has only the first cell of each run, of `height` rows in all.
        """
        if starts is None:
            starts, height = run_starts(cells), cells.len()
            cells = cells.gather(starts)
        self._heads = cells
        self._starts = starts
        self._height = height
        few = cells.len() <= _FEW_RUNS
        self.distinct = list(dict.fromkeys(cells.to_list()) if few else cells.unique().to_list())

    @cached_property
    def _places(self) -> pl.Series:
        """Where each run's cell stands in `distinct`."""
        if self._heads.len() <= _FEW_RUNS:
            places = {cell: place for place, cell in enumerate(self.distinct)}
            return pl.Series([places[cell] for cell in self._heads.to_list()], dtype=pl.UInt32)
        distinct = pl.Series(self.distinct, dtype=self._heads.dtype)
        return self._heads.replace_strict(
            distinct, pl.Series(range(len(distinct)), dtype=pl.UInt32)
        )

    def translated(self, meaning: Callable[[Any], Any], dtype: type[pl.DataType]) -> pl.Series:
        return self.spread([meaning(cell) for cell in self.distinct], dtype)

    def spread(self, meanings: Sequence[Any], dtype: type[pl.DataType]) -> pl.Series:
        """Give each row the one of `meanings` that stands where its cell does in `distinct`."""
        if len(set(meanings)) <= 1:
            value = pl.Series(meanings[:1], dtype=dtype)
            return value.new_from_index(0, self._height) if meanings else value
        heads = pl.Series(meanings, dtype=dtype).gather(self._places)
        return repeated(heads, self._starts, self._height)
