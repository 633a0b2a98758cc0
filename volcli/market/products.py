"""The option products that volcli knows."""

import re
from collections.abc import Mapping
from datetime import date
from typing import Any

from volcli.errors import UsageError, quoted, suggest
from volcli.market.calendar import Calendar, Exchange
from volcli.validation import Checked


def symbol(text: str) -> str:
    """A product's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", text).upper()


class Product(Checked):
    """An option product, with the rules in which it departs from its preset."""

    name: str
    index: str
    currency: str | None = None
    aliases: tuple[str, ...] = ()
    future: str = ""
    evening_roots: tuple[str, ...] = ()
    """The roots that settle at `evening_time` and not at `expiry_time`."""
    calendar: Exchange = "eurex"
    closed_days: tuple[date, ...] = ()
    preset: str = "eurex"
    own_rules: dict[str, Any] = {}  # noqa: RUF012

    @property
    def symbols(self) -> frozenset[str]:
        """Every name under which a file may list the product."""
        return frozenset(symbol(name) for name in (self.name, *self.aliases, *self.evening_roots))

    def trading_calendar(self, expiries: Mapping[int, date] | None = None) -> Calendar:
        return Calendar(self.calendar, frozenset(self.closed_days), expiries or {})


# Until 2010 a symbol had room for few strikes, so one chain took many roots.
_OLD_SPX_ROOTS = """SPB SPL SPQ SPT SPV SPZ SVP SXB SXG SXM SXY SXZ SYF SYG SYU SYV SYZ SZD SZJ SZP
    SZT SZU SZV"""

PRODUCTS = {
    product.name: product
    for product in (
        Product(
            name="ODAX",
            index="VDAX-NEW",
            currency="EUR",
            aliases=("DAX", "GDAXI", "DAX Index"),
            future="FDAX",
            own_rules={"expiry_time": "13:00"},
        ),
        Product(
            name="OESX",
            index="VSTOXX",
            currency="EUR",
            aliases=("SX5E", "STOXX50E", "EURO STOXX 50", "ESTX50", "SX5E Index"),
            future="FESX",
            own_rules={"expiry_time": "12:00"},
        ),
        Product(
            name="OSMI",
            index="VSMI",
            currency="CHF",
            aliases=("SMI", "SSMI", "SMI Index"),
            future="FSMI",
            own_rules={"expiry_time": "09:00"},
        ),
        Product(
            name="SPX",
            index="VIX",
            currency="USD",
            aliases=("GSPC", "S&P 500", "SPX Index", *_OLD_SPX_ROOTS.split()),
            evening_roots=("SPXW", "SPXPM", "SPXQ"),
            calendar="nyse",
            preset="cboe",
            own_rules={"snapshot_time": "16:15", "expiry_time": "09:30"},
        ),
    )
}


def find_product(name: str, products: Mapping[str, Product] = PRODUCTS) -> Product:
    if name.upper() not in products:
        raise UsageError(
            f"{quoted(name)} is not a known product. {suggest(name, products)} "
            "A product of your own can be defined in volcli.toml."
        )
    return products[name.upper()]
