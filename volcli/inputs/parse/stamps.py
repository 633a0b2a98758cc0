"""Times of day and their zones, as cells and titles write them."""

import re
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from volcli.inputs.parse.dates import CLOCK, ORDERS, Month, Order, parse_date
from volcli.market.expressions import SECONDS_IN_DAY, seconds_of

# People write "EST" all year round, so these mean the place and not a fixed offset.
_PLACES = {
    "America/New_York": "et est edt",
    "America/Chicago": "ct cdt",
    "America/Denver": "mt mst mdt",
    "America/Los_Angeles": "pt pst pdt",
    "Europe/Berlin": "cet cest mez mesz",
    "Europe/Athens": "eet eest",
    "Europe/London": "bst",
    "Asia/Hong_Kong": "hkt sgt",
    "Asia/Tokyo": "jst kst",
    "Australia/Sydney": "aest aedt",
    "UTC": "z utc gmt",
}
_ZONES = {name: place for place, names in _PLACES.items() for name in names.split()}

_TITLE_STAMP = re.compile(
    r"(?P<day>(?:\d\d?(?:st|nd|rd|th|\.)?[ -][^\W\d_]{3,9}\.?,?[ -]"
    r"|[^\W\d_]{3,9}\.? \d\d?(?:st|nd|rd|th)?,? )"
    r"\d{4}|\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4})"
    r"(?P<clock>(?:T|,? (?:(?:at|um|@) )?)\d\d?:\d\d(?::\d\d)?(?: ?[ap]\.?m\b\.?)?(?: uhr)?"
    r"(?: ?(?-i:[A-Z]{1,4})\b)?(?: ?[+−-]\d\d?(?::?\d\d)?)?)?",
    re.IGNORECASE,
)


class Stamp(NamedTuple):
    day: date | Month | None
    seconds: float | None
    """Since midnight; None for just a date."""


def _zone_of(text: str, own: ZoneInfo) -> tzinfo | None:
    """The zone that an abbreviation or an offset stands for; None if that cannot be told."""
    if offset := re.search(r"([+−-])(\d\d?):?(\d\d)?$", text):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(size if offset[1] == "+" else -size) if size.days == 0 else None
    name = text.lower()
    if name == "cst":
        return own if own.key.startswith("Asia/") else ZoneInfo("America/Chicago")
    if name in _ZONES:
        return ZoneInfo(_ZONES[name])
    return own if name in ("", datetime(2020, 1, 1, tzinfo=own).strftime("%Z").lower()) else None


def _parse_clock(text: str) -> tuple[float, str] | None:
    """The seconds since midnight and the zone, as they are written."""
    if ":" in text and (match := CLOCK.search(text)):
        hour = int(match["hour"])
        hour = hour % 12 + 12 * (match["half"].lower() == "p") if match["half"] else hour
        second = float((match["second"] or "0").replace(",", "."))
        return hour * 3600 + int(match["minute"]) * 60 + second, match["zone"]
    if not text[:5].isdecimal():
        return None
    if re.fullmatch(r"\d{10}(\d{3})?(\.0+)?", text):
        milliseconds = int(text.partition(".")[0].ljust(13, "0"))
        return milliseconds % (1000 * SECONDS_IN_DAY) / 1000, "utc"
    if re.fullmatch(r"\d{14}", text):
        return int(text[8:10]) * 3600 + int(text[10:12]) * 60 + int(text[12:]), ""
    if match := re.fullmatch(r"\d{5}[.,](\d+)", text):
        return round(float(f"0.{match[1]}") * SECONDS_IN_DAY), ""
    return None


@lru_cache(maxsize=65_536)
def parse_stamp(
    value: object, order: Order, date_format: str | None, zone: str | None, *, in_utc: bool = False
) -> Stamp:
    """The day and the time in `zone`. Midnight, as written or after conversion, is just a date.

    Without a `zone` the stamp stays as written. `in_utc` says what a stamp without one means.
    """
    day = parse_date(value, order, date_format)
    text = str(value).strip()
    if isinstance(value, date) or (clock := _parse_clock(text)) is None or not clock[0]:
        return Stamp(day, None)
    seconds, written = clock
    if seconds > SECONDS_IN_DAY:
        return Stamp(None, None)
    if zone is None or not isinstance(day, date) or not (written or in_utc):
        return Stamp(day, seconds)
    if (origin := _zone_of(written or "utc", ZoneInfo(zone))) is None:
        return Stamp(None, None)
    moment = datetime.combine(day, time(), origin) + timedelta(seconds=seconds)
    local = moment.astimezone(ZoneInfo(zone))
    return Stamp(local.date(), seconds_of(local.time()) or None)


def title_stamps(titles: str) -> list[str]:
    """The distinct dates in the text above a header, each with its time if it has one."""
    found = _TITLE_STAMP.finditer(re.sub(r"[^\S\n]+", " ", titles))
    readable = (m for m in found if any(isinstance(parse_date(m["day"], o), date) for o in ORDERS))
    return list(dict.fromkeys(match[0] for match in readable))
