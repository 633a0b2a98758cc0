"""Bad bars. The right figures are those of the same bars without the fault, as the cases state."""

from datetime import date

import polars as pl
import pytest

import volcli
from tests.support.markets import CASES, weekdays, write

BARS = CASES / "underlying"
ESTIMATES = ("close_close", "parkinson", "garman_klass", "yang_zhang")
RIGHT = (15.0013, 13.6151, 13.7674, 16.7541)
day, opening, high, low, close = map(pl.col, ("date", "open", "high", "low", "close"))


def run(prices, product="ODAX", **options):
    return volcli.realized(
        product, prices=prices, implied=BARS / "index.csv", no_garch=True, **options
    )


def last(result):
    return tuple(each and round(each, 4) for each in result.realized.select(ESTIMATES).row(-1))


def whole():
    bars = pl.read_csv(BARS / "utc-midnight.csv", try_parse_dates=True)
    return bars.with_columns(day.dt.convert_time_zone("Europe/Berlin").dt.date())


@pytest.mark.parametrize("options", [{}, {"column": {"close": "Close"}}])
@pytest.mark.parametrize("name", ["utc-midnight", "two-tickers"])
def test_whole_bars_in_awkward_files(name, options):
    result = run(BARS / f"{name}.csv", **options)
    assert (last(result), result.warnings) == (RIGHT, [])
    assert result.realized["date"][-1] == date(2024, 3, 4)


def test_rows_without_their_volume_are_read():
    assert run(BARS / "volume-left-off.csv", "SPX").realized["parkinson"].count()


def test_one_bar_at_a_hundredth_is_left_out():
    result = run(BARS / "one-bar-a-hundredth.csv")
    slip = pl.read_csv(BARS / "one-bar-a-hundredth.csv").filter(close < 100)["date"].item()
    assert slip in result.warnings[0]
    without = run(pl.read_csv(BARS / "one-bar-a-hundredth.csv").filter(close > 100))
    assert result.realized.equals(without.realized)


def test_missing_days_share_their_return():
    result = run(BARS / "four-days-missing.csv")
    assert last(result)[0] == 14.2565
    assert "lacks trading days" in result.warnings[0]


@pytest.mark.parametrize(
    ("prices", "kept", "said"),
    [
        (lambda: BARS / "closes-only.csv", 1, "no range at all"),
        (lambda: BARS / "open-is-close.csv", 2, "copied from the day's close"),
        (lambda: whole().with_columns(open=close.shift()), 2, "an open"),
        (lambda: whole().with_columns(pl.col("open", "high", "low") * 0.99), 1, "adjusted"),
        (
            lambda: whole().with_columns(
                high=pl.max_horizontal(opening, close), low=pl.min_horizontal(opening, close)
            ),
            1,
            "only that of the open",
        ),
        (
            lambda: whole().with_columns(
                low=pl.when(day == day.max()).then(low / 100).otherwise(low)
            ),
            1,
            "cannot be",
        ),
    ],
)
def test_an_estimate_whose_inputs_are_not_real_is_null(prices, kept, said):
    result = run(prices())
    assert last(result) == (*RIGHT[:kept], *[None] * (4 - kept))
    assert said in result.warnings[0]


@pytest.mark.parametrize("place", [30, 43])
def test_a_crash_stays(place):
    """As large as that of 19 October 1987, in the middle of the file and on its last day."""
    factor = (
        pl.when(pl.int_range(pl.len()) >= min(place, whole().height - 1)).then(0.77).otherwise(1)
    )
    result = run(whole().with_columns(pl.exclude("date") * factor))
    assert (result.warnings, last(result)[0] > 80) == ([], True)


def test_a_weeks_holiday_is_no_hole():
    config = write("a.toml", '[products.X]\nexpiry_time = "15:00"\ncalendar = "XSHG"')
    days = [
        each
        for each in weekdays(date(2023, 1, 3), 40)
        if not date(2023, 1, 23) <= each <= date(2023, 1, 27)
    ]
    result = run(whole().head(len(days)).with_columns(date=pl.Series(days)), "X", config=config)
    assert (result.warnings, result.realized["close_close"].count()) == ([], len(days) - 21)


def test_a_lone_column_is_not_taken_for_the_underlying():
    closes = whole().select(day, close)
    for name in ("DTB3.csv", "DGS1.csv"):
        write(f"data/{name}", (CASES / "files" / name).read_bytes())
    write("data/series.csv", closes.rename({"close": "XYZ"}))
    for prices in (None, "data/series.csv", "data/DTB3.csv"):
        with pytest.raises(volcli.VolcliError, match=r"Nothing says|does not look like"):
            run(prices)
    assert last(run("data/series.csv", column={"close": "XYZ"}))[0] == RIGHT[0]
    write("data/more.csv", closes.rename({"close": "DAX"}))
    assert last(run(None))[0] == RIGHT[0]


def test_polish_headers():
    bars = whole()
    bars.columns = ["Data", "Otwarcie", "Najwyższy", "Najniższy", "Zamknięcie"]
    assert last(run(write("a.csv", bars))) == RIGHT


@pytest.mark.parametrize(
    ("name", "days"), [("vdax-old.csv", 45), ("VIX3M.csv", 93), ("vdax-new.csv", 30)]
)
def test_a_published_index_is_judged_at_its_own_horizon(name, days):
    index = write(name, whole().select(day, close=20.0))
    result = volcli.realized("ODAX", prices=whole(), implied=index, no_garch=True)
    assert (result.summary["horizon_days"], result.realized["implied"][0]) == (days, 20)


def test_the_early_dax_has_no_range_estimate_far_below_its_closes(real):
    result = volcli.realized("ODAX", prices=real / "prices/dax.csv", no_garch=True)
    low = result.realized.filter(pl.col("parkinson") < pl.col("close_close") / 2)
    # What remains of 871 such days are the weeks after a single overnight gap, which was real.
    assert low.height < 63
    assert result.realized.filter(day.dt.year() > 1999)["parkinson"].is_not_null().mean() > 0.9
    assert "under half" in "".join(result.warnings)
