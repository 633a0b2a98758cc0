import os
import random
from datetime import date
from pathlib import Path

import polars as pl
import pytest

import volcli
from tests.support.markets import SAMPLE, chain, long, snapshot, weekdays, write
from volcli import VolcliError

DAYS = weekdays(date(2012, 2, 6), 12)


def write_rates(rates):
    write("data/euribor.csv", pl.DataFrame(list(rates.items()), ["date", "1M"], orient="row"))


def write_days(days=DAYS[:3]):
    for day in days:
        write(f"data/{day}.csv", chain([day]))


def equals_backfill(result, **options):
    fresh = volcli.backfill("ODAX", data="data", **options)
    stored = pl.read_parquet("out/ODAX.parquet")
    return result.expiries.equals(fresh.expiries) and stored.equals(fresh.series)


@pytest.mark.parametrize("seed", range(8))
def test_any_sequence_of_updates_equals_one_backfill(seed):
    chance = random.Random(seed)
    rates, weeks = {DAYS[0]: 2.0}, {0: {DAYS[0]: chain(DAYS[:1])}}
    write_rates(rates)
    for step in range(12):
        day = chance.choice(DAYS)
        week = weeks.setdefault(DAYS.index(day) // 4, {})
        action = chance.choice(["prices"] * 4 + ["repeat", "withdraw", "rate", "rate", "expiry"])
        if action == "prices":
            week[day] = chain([day], volatility=chance.uniform(0.2, 0.3))
        elif action == "repeat" and (before := max((d for d in week if d < day), default=None)):
            week[day] = week[before].with_columns(date=day).filter(pl.col("expiry") >= day)
        elif action == "withdraw" and len(week) > 1:
            del week[max(week)]
        elif action == "rate":
            rates[day] = chance.choice([None, 1.5, 2.5])
            write_rates(rates)
        elif action == "expiry":
            write(
                "data/Expiration_Dates.txt",
                f"A_YEAR\tA_MONTH\tA_DAY\n2012\t3\t{chance.choice([15, 16])}\n",
            )
        for number, days in weeks.items():
            for (side,), rows in long(pl.concat(days.values())).group_by("type") if days else ():
                path = Path(f"data/week{number}{side}.csv")
                content = rows.with_columns(pl.col("expiry").dt.strftime("%Y%m")).write_csv()
                if not path.exists() or path.read_text() != content:
                    write(path, content)
        if step % 5 == 4:
            volcli.backfill("ODAX", DAYS[0], out="out")
        assert equals_backfill(volcli.update("ODAX"))


def test_only_touched_days_are_computed():
    write_days()
    write_rates(dict.fromkeys(DAYS, 2.0))
    assert volcli.update("ODAX").summary["days"] == 3
    write_days(DAYS[3:4])
    assert volcli.update("ODAX").summary["days"] == 1
    write_rates(dict.fromkeys(DAYS, 2.0) | {DAYS[1]: 2.2})
    summary = volcli.update("ODAX").summary
    assert (summary["days"], summary["first"]) == (1, DAYS[1])


def test_nothing_new_changes_no_file_even_after_a_touch():
    write_days()
    volcli.update("ODAX")
    before = snapshot()
    assert volcli.update("ODAX").files == []
    os.utime(f"data/{DAYS[0]}.csv")
    assert volcli.update("ODAX").summary["days"] == 0
    assert snapshot() == before


def test_a_change_that_keeps_size_and_time_is_seen():
    write_days()
    volcli.update("ODAX")
    path = Path(f"data/{DAYS[0]}.csv")
    status = path.stat()
    path.write_text(path.read_text().replace(",0.1\n", ",0.9\n"))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert equals_backfill(volcli.update("ODAX"))


def test_stored_rules_inputs_and_reader_options_hold_from_any_folder(monkeypatch):
    for day in DAYS[:2]:
        write(f"data/{day}.csv", chain([day]).rename({"call": "x"}))
        if day == DAYS[0]:
            volcli.backfill("ODAX", out="out", cutoff=0.3, rate=1, column={"call": "x"})
    out = Path("out").absolute()
    with monkeypatch.context() as patch:
        patch.chdir("data")
        result = volcli.update("ODAX", out=out)
    assert equals_backfill(result, cutoff=0.3, rate=1, column={"call": "x"})
    with pytest.raises(VolcliError, match="other rules"):
        volcli.update("ODAX", cutoff=0.5)


def test_archived_days_stay():
    write_days()
    write_rates({DAYS[0]: 2.0})
    before = volcli.update("ODAX").series
    Path(f"data/{DAYS[0]}.csv").unlink()
    Path("data/euribor.csv").unlink()
    write("data/latest.csv", chain(DAYS[3:4]))
    assert volcli.update("ODAX").series.head(3).equals(before)
    write("data/latest.csv", chain(DAYS[4:5]))
    assert volcli.update("ODAX").series["date"].to_list() == DAYS[:5]


def test_a_day_with_half_its_files_archived_keeps_its_values():
    for (side,), rows in long(chain()).group_by("type"):
        write(f"data/{side}.csv", rows)
    before = volcli.update("ODAX").series
    Path("data/C.csv").unlink()
    os.utime("data/P.csv")
    result = volcli.update("ODAX")
    assert result.series.equals(before)
    assert "Kept 1 stored day" in result.warnings[0]


def test_a_further_closed_day_reaches_stored_days():
    write_days()
    volcli.update("ODAX", rate=2)
    write("volcli.toml", f"[products.ODAX]\nclosed_days = [{DAYS[1]}]")
    assert volcli.update("ODAX", config="volcli.toml").series["flags"].to_list() == [
        "",
        "holiday",
        "",
    ]


def test_update_never_falls_back_on_the_sample():
    Path("sample_data").symlink_to(SAMPLE)
    with pytest.raises(VolcliError, match="--data"):
        volcli.update("ODAX")


def test_a_file_that_changes_while_it_is_read_is_not_recorded(monkeypatch):
    write_days(DAYS[:1])
    read = pl.read_csv

    def read_while_it_grows(*arguments, **options):
        write(f"data/{DAYS[0]}.csv", chain(DAYS[:2]))
        return read(*arguments, **options)

    with monkeypatch.context() as patch, pytest.raises(VolcliError, match="changed while"):
        patch.setattr(pl, "read_csv", read_while_it_grows)
        volcli.update("ODAX")
    assert volcli.update("ODAX").series.height == 2


def test_a_rolling_file_that_serves_an_old_day_loses_none():
    for day in (DAYS[0], DAYS[1], DAYS[0]):
        write("data/latest.csv", chain([day]))
        result = volcli.update("ODAX", data="data")
    assert result.series["date"].to_list() == DAYS[:2]


def test_a_day_in_the_future_does_not_hide_a_dead_feed():
    write_days()
    write("data/slip.csv", chain([date(2102, 2, 10)], [date(2102, 3, 17)]))
    assert str(DAYS[2]) in volcli.update("ODAX", data="data", max_age=4).failed_checks[0]
