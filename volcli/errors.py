"""The errors that users see, and the wording that their messages share."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any


class VolcliError(Exception):
    """A problem with input or output. The message names the place and the fix."""

    exit_code = 1

    def __init__(self, *args: object, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(*args)
        self.options = dict(options or {})
        """The keywords that the message advises adding, if their values are known."""


class UsageError(VolcliError):
    """An option, rule or config key that cannot be used."""

    exit_code = 2


class LockedError(VolcliError):
    """Another run is writing the same result."""

    exit_code = 75


class PartlyWrittenError(VolcliError):
    """Some of a result's files were replaced, and could not be put back."""


def as_flags(options: Mapping[str, Any]) -> str:
    """Write keywords as the flags that say the same, ready to paste into a shell."""
    parts = []
    for key, value in options.items():
        flag = "--" + key.replace("_", "-")
        if isinstance(value, Mapping):
            value = [f"{name}={text}" for name, text in value.items()]
        for each in value if isinstance(value, list) else [value]:
            parts += [flag] if each is True else [flag, shlex.quote(str(each))]
    return " ".join(parts)


def advising(before: str, after: str = ".", **options: Any) -> VolcliError:
    """Make an error that advises `options`, with their flags between `before` and `after`."""
    return VolcliError(f"{before} {as_flags(options)}{after}", options=options)


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the closest choice, or else all of them."""
    by_case = {choice.lower(): choice for choice in choices}
    close = get_close_matches(word.lower(), by_case, n=1, cutoff=0.7)
    if close:
        return f"Did you mean {by_case[close[0]]}?"
    return f"Choose from {', '.join(by_case.values())}."


def quoted(value: object) -> str:
    """A user's value for a message, cut short if it is long."""
    text = str(value)
    return f'"{text if len(text) <= 60 else text[:57] + "..."}"'


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def abridged(items: Sequence[object], most: int) -> str:
    return ", ".join(map(str, items[:most])) + (", ..." if len(items) > most else "")


def install_extra(extra: str) -> str:
    return f'Install the extra with: pip install ".[{extra}]" in volcli\'s folder.'


def day_spans(days: Sequence[object]) -> str:
    """A few days in full, and of many the first and the last."""
    return abridged(days, 5) if len(days) <= 5 else f"{abridged(days, 3)} to {days[-1]}"
