"""The option products that volcli knows."""

import re
from collections.abc import Mapping
from datetime import date, time
from functools import cache
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import AfterValidator

from volcli.errors import UsageError, quoted, suggest
from volcli.market.calendar import EXPIRY_DAYS, ORDINALS, Calendar, LocalHolidays, Shift
from volcli.validation import Checked, ClockTime


@cache
def symbol(text: str) -> str:
    """A product's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", text).upper()


def _market_code(name: str) -> str:
    if name.lower() in ("eurex", "nyse", "weekdays"):
        return name.lower()
    from holidays import list_supported_financial

    if name.upper() not in list_supported_financial():
        codes = ", ".join(code for code in sorted(list_supported_financial()) if code[0] == "X")
        raise ValueError(f"should be eurex, nyse, weekdays or a market code: {codes}")
    return name.upper()


def _zone_name(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("should be a time zone such as Europe/Berlin or Asia/Shanghai") from None
    return name


def _expiry_day(text: str) -> str:
    text = " ".join(text.lower().split())
    for short, ordinal in zip(("1st", "2nd", "3rd", "4th"), ORDINALS, strict=False):
        text = text.replace(short, ordinal)
    if text not in EXPIRY_DAYS:
        raise ValueError('should be a day such as "third friday" or "last thursday"')
    return text


class Product(Checked):
    """An option product, with the rules in which it departs from its preset."""

    name: str
    index: str
    currency: str | None = None
    aliases: tuple[str, ...] = ()
    future: str = ""
    evening_roots: tuple[str, ...] = ()
    """The roots that settle at `evening_time` and not at `expiry_time`."""
    calendar: Annotated[str, AfterValidator(_market_code)] = "eurex"
    local_holidays: LocalHolidays | None = None
    closed_days: tuple[date, ...] = ()
    time_zone: Annotated[str, AfterValidator(_zone_name)] | None = None
    open_time: ClockTime | None = None
    expiry_day: Annotated[str, AfterValidator(_expiry_day)] = "third friday"
    expiry_shift: Shift = "before"
    preset: str = "eurex"
    own_rules: dict[str, Any] = {}  # noqa: RUF012

    @property
    def symbols(self) -> frozenset[str]:
        """Every name under which a file may list the product."""
        return frozenset(symbol(name) for name in (self.name, *self.aliases, *self.evening_roots))

    def trading_calendar(self, expiries: Mapping[int, date] | None = None) -> Calendar:
        return Calendar(
            self.calendar,
            frozenset(self.closed_days),
            expiries or {},
            self.local_holidays,
            self.expiry_day,
            self.expiry_shift,
        )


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
            local_holidays="germany",
            time_zone="Europe/Berlin",
            open_time=time(9),
            own_rules={"expiry_time": "13:00"},
        ),
        Product(
            name="OESX",
            index="VSTOXX",
            currency="EUR",
            aliases=("SX5E", "STOXX50E", "EURO STOXX 50", "ESTX50", "SX5E Index"),
            future="FESX",
            local_holidays="euro-area",
            time_zone="Europe/Berlin",
            open_time=time(9),
            own_rules={"expiry_time": "12:00"},
        ),
        Product(
            name="OSMI",
            index="VSMI",
            currency="CHF",
            aliases=("SMI", "SSMI", "SMI Index"),
            future="FSMI",
            local_holidays="switzerland",
            time_zone="Europe/Zurich",
            open_time=time(9),
            own_rules={"expiry_time": "09:00"},
        ),
        Product(
            name="SPX",
            index="VIX",
            currency="USD",
            aliases=("GSPC", "S&P 500", "SPX Index", *_OLD_SPX_ROOTS.split()),
            evening_roots=("SPXW", "SPXPM", "SPXQ"),
            calendar="nyse",
            time_zone="America/New_York",
            open_time=time(9, 30),
            preset="cboe",
            own_rules={"snapshot_time": "16:15", "expiry_time": "09:30"},
        ),
    )
}


def product_from_record(record: Mapping[str, Any]) -> Product:
    """The product that a stored file records.

    A built-in product's keys that an earlier version did not store are as they are today.
    """
    known = PRODUCTS[record["name"]].model_dump() if record["name"] in PRODUCTS else {}
    return Product.checked(known | dict(record), "stored product")


def find_product(name: str, products: Mapping[str, Product] = PRODUCTS) -> Product:
    if name.upper() not in products:
        raise UsageError(
            f"{quoted(name)} is not a known product. {suggest(name, products)} "
            "A product of your own can be defined in volcli.toml."
        )
    return products[name.upper()]
