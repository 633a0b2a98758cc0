"""The public library: its signatures, its types, and the frames that it takes."""

import inspect
import re
import subprocess
import sys
from pathlib import Path
from typing import get_type_hints

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import volcli
from tests.support.markets import DAY, ROOT, chain, long, weekdays, write
from volcli.settings.options import COMMANDS

# The arguments that are no options.
OWN = {
    "explain": {"day"},
    "compare": {"file"},
    "report": {"names"},
    "inspect": {"paths"},
    "sample": {"folder"},
    "simulate": {"study"},
    "optimize": {"portfolio"},
}


def function_of(command):
    return getattr(volcli, "make_report" if command == "report" else command)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_function_takes_its_commands_options_and_explains_each(command):
    function = function_of(command)
    parameters = inspect.signature(function).parameters
    expected = {*COMMANDS[command], "config", *OWN.get(command, ())}
    assert {name.rstrip("_") for name in parameters} == expected
    explained = ", ".join(re.findall(r"^    ([\w, ]+):", inspect.getdoc(function), re.MULTILINE))
    assert set(explained.split(", ")) == set(parameters)
    hints = get_type_hints(function)
    assert hints.keys() == {*parameters, "return"}
    assert issubclass(hints["return"], volcli.Result)
    assert hints["return"].__name__ in volcli.__all__
    # None leaves an option to the config file and the option table.
    assert all(p.default is None for p in parameters.values() if p.kind is p.KEYWORD_ONLY)


def test_mypy_rejects_a_misspelt_keyword_attribute_or_function(monkeypatch):
    program = """import volcli
volcli.backfill("ODAX", 1999, "2004-04", cutoff=0.3, data=["a"], tenors=[60]).series.height
volcli.backfill("ODAX", cutof=0.3)
volcli.backfill("ODAX").seriez
volcli.backfil("ODAX")
volcli.update("ODAX", rate="three")
"""
    line = [sys.executable, "-m", "mypy", "--strict", write("use.py", program).absolute()]
    monkeypatch.chdir(ROOT)
    report = subprocess.run(line, capture_output=True, text=True).stdout
    assert re.findall(r"use.py:(\d): error", report) == ["3", "4", "5", "6"], report


def test_a_misspelt_keyword_is_a_volcli_error_that_offers_the_right_one():
    with pytest.raises(volcli.VolcliError, match="Did you mean cutoff"):
        volcli.backfill("ODAX", cutof=0.3)


def test_a_keyword_may_end_in_an_underscore():
    result = volcli.backfill("ODAX", data=chain(), set_={"cutoff": 0.3})
    assert result.summary["rules"]["cutoff"] == 0.3


def test_frames_are_attributes_of_any_result():
    result = volcli.backfill("ODAX", data=chain())
    assert all(getattr(result, name) is frame for name, frame in result.frames.items())
    assert result.frames.keys() == get_type_hints(type(result)).keys() - vars(result).keys()
    assert result.frames.keys() <= set(dir(result))
    assert volcli.Result({"mine": result.series}, {}).mine is result.series
    assert result.series.to_pandas().shape == result.series.shape


@pytest.mark.parametrize(
    "convert",
    [
        pl.DataFrame.lazy,
        pl.DataFrame.to_arrow,
        lambda frame: frame.to_arrow().to_reader(),
        lambda frame: pa.RecordBatch.from_pylist(frame.to_dicts()),
        pl.DataFrame.to_pandas,
        lambda frame: frame.to_pandas().set_index("date"),
        lambda frame: frame.to_pandas().set_index("date", drop=False),
        lambda frame: frame.to_pandas().sample(frac=1, random_state=1),
        lambda frame: pd.DataFrame(frame.to_dicts()),
    ],
)
def test_pandas_and_arrow_frames_go_wherever_polars_frames_do(convert):
    days = weekdays(DAY, 4)
    prices = long(chain(days))
    rates = pl.DataFrame({"date": days, "1M": 2.0})
    expected = volcli.backfill("ODAX", data=prices, rates=rates).series
    result = volcli.backfill("ODAX", data=convert(prices), rates=convert(rates), out="out")
    assert result.series.equals(expected)
    published = convert(expected.select("date", "main"))
    assert volcli.compare("ODAX", published).compare["difference"].to_list() == [0] * 4
    bars = convert(pl.DataFrame({"date": days, "close": [100.0, 101, 99, 100]}))
    found = volcli.realized("ODAX", prices=bars, implied=convert(expected["date", "main"]))
    assert found.realized["implied"].to_list() == expected["main"].to_list()


def test_a_bad_cell_in_a_pandas_frame_is_named():
    frame = chain().to_pandas().astype({"call": object})
    frame.loc[2, "call"] = "12,4O"
    with pytest.raises(volcli.VolcliError, match='row 3: call is "12,4O"'):
        volcli.backfill("ODAX", data=frame)


def test_a_config_alone_writes_nothing():
    write("project/data/day.csv", chain())
    config = write("project/x.toml", "rate = 2")
    assert volcli.backfill("ODAX", config=config).files == []
    assert not list(Path().rglob("out"))
    assert Path("project/out/ODAX.parquet") in volcli.update("ODAX", config=config).files
    write(config, 'out = "named"')
    assert Path("project/named/ODAX.parquet") in volcli.backfill("ODAX", config=config).files


def test_the_shell_completes_commands_and_flags():
    def offered(*words):
        asking = {"COMP_WORDS": " ".join(words), "COMP_CWORD": str(len(words) - 1)}
        environment = {"_VOLCLI_COMPLETE": "complete_bash", **asking}
        line = [sys.executable, "-m", "volcli"]
        return subprocess.run(line, env=environment, capture_output=True, text=True).stdout.split()

    assert offered("volcli", "back") == ["backfill"]
    assert offered("volcli", "backfill", "--cu") == ["--cutoff"]
