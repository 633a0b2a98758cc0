"""The words and codes by which rate files name their tenors and currencies."""

import re
from functools import lru_cache

from volcli.inputs.parse.vendors import RATE_CODES
from volcli.inputs.parse.vocabulary import fold_case_and_accents, word, words

_TENOR = re.compile(
    r"(?<![\d.])(\d{1,3}(?:\.\d)?) ?(?:(d|days?|tage?)|(w|wks?|weeks?|wochen?)"
    r"|(md?|mos?|mths?|months?|monate?)|(y|yrs?|years?|j|jahre?))\b"
)
_CHINESE_TENORS = {
    "隔夜": " overnight ",
    "天": "d ",
    "周": "w ",
    "个月": "m ",
    "月": "m ",
    "年": "y ",
}
_UNIT_DAYS = {"d": 1, "w": 7, "m": 30, "y": 360}
_NUMBERS = {"one": 1, "two": 2, "three": 3, "four": 4, "five": 5, "six": 6, "nine": 9, "twelve": 12}
_NUMBER_WORDS = re.compile(rf"\b({'|'.join(_NUMBERS)})\b")
_OVERNIGHT = re.compile(r"\b(on|o n|overnight|eonia|estr|ester|saron|sofr|sonia|tagesgeld)\b")
_CURRENCIES = {
    "EUR": "eur euro euribor eonia estr ester rex fibor",
    "USD": "usd us dollar treasury treasuries tbill sofr dgs fed",
    "CHF": "chf swiss franc franken saron",
    "GBP": "gbp sterling sonia gilt",
    "CNY": "cny rmb shibor",
    "JPY": "jpy yen tibor tonar",
}
_RATE_WORDS = frozenset(
    f"""{" ".join(_CURRENCIES.values())} rate rates interest zins zinsen zinssatz satz libor yield
    yields fixing fixings swap ois deposit depo bill curve r ir pct percent prozent in p a
    """.split()
)


def _spaced(text: str) -> str:
    for chinese, unit in _CHINESE_TENORS.items():
        text = text.replace(chinese, unit)
    return re.sub(r"[^a-z\d.]+", " ", fold_case_and_accents(text)).strip()


@lru_cache(maxsize=4096)
def rate_code(text: str) -> tuple[str, float] | None:
    """The currency and the tenor in days, if a name holds a publisher's code for a rate."""
    spaced = re.sub(r"[\W_]+", " ", fold_case_and_accents(text))
    for pattern, (money, days) in RATE_CODES.items():
        if match := re.search(rf"\b(?:{pattern})\b", spaced):
            parts = match.groupdict()
            unit = parts.get("unit") or ("y" if "years" in parts else "m")
            count = parts.get("count") or parts.get("years") or parts.get("months") or 0
            return money or parts["currency"].upper(), float(days or int(count) * _UNIT_DAYS[unit])
    return None


def unit_first_tenor(text: str) -> float | None:
    """The days of a tenor such as w1 or M12.

    Alone these may as well be futures, so they need a context.
    """
    match = re.fullmatch(r"([dwmy])(\d{1,2})", word(text))
    return float(int(match[2]) * _UNIT_DAYS[match[1]]) or None if match else None


@lru_cache(maxsize=4096)
def tenor_days(text: str) -> float | None:
    """The tenor inside a name, in days: overnight 1, a week 7, a month 30, a year 360."""
    if code := rate_code(text):
        return code[1]
    spaced = _NUMBER_WORDS.sub(lambda match: str(_NUMBERS[match[0]]), _spaced(text))
    if match := _TENOR.search(spaced):
        length = next(days for unit, days in enumerate((1, 7, 30, 360), 2) if match[unit])
        return float(match[1]) * length or None
    if spaced == "sw":
        return 7.0
    overnight = _OVERNIGHT.search(spaced)
    # "on" is also English, as in "fixed on".
    if overnight and (overnight[1] != "on" or names_only_a_rate(text)):
        return 1.0
    return None


def names_only_a_rate(text: str) -> bool:
    """Whether a name holds nothing but a tenor and words for rates, unlike "Sub-Index 1M"."""
    if rate_code(text) or {"yield", "treasury", "coupon", "discount"}.intersection(words(text)):
        return True
    return set(words(_OVERNIGHT.sub(" ", _TENOR.sub(" ", _spaced(text))))) <= _RATE_WORDS | {"sw"}


def speaks_of_rates(text: str) -> bool:
    known = _RATE_WORDS.intersection(words(text))
    return any(len(each) > 2 for each in known) or rate_code(text) is not None


def currency(text: str) -> str | None:
    """The one currency that a name shows."""
    if code := rate_code(text):
        return code[0]
    found = set(words(text))
    shown = [code for code, names in _CURRENCIES.items() if found.intersection(names.split())]
    return shown[0] if len(shown) == 1 else None
