"""Which rows of a table are the product's options, and of which kind."""

import re
from collections.abc import Callable
from datetime import date, timedelta

import polars as pl

from volcli.inputs.parse.contracts import parse_contract
from volcli.inputs.parse.vocabulary import SIDES, is_missing, word
from volcli.inputs.read.cells import Rows, Runs
from volcli.market.calendar import FRIDAY, Calendar, month_number
from volcli.market.products import Product, symbol

# Binary and range options, which vendors list under the same underlying.
_EXOTIC_ROOTS = frozenset({"BSZ", "SRO"})


def _symbols(cell: object) -> set[str]:
    """A product's name, or the first word of a contract's."""
    text = str(cell).strip()
    return {symbol(text), symbol(re.split(r"[\s_]", text)[0])}


def _is_blank(cell: object) -> bool:
    return cell is None or is_missing(str(cell))


def unpack_contracts(rows: Rows) -> None:
    """Fill in what the symbols say. Their strike and root beat a scaled or empty column."""
    runs = Runs(rows.cells["contract"])

    def part(name: str, dtype: type[pl.DataType]) -> pl.Series:
        return runs.translated(lambda cell: getattr(parse_contract(cell), name, None), dtype)

    strike = part("strike", pl.Float64)
    rows.refuse(strike.is_null(), "contract", "which is not an option's symbol")
    lacking = {"type": pl.String}
    if not {"expiry", "expiry_month"} & set(rows.cells.columns):
        lacking["expiry"] = pl.Date  # type: ignore[assignment]
    parts = {name: part(name, dtype) for name, dtype in lacking.items() if name not in rows.cells}
    parts |= {"root": part("root", pl.String), "strike": strike}
    rows.cells = rows.cells.with_columns(**parts).filter(strike.is_not_null())


def keep_product(rows: Rows, product: Product | None, *, futures: bool) -> None:
    """Leave out other products' rows, and note their names. Without a product, note all names."""
    name = next((name for name in ("product", "root") if name in rows.cells), None)
    if name is None:
        return
    runs = Runs(rows.cells[name])
    blank = {cell for cell in runs.distinct if cell is None or not str(cell).strip()}
    if blank:
        rows.refuse(runs.translated(blank.__contains__, pl.Boolean), name, "")
    own = product.symbols | ({product.future} if futures else set()) if product else frozenset()
    others = {cell for cell in runs.distinct if cell not in blank and not _symbols(cell) & own}
    rows.reader.findings.other_products |= {str(cell).strip() for cell in others}
    if others and product:
        rows.keep(~runs.translated(others.__contains__, pl.Boolean), "of other products")
    if product and "root" in rows.cells:
        is_exotic: Callable[[object], bool] = lambda cell: symbol(str(cell)) in _EXOTIC_ROOTS - own  # noqa: E731
        rows.keep(~Runs(rows.cells["root"]).translated(is_exotic, pl.Boolean), "of other products")


def _side(cell: object) -> str | None:
    return "" if _is_blank(cell) else SIDES.get(word(str(cell)))


def keep_options(rows: Rows, *, futures: bool) -> None:
    """Add `is_call`, null for an unknown side. A wanted future becomes a call struck at zero."""
    cells = rows.cells["type"].cast(pl.String)
    is_call = cells == "C"
    if not cells.has_nulls() and (is_call | (cells == "P")).all():
        rows.cells = rows.cells.with_columns(is_call=is_call)
        return
    side = Runs(cells).translated(_side, pl.String)
    no_strike = Runs(rows.cells["strike"]).translated(_is_blank, pl.Boolean)
    is_future = side.eq_missing("F") | (side.eq_missing("") & no_strike)
    is_call = side.replace_strict({"C": True, "P": False}, default=None, return_dtype=pl.Boolean)
    zero = pl.lit(0).cast(rows.cells["strike"].dtype)
    strike = pl.when(is_future).then(zero).otherwise("strike")
    rows.cells = rows.cells.with_columns(
        is_call=is_call | is_future, is_future=is_future, strike=strike
    )
    if not futures:
        rows.keep(~is_future, "of futures")


def keep_strikes(rows: Rows, values: dict[str, pl.Series]) -> dict[str, pl.Series]:
    """`values` without the options struck at zero."""
    strike = values["strike"]
    if not strike.has_nulls() and (strike > 0).all():
        return values
    rows.refuse(strike.is_null() | (strike < 0), "strike", "which is not a strike")
    wanted = strike.ne_missing(0)
    if "is_future" in rows.cells:
        wanted |= rows.cells["is_future"]
    rows.keep(wanted, "with strike 0")
    return {name: column.filter(wanted) for name, column in values.items()}


def settlements(
    rows: Rows, expiry: pl.Series, product: Product, calendar: Calendar
) -> dict[str, pl.Series]:
    """The day on which each option settles, and whether in the `evening`.

    A Saturday means the trading day before. Without roots, only monthlies are morning ones.
    """

    def settled(day: date | None) -> date | None:
        is_saturday = day is not None and day.weekday() == FRIDAY + 1
        while is_saturday and day and not calendar.is_open(day):
            day -= timedelta(1)
        return day

    expiry = Runs(expiry).translated(settled, pl.Date)
    evening = pl.Series([False]).new_from_index(0, len(expiry))
    if "root" not in rows.cells:
        evening = Runs(expiry).translated(
            lambda day: bool(day) and day != calendar.expiry(month_number(day)), pl.Boolean
        )
    if name := next((name for name in ("root", "product") if name in rows.cells), None):
        roots = Runs(rows.cells[name])
        evening |= roots.translated(
            lambda cell: bool(_symbols(cell) & {*product.evening_roots}), pl.Boolean
        )
    return {"expiry": expiry, "evening": evening.cast(pl.Float64)}
