"""Translating a column by its distinct cells."""

from collections.abc import Callable
from typing import Any

import polars as pl


class Runs:
    """A column as runs of equal cells, so that Python looks at each distinct cell only once."""

    def __init__(self, cells: pl.Series) -> None:
        self._cells = cells.rechunk()
        self._heads = self._cells.rle().struct.field("value")
        few = self._heads.len() <= 1000
        self.distinct = list(dict.fromkeys(self._heads.to_list()) if few else self._heads.unique())

    def translated(self, meaning: Callable[[Any], Any], dtype: type[pl.DataType]) -> pl.Series:
        meanings = {cell: meaning(cell) for cell in self.distinct}
        if len(meanings) == 1:
            return pl.Series(list(meanings.values()), dtype=dtype).new_from_index(
                0, len(self._cells)
            )
        if self._heads.len() <= 1000:
            heads = pl.Series([meanings[cell] for cell in self._heads.to_list()], dtype=dtype)
        else:
            old = pl.Series(list(meanings), dtype=self._heads.dtype)
            heads = self._heads.replace_strict(old, pl.Series(list(meanings.values()), dtype=dtype))
        return heads.gather(self._cells.rle_id())
