"""Fields that stand in a file's path and not in the file."""

import re
from collections.abc import Collection
from datetime import date
from functools import cache
from urllib.parse import unquote

from volcli.errors import suggest
from volcli.inputs.parse.dates import Month, parse_date
from volcli.inputs.parse.vocabulary import SIDES, field_ranks, words

PATH_FIELDS = (
    *("date", "year", "month", "day", "expiry", "expiry_year", "expiry_month"),
    *("time", "type", "strike", "product", "tenor"),
)
_SCRIPT_LAYOUT = re.compile(r"(?:^|/)(\d{4})/[A-Z]+_\1(0[1-9]|1[0-2])\.txt$")
_DATE = re.compile(
    r"(?<!\d)(?:\d{4}[-_.]\d\d[-_.]\d\d|\d\d\.\d\d\.\d{4}|\d{8}|\d{4}[-_]?\d\d)(?!\d)"
    r"|(?<![a-z])[a-z]{3}(?:\d\d|\d{4})(?!\d)",
    re.IGNORECASE,
)
_UNORDERED_DATE = re.compile(r"(?<!\d)(?<!\d[-_])\d\d([-_])\d\d\1\d{4}(?!\d)")


@cache
def compile_pattern(pattern: str) -> re.Pattern[str]:
    """`{product}_{expiry}_{type}.csv` as a regular expression; one with named groups as it is."""
    expression = pattern
    if "(?P<" not in pattern:
        pieces = re.split(r"(\{\w*\}|\*)", pattern)
        wildcards = {"*": "[^/]*?"} | {
            p: f"(?P<{p[1:-1]}>[^/]+?)" for p in pieces[1::2] if p != "*"
        }
        body = "".join(wildcards.get(piece, re.escape(piece)) for piece in pieces)
        expression = rf"(?:^|/){body}(?:\.[a-z]+)*$"
    try:
        compiled = re.compile(expression, re.IGNORECASE)
    except re.error:
        compiled = re.compile("")
    if not compiled.groupindex:
        raise ValueError("should name each field once, as in {product}_{expiry}_{type}.csv")
    for name in compiled.groupindex.keys() - {*PATH_FIELDS, "side"}:
        raise ValueError(f"{name} is not a field. {suggest(name, PATH_FIELDS)[:-1]}")
    return compiled


def stated_fields(path: str, pattern: str | None) -> dict[str, str]:
    """The fields in `key=value` folders, and those that `--path-pattern` finds."""
    fields: dict[str, str] = {}
    for key, value in re.findall(r"(?:^|/)([^/=]+)=([^/]*)(?=/)", path):
        value = unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "")
        fields |= {name: value for name in field_ranks(key) if name in PATH_FIELDS}
    if pattern and (match := compile_pattern(pattern).search(path)):
        fields |= {name.replace("side", "type"): text for name, text in match.groupdict("").items()}
    return fields


def script_month(path: str) -> Month | None:
    """The month of a file that is named as the R script's are: `2004/ODAX_200404.txt`."""
    match = _SCRIPT_LAYOUT.search(path)
    return Month(int(match[1]), int(match[2])) if match else None


def _dates_in(label: str) -> dict[date | Month, str]:
    texts = (text.replace("_", "-") for text in _DATE.findall(label))
    return {parsed: text for text in texts if (parsed := parse_date(text))}


def day_in(label: str) -> date | None:
    days = [found for found in _dates_in(label) if isinstance(found, date)]
    return days[0] if len(days) == 1 else None


def guessed_fields(label: str, lacking: Collection[str], titles: str = "") -> dict[str, str]:
    """Those of `date`, `expiry` and `type` that a file lacks and its path shows in one way only.

    A path's day may be that of the download, so it does not count against the file's `titles`.
    """
    fields = {}
    sides = {SIDES[each] for each in words(label) if each in SIDES} - {"F"}
    if "type" in lacking and len(sides) == 1:
        fields["type"] = sides.pop()
    found = {} if _UNORDERED_DATE.search(label) else _dates_in(label)
    days = [found[day] for day in sorted(each for each in found if isinstance(each, date))]
    months = [text for each, text in found.items() if isinstance(each, Month)]
    if "date" in lacking and "expiry" in lacking:
        if len(days) in (1, 2) and len(found) == 2:
            fields["date"], fields["expiry"] = days + months
    elif "date" in lacking and len(days) == 1:
        fields["date"] = days[0]
    elif "expiry" in lacking and len(found) == 1:
        fields["expiry"] = (days + months)[0]
    titled = {each for each in _dates_in(titles) if isinstance(each, date)}
    if "date" in fields and titled and titled.isdisjoint(found):
        del fields["date"]
    return fields
