from datetime import date
from statistics import mean, stdev

import polars as pl
import pytest

import volcli
from tests.support.markets import chain, weekdays, write
from volcli import VolcliError
from volcli.inputs.tables.text import TextTable

DAYS = weekdays(date(2012, 2, 6), 5)
PRICES = chain(DAYS, strikes=range(4800, 8801, 50))


def test_each_setting_equals_its_own_backfill_exactly():
    vary = {"expiry_time": "12:00,13:00", "k0": ["below", "nearest"]}
    result = volcli.sweep(
        "ODAX", data=PRICES, cutoff="0.1:0.5:0.2", target_days=[30, 45], vary=vary
    )
    keys = ["cutoff", "target_days", "expiry_time", "k0"]
    groups = result.sweep.partition_by(keys, as_dict=True, include_key=False)
    assert len(groups) == 3 * 2 * 2 * 2
    for values, series in groups.items():
        own = volcli.backfill("ODAX", data=PRICES, set=dict(zip(keys, values, strict=True)))
        assert series.equals(own.series)


def test_ranges_are_exact_in_decimal_and_include_both_ends():
    assert (PRICES["put"] == 0.3).any()
    statistics = volcli.sweep("ODAX", data=PRICES, cutoff="0.1:1.0:0.1").statistics
    assert statistics["cutoff"].to_list() == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0]
    just_below = volcli.sweep("ODAX", data=PRICES, cutoff=0.29).statistics
    assert statistics["mean_strikes"][2] == just_below["mean_strikes"][0]


def test_statistics_against_a_baseline_outside_the_grid():
    """The oracle is the statistics module over two backfills."""
    result = volcli.sweep("ODAX", data=PRICES, cutoff=[5, 500])
    base, high = (volcli.backfill("ODAX", data=PRICES, cutoff=c).series["main"] for c in (0.5, 5))
    row, lost, baseline = result.statistics.to_dicts()
    for name, values in (("difference", high - base), ("relative", 100 * (high / base - 1))):
        measured = [row[f"{measure}_{name}"] for measure in ("mean", "std", "largest")]
        assert measured == pytest.approx([mean(values), stdev(values), max(values, key=abs)])
    assert row["volatility_of_volatility"] == pytest.approx(
        stdev(high.log().diff()[1:]) * 100 * 252**0.5
    )
    assert (lost["days_lost"], baseline["cutoff"], baseline["is_baseline"]) == (5, 0.5, True)
    assert set(result.sweep["cutoff"]) == {5, 500}


def test_the_files_are_read_once(monkeypatch):
    write("data/a.csv", PRICES)
    reads, bodies = [], TextTable.bodies
    monkeypatch.setattr(TextTable, "bodies", lambda table: reads.append(1) or bodies(table))
    volcli.sweep("ODAX", cutoff="0.1:1:0.1", target_days="30,45")
    assert len(reads) == 1


def test_stored_days_stay_beside_the_same_settings_only():
    options = {"data": PRICES, "out": "out", "cutoff": "0.1,0.5"}
    volcli.sweep("ODAX", DAYS[0], **options)
    volcli.sweep("ODAX", DAYS[1], **options)
    assert (
        pl.read_parquet("out/ODAX.sweep.parquet")["date"].to_list() == [DAYS[0]] * 2 + [DAYS[1]] * 2
    )
    with pytest.raises(VolcliError, match="other settings"):
        volcli.sweep("ODAX", DAYS[1], **options | {"cutoff": "0.2,0.5"})


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("", "nothing to sweep"),
        ("--cutoff 0:1:1e-30", "at most 500"),
        ("--cutoff 0.01:1:0.01 --target-days 1:100:1", "10,000 settings"),
        ("--cutoff 1:0.1:0.1", "rising range"),
        ("--cutoff 0.1:1:0", "rising range"),
        ("--cutoff 0.1:inf:1", "at most 500"),
        ("--cutoff 0.1,x", 'cutoff is "x"'),
        ("--vary cutof=1,2", "Did you mean cutoff?"),
    ],
)
def test_an_absurd_grid_is_refused_before_any_file_is_read(cli, line, said):
    assert said in cli(f"sweep -u ODAX --data nowhere {line}", code=2).stderr


def test_methods_and_cycles_can_be_varied():
    vary = {"method": "sum,smooth", "cycle": "[3,3,2],[2,2]"}
    frame = volcli.sweep("ODAX", data=PRICES, rate=2, vary=vary).sweep
    own = volcli.backfill("ODAX", data=PRICES, rate=2, set={"method": "smooth", "cycle": [2, 2]})
    assert frame.filter(method="smooth", cycle="2/2")["main"].equals(own.series["main"])
