"""The columns of a table of option prices, in all its layouts."""

import re

from volcli.errors import VolcliError, abridged, quoted
from volcli.inputs.parse.contracts import Contract, parse_contract
from volcli.inputs.parse.paths import guessed_fields, script_month, stated_fields
from volcli.inputs.parse.stamps import title_stamps
from volcli.inputs.parse.vocabulary import (
    QUOTE_FIELDS,
    SIDE_NAMES,
    VALUE_FIELDS,
    field_ranks,
    is_missing,
    names_a_settlement,
    sided,
)
from volcli.inputs.reading import ReaderOptions, condition
from volcli.inputs.recognise.columns import (
    CONDITION,
    DATE_PARTS,
    Columns,
    chosen_columns,
    columns_named,
    find_columns,
    holds_dates,
    holds_sides,
    missing_column,
    refuse_twins,
    settle_parts,
)
from volcli.inputs.recognise.source import Source
from volcli.inputs.tables.table import Table
from volcli.market.products import PRODUCTS, symbol

SCRIPT_COLUMNS = (
    *("year", "month", "day", "product", "type"),
    *("expiry_year", "expiry_month", "strike", "price"),
)
_WIDE = {sided(side, name) for side in SIDE_NAMES for name in VALUE_FIELDS}
_FIELDS = {*SCRIPT_COLUMNS, *VALUE_FIELDS, *_WIDE, "root", "future"} | {
    "date",
    "time",
    "expiry",
    "expiry_day",
}
_KNOWN_SYMBOLS = frozenset().union(*(product.symbols for product in PRODUCTS.values()))


def _holds_contracts(table: Table, place: int) -> bool:
    cells = table.sampled(place)
    return 2 * sum(parse_contract(cell) is not None for cell in cells) > len(cells)


def _holds_products(table: Table, place: int) -> bool:
    cells = {symbol(cell) for cell in table.sampled(place)}
    return bool(cells) and cells <= _KNOWN_SYMBOLS


def _cboe_table(table: Table, columns: Columns) -> Columns:
    """Cboe's quote tables: each side's symbol, followed by that side's plain `Bid` and `Ask`."""
    found = {"contract": columns["call"]} | {
        name: columns[name] for name in columns.keys() & {"date"}
    }
    for side in SIDE_NAMES:
        for place in reversed(range(columns[side], table.header.width)):
            fields = field_ranks(table.header.title(place)).keys() & {"bid", "ask"}
            found |= {sided(side, name): place for name in fields}
    return found


def option_columns(table: Table, options: ReaderOptions) -> Columns:
    """Every column that could belong to option prices, whether or not the table holds any."""
    columns = find_columns(table, {*_FIELDS, *options.column.keys() & {"contract"}}, options.column)
    width = table.header.width
    if not table.header.rows and "strike" not in columns and width == 9 and holds_sides(table, 4):
        return dict(zip(SCRIPT_COLUMNS, range(width), strict=True))
    contracts = [place for place in range(min(width, 64)) if _holds_contracts(table, place)]
    if columns.get("call") in contracts and columns.get("put") in contracts:
        return _cboe_table(table, columns)
    if contracts and "contract" not in options.column:
        columns = {name: place for name, place in columns.items() if place not in contracts}
        columns["contract"] = contracts[0]
    unnamed = [place for place in range(min(width, 64)) if place not in columns.values()]
    own_words = set(options.sides.values())
    sides = [
        place
        for place in unnamed
        if holds_sides(table, place)
        or (own_words and {c.lower() for c in table.sampled(place)} <= own_words)
    ]
    if len(sides) == 1 and "type" not in columns and "type" not in options.column:
        columns["type"] = sides[0]
    # pandas writes its index without a name.
    bare = table.header.rows and width and 0 in unnamed and not table.header.names[0]
    if bare and "expiry" in columns and "day" not in columns and holds_dates(table, 0):
        columns.setdefault("date", 0)
    if "product" not in options.column:
        places = [columns["product"]] if "product" in columns else []
        known = (at for at in (*places, *unnamed) if _holds_products(table, at))
        if (place := next(known, None)) is not None:
            columns["product"] = place
    return columns


def looks_like_options(table: Table, columns: Columns) -> bool:
    prices = columns.keys() & {*VALUE_FIELDS, *_WIDE}
    has_sides = "type" in columns and holds_sides(table, columns["type"])
    if {"call", "put"} <= prices or (has_sides and table.header.width > 3):
        return True
    if "contract" in columns:
        return bool(prices)
    others = prices or columns.keys() & {"expiry", "expiry_month"} or has_sides
    return "strike" in columns and (bool(others) or table.header.width > 3)


def _settle_prices(
    table: Table, columns: Columns, prefixes: list[str], options: ReaderOptions
) -> list[str]:
    """Keep the value columns of one layout, and return the price fields that it lacks."""
    own = {sided(prefix, name) for prefix in prefixes for name in VALUE_FIELDS}
    for name in {*VALUE_FIELDS, *_WIDE} - own:
        columns.pop(name, None)
    others = (at for at in range(table.header.width) if at not in columns.values())
    may_have_settlements = options.column.get("price") != "" and any(
        names_a_settlement(table.header.title(at)) for at in others
    )
    lacking = []
    for price, bid, ask, trade in (
        [sided(p, n) for n in ("price", "bid", "ask", "trade")] for p in prefixes
    ):
        quoted = {bid, ask} <= columns.keys()
        if not quoted:
            columns.pop(bid, None), columns.pop(ask, None)
        if price in columns and price not in options.column and (quoted or trade in columns):
            # Beside quotes, a close is the last trade, and an empty column is no column.
            if quoted and "clos" in table.header.title(columns[price]).lower():
                columns.setdefault(trade, columns.pop(price))
            elif table.sample and all(map(is_missing, table.sampled(columns[price]))) and quoted:
                del columns[price]
        # Trades may not stand in for settlement prices under an unknown name.
        enough = {price, bid} if may_have_settlements else {price, bid, trade}
        lacking += [] if columns.keys() & enough else [price]
    return lacking


def _condition_columns(table: Table, where: str | None) -> Columns:
    """The columns that `--where` speaks of, each under its name after `CONDITION`."""
    columns = {}
    for name in condition(where).meta.root_names() if where else ():
        if len(places := columns_named(table, name)) != 1:
            titles = abridged(
                [quoted(table.header.title(at)) for at in range(table.header.width)], 24
            )
            raise VolcliError(
                f"{table.name} has {'several columns' if places else 'no column'} {quoted(name)}, "
                f"which --where names. Its columns are {titles}. Put text in 'single quotes', "
                'and a header or a column\'s number in "double quotes".'
            )
        columns[CONDITION + name] = places[0]
    return columns


def as_options(source: Source, options: ReaderOptions, path: str) -> Source:
    """Settle which columns are used and what comes from elsewhere, or name what is missing."""
    columns = source.columns
    table = source.table
    stated = stated_fields(path, options.path_pattern)
    constants = {f: v for f, v in stated.items() if f not in columns and f in _FIELDS}
    sides = [
        side for side in SIDE_NAMES if any(sided(side, name) in columns for name in VALUE_FIELDS)
    ]
    is_long = "price" in chosen_columns(table, options.column) or not sides
    is_long |= len(sides) == 1 and "price" in columns
    if (
        len(sides) == 1
        and not is_long
        and guessed_fields(source.label, ["type"]) == {"type": sides[0][0].upper()}
    ):
        # A file of calls beside a file of puts. Alone it is a file with a column missing.
        columns |= {
            n: columns[sided(sides[0], n)] for n in VALUE_FIELDS if sided(sides[0], n) in columns
        }
        is_long = True
    prices = _settle_prices(table, columns, [""] if is_long else list(SIDE_NAMES), options)
    if not is_long:
        columns.pop("type", None)
    lacking = [name for name in DATE_PARTS if not settle_parts(columns, constants, name)]
    needed = ("strike", "type") if is_long else ("strike",)
    lacking += [name for name in needed if name not in columns and name not in constants] + prices
    if "contract" in columns:
        lacking = [name for name in lacking if name not in Contract._fields]
    if "date" in lacking and options.date:
        constants["date"] = options.date
        lacking.remove("date")
    stamps = title_stamps(table.titles) if "date" in lacking else []
    # Without a time or contracts beside it, a title's date may as well be the expiry.
    if len(stamps) == 1 and (
        "contract" in columns or (":" in stamps[0] and "expiry" not in lacking)
    ):
        constants["date"] = stamps[0]
        source.is_download = True
    if columns.get("time") == columns.get("date"):
        columns.pop("time", None)
    if not script_month(path):
        constants |= guessed_fields(
            source.label, [name for name in lacking if name not in constants], table.titles
        )
    named = PRODUCTS.keys() & set(re.findall(r"\w+", table.titles))
    if len(named) == 1 and not {"product", "root", "contract"} & {*columns, *options.column}:
        constants.setdefault("product", named.pop())
    if lacking := [name for name in lacking if name not in constants]:
        raise missing_column(table, lacking)
    if any(sided(side, "price") in columns for side in ("", *SIDE_NAMES)):
        # Twin quote columns are no reason to refuse a file's settlement prices.
        for name in [
            name
            for name in columns
            if name.endswith("?") and name.endswith(tuple(f"{q}?" for q in QUOTE_FIELDS))
        ]:
            columns.pop(name[:-1], None)
    source.columns = refuse_twins(table, columns)
    source.columns |= _condition_columns(table, options.where)
    source.constants = constants
    return source
