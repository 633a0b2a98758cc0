"""What an operator does to a history, and what must hold afterwards."""

import re
import shlex
from pathlib import Path

import polars as pl
import pytest

from tests.support.markets import write


def cut(path, share):
    lines = Path(path).read_text().splitlines(keepends=True)
    write(path, "".join(lines[: int(len(lines) * share)]))


def advised(said):
    """The distinct commands that a run's messages advise, but for a look at a day."""
    lines = dict.fromkeys(re.findall(r": volcli ((?!explain).*)", said))
    return [shlex.split(line) for line in lines]


def values(series):
    """Each stored value by its day and column."""
    rows = series.select("date", "main", "^sub_.*$").unpivot(index="date").drop_nulls().rows()
    return {(day, name): value for day, name, value in rows}


def assert_log_replays(stem="out/ODAX"):
    """Each revision starts where the one before it ended, and the last ends at the series."""
    path = Path(f"{stem}.revisions.parquet")
    latest = {}
    for _, day, name, old, new, _ in pl.read_parquet(path).rows() if path.exists() else ():
        assert latest.get((day, name), old) == pytest.approx(old, abs=1e-9), (day, name)
        latest[day, name] = new
    now = values(pl.read_parquet(f"{stem}.parquet"))
    assert latest == pytest.approx({key: now.get(key) for key in latest}, abs=1e-9)
