"""Dividing a plain text file by bytes, where the day changes."""

import csv
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import IO, NamedTuple

from volcli.inputs.parse.dates import CLOCK, parse_date
from volcli.inputs.tables.blob import MEBIBYTE
from volcli.inputs.tables.decoding import LINE_LIMIT
from volcli.inputs.tables.dialect import Dialect

# In these, a line feed is that byte and no other, and reading can begin after any.
DIVISIBLE_ENCODINGS = ("utf-8", "ascii", "iso8859-", "cp125", "cp437", "cp850", "mac-")

# A shuffled file hardly ever has so many lines of one day in a row.
_LINES_OF_A_DAY = 8

Day = tuple[object, ...] | None


class Span(NamedTuple):
    """Whole lines of a file: where their bytes start and stop, and the first one's number."""

    start: int
    stop: int
    line: int


def day_of(line: bytes, split: Dialect, date_columns: Sequence[int]) -> Day:
    """What tells a line's day from other days; None if it has none."""
    try:
        _, row = next(split.rows([line.decode(errors="replace").rstrip("\r\n")]))
        cells = [row[column] for column in date_columns]
    except (csv.Error, IndexError):
        return None
    if not any(map(str.isdigit, "".join(cells))):
        return None
    return tuple(parse_date(cell) or CLOCK.sub("", cell) for cell in cells)


def _next_day(stream: IO[bytes], within: range, day: Callable[[bytes], Day]) -> int | None:
    """Where a new day begins, if one does `within` these bytes and its lines lie together."""

    def day_after(offset: int) -> Day:
        stream.seek(offset)
        stream.readline(LINE_LIMIT)
        return day(stream.readline(LINE_LIMIT))

    first = day_after(within.start)
    place = bisect_left(within, True, key=lambda offset: day_after(offset) != first)
    if first is None or place == len(within):
        return None
    stream.seek(within[place])
    if not stream.readline(LINE_LIMIT).endswith(b"\n"):
        return None
    start = stream.tell()
    days = {day(stream.readline(LINE_LIMIT)) for _ in range(_LINES_OF_A_DAY)}
    return start if len(days) == 1 and None not in days else None


def _numbered(stream: IO[bytes], cuts: Sequence[int]) -> Iterator[tuple[int, int]]:
    """Each of the `cuts` that lies outside quotes, with the number of the line that it begins."""
    stream.seek(0)
    line = 1
    quotes = 0
    last = b""
    for cut in cuts:
        while chunk := stream.read(min(MEBIBYTE, cut - stream.tell())):
            line += chunk.count(b"\n") - (last == b"\r" and chunk.startswith(b"\n"))
            # Searching is far quicker than counting.
            if b"\r" in chunk:
                line += chunk.count(b"\r") - chunk.count(b"\r\n")
            if b'"' in chunk:
                quotes += chunk.count(b'"')
            last = chunk[-1:]
        if quotes % 2 == 0:
            yield cut, line


def day_spans(stream: IO[bytes], size: int, count: int, day: Callable[[bytes], Day]) -> list[Span]:
    """Divide `size` bytes into at most `count` spans, of about equal length and whole days."""
    marks = [size * number // count for number in range(1, count + 1)]
    cuts = {_next_day(stream, range(*each), day) for each in pairwise(marks)}
    starts = [(0, 1), *_numbered(stream, sorted(filter(None, cuts)))]
    return [Span(start, stop, line) for (start, line), (stop, _) in pairwise([*starts, (size, 0)])]
