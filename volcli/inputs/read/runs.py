"""Translating a column by its distinct cells."""

from collections.abc import Callable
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
        self.distinct = list(dict.fromkeys(cells.to_list()) if few else cells.unique())

    def translated(self, meaning: Callable[[Any], Any], dtype: type[pl.DataType]) -> pl.Series:
        meanings = {cell: meaning(cell) for cell in self.distinct}
        values = pl.Series(list(meanings.values()), dtype=dtype)
        if len(set(meanings.values())) <= 1:
            return values.new_from_index(0, self._height) if meanings else values
        if self._heads.len() <= _FEW_RUNS:
            heads = pl.Series([meanings[cell] for cell in self._heads.to_list()], dtype=dtype)
        else:
            heads = self._heads.replace_strict(
                pl.Series(list(meanings), dtype=self._heads.dtype), values
            )
        return repeated(heads, self._starts, self._height)
