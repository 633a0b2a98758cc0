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
    calendar: Exchange = "eurex"
    closed_days: tuple[date, ...] = ()
    preset: str = "eurex"
    own_rules: dict[str, Any] = {}  # noqa: RUF012

    @property
    def symbols(self) -> frozenset[str]:
        """Every name under which a file may list the product."""
        return frozenset(symbol(name) for name in (self.name, *self.aliases))

    def trading_calendar(self, expiries: Mapping[int, date] | None = None) -> Calendar:
        return Calendar(self.calendar, frozenset(self.closed_days), expiries or {})


PRODUCTS = {
    product.name: product
    for product in (
        Product(
            name="ODAX",
            index="VDAX-NEW",
            currency="EUR",
            aliases=("DAX", "GDAXI", "DAX Index"),
            own_rules={"expiry_time": "13:00"},
        ),
        Product(
            name="OESX",
            index="VSTOXX",
            currency="EUR",
            aliases=("SX5E", "STOXX50E", "EURO STOXX 50", "ESTX50", "SX5E Index"),
            own_rules={"expiry_time": "12:00"},
        ),
        Product(
            name="OSMI",
            index="VSMI",
            currency="CHF",
            aliases=("SMI", "SSMI", "SMI Index"),
            own_rules={"expiry_time": "09:00"},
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
