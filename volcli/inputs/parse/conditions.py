"""`--where`: a SQL condition on a row's own columns."""

import re

import polars as pl

from volcli.errors import VolcliError
from volcli.inputs.parse.numbers import decimal_mark, read_numbers, tidy


def condition(text: str) -> pl.Expr:
    """`--where` as an expression over the file's own headers."""
    advice = 'should be a SQL condition such as "Open interest" > 0'
    bare = re.sub(r"'[^']*'|\"[^\"]*\"", "", text)
    if len(text) > 2000 or re.search(r"\bselect\b", bare, re.IGNORECASE):
        raise ValueError(advice)
    try:
        found = pl.sql_expr(text)
    except pl.exceptions.PolarsError:
        raise ValueError(advice) from None
    if not found.meta.root_names():
        raise ValueError(advice)
    return found


def meets_condition(where: str, cells: pl.DataFrame, table: str, decimal: str | None) -> pl.Series:
    """Whether each row meets `--where`.

    A column that mostly holds numbers is compared as numbers, and any other as text.
    """
    columns = {}
    for column in cells:
        if column.dtype == pl.String:
            text = tidy(column, percent=True)
            numbers = read_numbers(text, decimal or decimal_mark(text)[0] or ".")
            is_numeric = 2 * numbers.count() > text.count()
            column = numbers if is_numeric else column.str.strip_chars()
        blank = pl.Series([None]).new_from_index(0, column.len())
        columns[column.name] = column if column.count() else blank
    try:
        met = pl.DataFrame(columns).with_columns(met=condition(where))["met"]
        return (
            met.fill_null(False)
            if met.dtype == pl.Boolean
            else met.cast(pl.Float64).fill_null(0) != 0
        )
    except pl.exceptions.PolarsError as error:
        raise VolcliError(
            f"{table}: --where cannot be applied ({str(error).splitlines()[0]}). "
            "Compare numbers with numbers, and text with 'quoted text'."
        ) from None
