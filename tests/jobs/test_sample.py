from pathlib import Path

import polars as pl
import pytest

import volcli
from tests.support.markets import SAMPLE, write
from volcli import VolcliError


def test_the_committed_sample_is_small_and_close_to_its_truth():
    """The oracle is the model's variance. The cut-off and the listed range cost a little."""
    assert sum(path.stat().st_size for path in SAMPLE.rglob("*")) < 5e6
    result = volcli.backfill("ODAX", 1999, 2004, data=SAMPLE)
    assert result.series["main"].count() == 1527
    assert result.summary["flags"].keys() == {"extrapolated"}
    assert (result.warnings, result.summary["sub_index_flags"]) == ([], {})
    truth = pl.read_parquet(SAMPLE / "ODAX_true_variance.parquet")
    both = result.expiries.filter(slot="2m").join(truth, on=["date", "expiry"])
    assert (both["value"] - 100 * both["true_variance"].sqrt()).abs().max() < 0.5
    assert (both["forward"] - both["forward_right"]).abs().max() < 0.11
    means = result.series.group_by(pl.col("date").dt.year()).agg(pl.col("main").mean())["main"]
    assert means.max() > 2 * means.min()


def test_layouts_agree_and_a_rerun_replaces_the_earlier_files():
    options = {"underlying": ["OSMI"], "years": 2004, "density": 0.3}
    volcli.sample("s", layout="thesis", seed=2, **options)
    other_seed = volcli.backfill("OSMI", data="s").series
    volcli.sample("s", **options)
    volcli.sample("t", layout="thesis", **options)
    first, second = (volcli.backfill("OSMI", data=folder).series for folder in "st")
    assert first.equals(second)
    assert not first.equals(other_seed)
    assert not first["flags"].str.contains("implied_rate").any()
    bars = pl.read_csv("s/OSMI_underlying.csv")
    assert bars.select((pl.col("low") <= pl.min_horizontal("open", "close")).all()).item()
    assert bars.select((pl.col("high") >= pl.max_horizontal("open", "close")).all()).item()


def test_a_folder_with_other_files_is_refused():
    write("mine/prices.csv", "x")
    with pytest.raises(VolcliError, match="holds other files"):
        volcli.sample("mine")
    assert [path.name for path in Path("mine").iterdir()] == ["prices.csv"]
