"""Option prices: from a table to rows of the canonical chain."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from volcli.inputs.cells import Rows, Runs
from volcli.inputs.dates import Month
from volcli.inputs.reading import Findings, ReaderOptions
from volcli.inputs.scale import price_scale
from volcli.inputs.source import Source
from volcli.inputs.vocabulary import SIDES, is_missing, word
from volcli.market.calendar import Calendar
from volcli.market.products import Product, symbol

KEY = ("date", "expiry", "strike")


def names_product(cell: object, product: Product) -> bool:
    """Whether a cell is the product's name, or a contract's that begins with it."""
    text = str(cell).strip()
    return not product.symbols.isdisjoint({symbol(text), symbol(re.split(r"[\s_]", text)[0])})


def _side(cell: object) -> str | None:
    return "" if cell is None or is_missing(str(cell)) else SIDES.get(word(str(cell)))


def _side_by_side(options: pl.DataFrame) -> pl.DataFrame:
    """One row for a strike where calls and puts come in the same order, else one for each."""
    options, is_call = options.drop("is_call"), options["is_call"]
    calls = options.filter(is_call).rename({"price": "call", "line": "call_line"})
    puts = options.filter(~is_call).rename({"price": "put", "line": "put_line"})
    if all(calls[name].equals(puts[name]) for name in KEY):
        return calls.hstack([puts["put"], puts["put_line"]])
    return pl.concat([calls, puts], how="diagonal")


@dataclass
class ChainReader:
    """Reads one table's options of one product, or of all if that is None."""

    source: Source
    product: Product | None
    calendar: Calendar
    options: ReaderOptions
    findings: Findings
    scale: float | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        self.cells = self.source.reader(self.options, self.findings)
        self.scale = self.options.price_scale

    def chains(self) -> Iterator[pl.DataFrame]:
        """Blocks of `date`, `expiry`, `strike`, `call`, `put`, `call_line` and `put_line`."""
        prices = ["price"] if "price" in self.source.columns else ["call", "put"]
        for chain in self._paired(prices):
            if chain.is_empty():
                continue
            self.scale = self.scale or price_scale(chain)
            if self.scale not in (None, 1):
                # Dividing by a column is exact; Polars multiplies by a constant's reciprocal.
                scale = pl.Series([self.scale]).new_from_index(0, chain.height).rechunk()
                chain = chain.with_columns((chain["call"] / scale), (chain["put"] / scale))
            yield chain.select(*KEY, "call", "put", "call_line", "put_line")

    def _paired(self, prices: list[str]) -> Iterator[pl.DataFrame]:
        waiting: list[pl.DataFrame] = []
        for rows in self.cells.blocks(["strike", *prices]):
            options = self._values(rows, prices)
            if "price" not in prices:
                yield options.with_columns(call_line="line", put_line="line")
                continue
            options, waiting = pl.concat([*waiting, options], rechunk=True), []
            # A block may end between a day's calls and its puts.
            if options.height and not rows.block.is_last:
                goes_on = options["date"] == options["date"][-1]
                if not goes_on.all():
                    options, waiting = options.filter(~goes_on), [options.filter(goes_on)]
            yield _side_by_side(options)
        yield from map(_side_by_side, waiting)

    def _keep_product(self, rows: Rows) -> None:
        runs = Runs(rows.cells["product"])
        names = {cell: "" if cell is None else str(cell).strip() for cell in runs.distinct}
        if not all(names.values()):
            rows.refuse(runs.translated(lambda cell: not names[cell], pl.Boolean), "product", "")
        others = {
            cell
            for cell, name in names.items()
            if name and not (self.product and names_product(name, self.product))
        }
        self.findings.other_products |= {names[cell] for cell in others}
        if others and self.product:
            wanted = runs.translated(lambda cell: cell not in others, pl.Boolean)
            rows.keep(wanted, "of other products")

    def _keep_options(self, rows: Rows) -> None:
        """Leave out the futures, and add `is_call`, which is null for no or an unknown side."""
        cells = rows.cells["type"].cast(pl.String)
        is_call = cells == "C"
        if not cells.has_nulls() and (is_call | (cells == "P")).all():
            rows.cells = rows.cells.with_columns(is_call=is_call)
            return
        side = Runs(cells).translated(_side, pl.String)
        no_strike = Runs(rows.cells["strike"]).translated(
            lambda cell: cell is None or is_missing(str(cell)), pl.Boolean
        )
        known = side.replace_strict({"C": True, "P": False}, default=None, return_dtype=pl.Boolean)
        rows.cells = rows.cells.with_columns(is_call=known)
        rows.keep(~(side.eq_missing("F") | (side.eq_missing("") & no_strike)), "of futures")

    def _values(self, rows: Rows, prices: list[str]) -> pl.DataFrame:
        if "product" in rows.cells:
            self._keep_product(rows)
        if "price" in prices:
            self._keep_options(rows)
        values = rows.numbers(["strike", *prices])
        strike = values["strike"]
        if strike.has_nulls() or not (strike > 0).all():
            rows.refuse(strike.is_null() | (strike < 0), "strike", "which is not a strike")
            wanted = strike.ne_missing(0)
            rows.keep(wanted, "with strike 0")
            values = {name: column.filter(wanted) for name, column in values.items()}
        values |= rows.dates(self._expiry_of)
        rows.refuse(values["expiry"] < values["date"], "expiry", "which lies before the row's day")
        for name in prices:
            rows.refuse(values[name] < 0, name, "and a price cannot be negative")
        values["line"] = rows.cells["line"]
        if "price" in prices:
            values["is_call"] = rows.cells["is_call"]
            rows.refuse(values["is_call"].is_null(), "type", "which is neither call nor put")
        return rows.sound(pl.DataFrame(values))

    def _expiry_of(self, month: Month) -> date:
        return self.calendar.expiry(month.year * 12 + month.month - 1)
