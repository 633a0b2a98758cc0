"""The settings of a sweep: lists and ranges of rule values, in every combination."""

import re
from collections.abc import Mapping
from decimal import Decimal, DecimalException
from itertools import product
from math import prod
from typing import Any

from volcli.errors import UsageError, quoted
from volcli.index.rules import Rules

SETTINGS_LIMIT = 500

# A range, also as people misspell it: 0.1-1.0, 0.1..1.0, 0.1 to 1.0.
_RANGE = r":|\.\.|[\d.]\s*(-|–|to)\s*[\d.]"
_SEVERAL = f",|{_RANGE}"


def _is_numeric(key: str) -> bool:
    return Rules.model_fields[key].annotation in (int, float)


def is_several(key: str, value: Any) -> bool:
    return _is_numeric(key) and (
        isinstance(value, list | tuple | range) or bool(re.search(_SEVERAL, str(value)))
    )


def _too_many(count: object) -> UsageError:
    return UsageError(
        f"That makes {count} settings, and a sweep takes at most {SETTINGS_LIMIT}. "
        "Take larger steps, or fewer rules at once."
    )


def _range(key: str, text: str) -> list[Any]:
    """Both ends count, and steps are decimal: the third of 0.1:1:0.1 is 0.3 and no more."""
    try:
        first, last, step = map(Decimal, text.split(":"))
        count = (last - first) / step + 1
        if step < 0 or count < 1:
            raise ValueError
    except (ValueError, DecimalException):
        raise UsageError(
            f"{key} is {quoted(text)}. Write a rising range as FIRST:LAST:STEP, like 0.1:1.0:0.1, "
            f"or a list like 0.1,0.5,1."
        ) from None
    if count > SETTINGS_LIMIT:
        raise _too_many(f"{count:,.0f}" if count < 10**12 else "countless")
    return [str(each) for each in (*(first + i * step for i in range(int(count))), last)]


def _values(key: str, stated: Any) -> list[Any]:
    is_listed = isinstance(stated, list | tuple | range)
    listed = stated if is_listed else re.split(r",(?![^\[]*\])", str(stated))
    if len(listed) > SETTINGS_LIMIT:
        raise _too_many(f"{len(listed):,}")
    ranges = (
        _range(key, str(e)) if _is_numeric(key) and re.search(_RANGE, str(e)) else [e]
        for e in listed
    )
    return [value.strip() if isinstance(value, str) else value for each in ranges for value in each]


def settings_of(baseline: Rules, axes: Mapping[str, Any]) -> list[Rules]:
    checked = {
        key: list(
            dict.fromkeys(getattr(baseline.changed({key: v}, ""), key) for v in _values(key, each))
        )
        for key, each in axes.items()
    }
    if (count := prod(map(len, checked.values()))) > SETTINGS_LIMIT:
        raise _too_many(f"{count:,}")
    if not count:
        raise UsageError("A swept rule has no values. Give it a list or a range.")
    return [
        baseline.changed(dict(zip(checked, values, strict=True)))
        for values in product(*checked.values())
    ]
