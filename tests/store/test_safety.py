"""Stored files under kills, full disks, rivals and damage."""

import json
import shutil
import signal
import subprocess
from datetime import date
from pathlib import Path

import polars as pl
import pytest

import volcli
from tests.support.markets import ROOT, chain, snapshot, weekdays, write
from tests.support.processes import finish, start
from volcli import VolcliError
from volcli.store.folder import locked

DAYS = weekdays(date(2012, 2, 6), 3)
KILL = """
import os
calls, real = [], os.{function}
def dying(*arguments):
    calls.append(1)
    if len(calls) == {call}:
        os.kill(os.getpid(), {signal})
    return real(*arguments)
os.{function} = dying
"""


@pytest.fixture(autouse=True)
def two_days_stored_and_one_new():
    write("data/old.csv", chain(DAYS[:2]))
    volcli.backfill("ODAX", out="out")
    Path("data/old.csv").unlink()
    write("data/new.csv", chain(DAYS[2:]))


def assert_mended():
    volcli.update("ODAX")
    fresh = volcli.backfill("ODAX", data=chain(DAYS))
    assert pl.read_parquet("out/ODAX.parquet").equals(fresh.series)
    assert pl.read_parquet("out/ODAX.expiries.parquet").equals(fresh.expiries)
    assert f"to {DAYS[-1]}" in Path("out/ODAX.html").read_text()
    assert not list(Path("out").glob("*.tmp"))


@pytest.mark.parametrize(
    ("function", "call", "sent"),
    [
        ("fsync", 1, signal.SIGKILL),
        ("fsync", 3, signal.SIGTERM),
        ("replace", 1, signal.SIGKILL),
        ("replace", 2, signal.SIGKILL),
        ("replace", 3, signal.SIGTERM),
        ("replace", 2, signal.SIGINT),
    ],
)
def test_a_kill_leaves_whole_files_and_the_next_run_mends_them(function, call, sent):
    prelude = KILL.format(function=function, call=call, signal=int(sent))
    code, _, error = finish(start("update -u ODAX", prelude))
    assert code in (-sent, 130)
    assert "Traceback" not in error
    assert pl.read_parquet("out/ODAX.parquet").height in (2, 3)
    assert pl.read_parquet("out/ODAX.expiries.parquet").height in (16, 24)
    assert Path("out/ODAX.html").read_text().endswith("</html>")
    assert_mended()


def test_a_write_that_runs_out_of_room_changes_nothing():
    before = snapshot()
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6))"
    code, _, error = finish(start("update -u ODAX", limit))
    assert (code, snapshot()) == (1, before)
    assert "Cannot write to out/ODAX.html" in error
    assert not list(Path("out").glob("*.tmp"))
    assert_mended()


def test_a_second_writer_exits_75_or_waits():
    with locked(Path("out"), "ODAX"):
        waiting = start("update -u ODAX --wait --quiet")
        code, _, error = finish(start("update -u ODAX"))
        assert (code, "--wait" in error) == (75, True)
        with pytest.raises(subprocess.TimeoutExpired):
            waiting.wait(1)
    assert finish(waiting) == (0, "", "")
    assert pl.read_parquet("out/ODAX.parquet").height == 3


def rewrite(path, change=lambda frame: frame, **fields):
    record = json.loads(pl.read_parquet_metadata(path)["volcli"]) | fields
    change(pl.read_parquet(path.read_bytes())).write_parquet(
        path, metadata={"volcli": json.dumps(record)}
    )


@pytest.mark.parametrize("name", ["ODAX.parquet", "ODAX.expiries.parquet"])
@pytest.mark.parametrize(
    ("harm", "said"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-99]), "damaged"),
        (lambda path: write(path, chain()), "not written by volcli"),
        (
            lambda path: rewrite(path, lambda frame: frame.with_columns(pl.col(pl.Float64) + 1)),
            "checksum",
        ),
        (lambda path: rewrite(path, format_version=99), "format version 99"),
    ],
)
def test_a_damaged_or_newer_file_is_refused_until_overwrite(name, harm, said):
    harm(Path("out", name))
    before = snapshot()
    for job in (volcli.update, volcli.backfill):
        with pytest.raises(VolcliError, match=f"{said}.*--overwrite"):
            job("ODAX", out="out")
    assert snapshot() == before
    assert volcli.update("ODAX", overwrite=True).series.height == 1


def test_a_deleted_series_is_rebuilt_but_days_are_not_lost_with_the_expiries():
    Path("out/ODAX.parquet").unlink()
    assert_mended()
    Path("out/ODAX.expiries.parquet").unlink()
    with pytest.raises(VolcliError, match="would be lost"):
        volcli.update("ODAX")


def test_format_version_1_opens_whole_and_takes_new_days():
    shutil.copytree(ROOT / "tests/fixtures/format-1", "kept")
    stored = pl.read_parquet("kept/ODAX.parquet")
    write("later/SYNTHETIC", "")
    write("later/a.csv", chain())
    series = volcli.update("ODAX", out="kept", data="later").series
    assert series.height == stored.height + 1
    assert series.select(stored.columns).head(stored.height).equals(stored)
