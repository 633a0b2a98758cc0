"""Results as CSV, and in the text format of the R script in Lyons (2005), section 7."""

from collections.abc import Iterable, Mapping
from typing import Any

import polars as pl

from volcli.index.rules import SLOTS, SUB_INDICES
from volcli.market.expressions import DAYS_IN_YEAR, SECONDS_IN_DAY
from volcli.validation import as_json

# Tabs and line ends are text; the other control codes could steer the terminal that shows the file.
_CONTROLS = [chr(code) for code in (*range(32), *range(127, 160)) if chr(code) not in "\t\n\r"]


def csv_bytes(frame: pl.DataFrame) -> bytes:
    """A frame as CSV, with an apostrophe before text that a spreadsheet would run."""
    text = pl.col(pl.String).str.replace(r"^(\s*[=+\-@]|[\t\r])", "'$1").replace("", None)
    text = text.str.replace_many(_CONTROLS, [ascii(each)[1:-1] for each in _CONTROLS])
    return frame.with_columns(text).write_csv().encode()


def script_names(index: str, prefix: str = "") -> tuple[str, str]:
    stem = prefix + "".join(filter(str.isalnum, index.removesuffix("-NEW")))
    return f"{stem}.txt", f"{stem}_Data.txt"


def _line(values: Iterable[float | None]) -> str:
    return " ".join("NA" if value is None else f"{value:.15g}" for value in values) + "\n"


def _parts(name: str) -> list[pl.Expr]:
    day = pl.col(name).dt
    return [day.year().alias("year"), day.month().alias("month"), day.day().alias("day")]


def script_series(series: pl.DataFrame) -> bytes:
    """Year, month, day, the main index in points, and the sub-indices as fractions."""
    rows = series.select(*_parts("date"), "main", pl.col(SUB_INDICES) / 100).rows()
    return "".join(map(_line, rows)).encode()


def script_data(expiries: pl.DataFrame) -> bytes:
    """For each day a date line, and then thirteen figures for each slot."""
    years = pl.col("years")
    rows = expiries.filter(pl.col("slot").is_in(SLOTS)).select(
        "date",
        *_parts("expiry"),
        (years * DAYS_IN_YEAR * SECONDS_IN_DAY).round().alias("seconds"),
        years,
        "rate",
        (pl.col("rate") / 100 * years).exp().alias("growth"),
        *("call_less_put", "k0", "k0_price", "forward"),
        pl.col("value") / 100,
        (pl.col("expiry") - pl.col("date")).dt.total_days().alias("days"),
    )
    lines = []
    previous = None
    for day, *values in rows.rows():
        if day != previous:
            lines.append(f"{day.day}.{day.month}.{day.year}\n")
        lines.append(_line(values))
        previous = day
    return "".join(lines).encode()


def json_bytes(record: Mapping[str, Any]) -> bytes:
    return (as_json(record) + "\n").encode()
