"""Real files against published figures, and against the R script's own output."""

from datetime import date
from pathlib import Path

import polars as pl
import pytest

import volcli


def test_vstoxx_is_within_five_hundredths_of_the_published_index(real):
    series = volcli.backfill(
        "OESX", data=real / "oesx-2014", rates=real / "rates/euribor.csv"
    ).series
    published = pl.read_csv(real / "published/vstoxx.txt", separator=";")
    published = published.select(date=pl.col("Date").str.to_date("%d.%m.%Y"), value="Indexvalue")
    errors = series.join(published, on="date").select((pl.col("main") - pl.col("value")).abs())
    assert errors["main"].count() == 20
    assert errors["main"].mean() < 0.05


def test_odax_2012_matches_a_plain_implementation_and_the_futures(real):
    slots = volcli.backfill(
        "ODAX", data=real / "odax-2012", rates=real / "rates/euribor.csv"
    ).expiries
    slots = slots.filter(pl.col("slot").is_in(["2m", "6m", "9m"]))
    assert slots["value"].to_list() == pytest.approx([26.74, 27.50, 28.56], abs=0.005)
    assert slots["forward"].to_list() == pytest.approx([6697.5, 6710.7, 6718.6], abs=0.05)
    assert slots["forward"].to_list() == pytest.approx([6697.5, 6711.0, 6719.5], abs=1)


def test_odax_1997_flags_the_new_series_as_truncated(real):
    """The values are those of a plain implementation of the method."""
    slots = volcli.backfill("ODAX", "1997-01-20", data=real / "odax-1997", rate=3.1).expiries
    assert slots["value"][1:4].to_list() == pytest.approx([16.32, 11.84, 15.97], abs=0.005)
    assert slots["strikes", "flags"].row(2) == (9, "truncated")


def test_eurex_web_tables_with_side_and_expiry_in_their_names(real):
    """The values are those of a plain implementation of the method."""
    row = volcli.backfill("ODAX", data=real / "odax-web-2023", rate=2.4).expiries.row(0, named=True)
    assert row["value"] == pytest.approx(27.28, abs=0.005)
    assert row["forward"] == pytest.approx(15224.0, abs=0.05)


@pytest.mark.parametrize("name", ["VDAX.txt", "VDAX_Data.txt"])
def test_thesis_rules_reproduce_the_r_script(real, cli, name):
    cli("backfill -u ODAX --rules thesis-script --format thesis --data", real / "thesis-layout")
    ours = Path("out", name).read_text().splitlines()
    theirs = (real / "thesis-layout-expected" / name).read_text().splitlines()
    for mine, expected in zip(map(str.split, ours), map(str.split, theirs), strict=True):
        if len(expected) == 13 and int(expected[12]) < 2:
            mine, expected = ([*row[:3], row[11]] for row in (mine, expected))
        for value, wanted in zip(mine, expected, strict=True):
            if wanted in ("NA", "NaN") or len(expected) == 1:
                assert value == wanted.replace("NaN", "NA")
            else:
                assert float(value) == pytest.approx(float(wanted), abs=1e-8)


@pytest.mark.parametrize(
    ("name", "kind", "first", "values"),
    [
        ("rates/euribor.csv", "rates", date(1998, 12, 30), 28880),
        ("rates/eonia.csv", "rates", date(1999, 1, 4), 5890),
        ("rates/rate-1m.csv", "rates", date(2010, 1, 4), 4244),
        ("rates/hist_EURIBOR_2018.csv", "rates", date(2018, 1, 2), 1983),
        ("rates/us-treasury.csv", "rates", date(2004, 1, 2), 43805),
        ("published/vstoxx-subindices.txt", "published index", date(1999, 1, 4), 36084),
        ("published/vstoxx.txt", "published index", date(1999, 1, 4), 7000),
        ("published/vsmi.csv", "published index", date(1999, 1, 4), 5391),
        ("published/vdax-old.csv", "published index", date(2006, 1, 3), 2476),
        ("published/vix.csv", "published index", date(1990, 1, 2), 9235),
        ("prices/dax.csv", "underlying prices", date(1990, 11, 26), 6319),
        ("prices/eurostoxx-spanish.csv", "underlying prices", date(2011, 8, 15), 3394),
        ("prices/stoxx-indices.txt", "underlying prices", date(1986, 12, 31), 7208),
    ],
)
def test_every_value_of_a_real_table_is_read(real, name, kind, first, values):
    """The counts are of the numeric cells in each file's series."""
    column = {"close": "SX5E"} if "indices.txt" in name and "prices" in name else {}
    row = volcli.inspect(real / name, column=column).tables.row(0, named=True)
    assert (row["kind"], row["first"], row["values"], row["problems"]) == (kind, first, values, [])


def test_a_folder_of_rates_gives_the_curve_of_its_euro_files(real):
    names = ["eonia.csv", "euribor.csv", "hist_EURIBOR_2018.csv", "rate-1m.csv"]
    run = lambda rates: volcli.backfill("OESX", data=real / "oesx-2014", rates=rates)  # noqa: E731
    assert run(real / "rates").expiries.equals(run([real / "rates" / n for n in names]).expiries)
