"""`make bench`, or `make bench CASES="text large"`. Inputs are synthetic, and kept in .bench."""

import os
import shutil
import subprocess
import sys

from tests.benchmarks.measure import ROUNDS, WORK, once, python, row, side_by_side, volcli

DENSITIES = {"text": 1.43, "large": 15}
CASES = {}


def case(function):
    CASES[function.__name__] = function
    return function


def market(name):
    """Six years in the R script's layout."""
    if not (WORK / name / "2004" / "euribor_2004.txt").exists():
        once(volcli(f"sample {name} --layout thesis --density {DENSITIES[name]}"))
    return name


def scan(name):
    return (
        f"import polars as pl; rows = pl.scan_csv('{market(name)}/*/ODAX_*.txt', separator='\\t')"
    )


def bare_read(name):
    return python(scan(name) + ".collect()")


def backfill(data, more=""):
    return volcli(f"backfill -u ODAX 1999 2004 --data {data} --overwrite {more}")


@case
def text():
    read, run = side_by_side(bare_read("text"), backfill("text"))
    row("backfill, 1.7 million rows of text", run, read, ratio=2.2, gibibytes=0.39)


@case
def large():
    read, run = side_by_side(bare_read("large"), backfill("large"))
    row("backfill, 17 million rows of text", run, read, ratio=2, gibibytes=0.39)


@case
def one_file():
    for name, writing in (
        ("one.parquet", ".sink_parquet('one.parquet')"),
        ("one.csv", ".sink_csv('one.csv')"),
        (
            "shuffled.csv",
            ".collect().sample(fraction=1, shuffle=True, seed=1).write_csv('shuffled.csv')",
        ),
    ):
        if not (WORK / name).exists():
            once(python(scan("large") + writing))
        (run,) = side_by_side(backfill(name, "--rate 3"), rounds=1)
        row(f"backfill, 17 million rows in {name}", run, gibibytes=1)


@case
def daily_files():
    if not (WORK / "daily").exists():
        days = "rows.collect().group_by('A_YEAR', 'A_MONTH', 'A_DAY')"
        save = "day.write_csv('daily/%d-%02d-%02d.csv' % key)"
        once(
            python(f"{scan('text')}\nimport os; os.mkdir('daily')\nfor key, day in {days}: {save}")
        )
    bare = python("import polars as pl; pl.scan_csv('daily/*.csv').collect()")
    read, run = side_by_side(bare, backfill("daily", "--rate 3"), rounds=3)
    row("backfill, 1.7 million rows in 1,527 files", run, read)


@case
def update():
    month = WORK / market("large") / "2004" / "ODAX_200412.txt"
    whole = shutil.copy(month, WORK / "month.txt")

    def without_the_last_day():
        content = whole.read_bytes()
        month.write_bytes(content[: content.index(b"2004\t12\t30\tODAX")])
        return backfill("large")

    def with_it():
        shutil.copy(whole, month)
        return volcli("update -u ODAX")

    try:
        run, updating = side_by_side(without_the_last_day, with_it)
    finally:
        shutil.copy(whole, month)
    row("update, one new day of the 17 million rows", updating, run, ratio=0.25)


@case
def sweep():
    for name, rounds in (("text", 5), ("large", 3)):
        sweeping = volcli(
            f"sweep -u ODAX 1999 2004 --data {market(name)} --cutoff 0.1:1.0:0.1 --overwrite"
        )
        run, swept = side_by_side(backfill(name), sweeping, rounds=min(rounds, ROUNDS))
        row(f"sweep of ten cut-offs, {name}", swept, run, ratio=2, gibibytes=1)


@case
def methods():
    presets = ("cboe", "cboe-monthly", "vdax-old", "spline", "smooth")
    commands = (backfill(market("text"), f"--rules {preset}") for preset in ("eurex", *presets))
    default, *others = side_by_side(*commands, rounds=min(3, ROUNDS))
    for preset, cost in zip(presets, others, strict=True):
        row(f"backfill --rules {preset}", cost, default, ratio=10)


@case
def intraday():
    costs = []
    for days in (10, 50):
        name = f"minutes{days}"
        if not (WORK / name / "2004" / "euribor_2004.txt").exists():
            once(
                volcli(
                    f"sample {name} --years 2004 --density {DENSITIES['text']} --intraday {days}"
                )
            )
        bare = python(f"import polars as pl; pl.scan_csv('{name}/*/ODAX_*.csv').collect()")
        command = volcli(f"intraday -u ODAX --data {name} --overwrite")
        costs.append(side_by_side(bare, command, rounds=min(3, ROUNDS)))
    row("intraday, 10 days of minutes", *reversed(costs[0]), ratio=3, gibibytes=1)
    row("intraday, 50 days of minutes", *reversed(costs[1]), gibibytes=1)


@case
def realized():
    days = "pl.date_range(date(1995, 1, 1), date(2019, 12, 31), eager=True)"
    program = f"""
from datetime import date
import polars as pl
from volcli.market import synthetic
days = [day for day in {days} if day.weekday() < 5]
bars = synthetic.underlying(synthetic.LISTINGS["ODAX"], days, 1)
bars.drop("variance").write_csv("bars.csv")
bars.select("date", main=100 * bars["variance"].sqrt()).write_csv("index.csv")
"""
    once(python(program))
    line = "realized -u ODAX --prices bars.csv --implied index.csv --overwrite"
    plain, garch = side_by_side(volcli(f"{line} --no-garch"), volcli(line), rounds=min(3, ROUNDS))
    row("realized, 25 years", plain, seconds=2)
    row("realized, 25 years with GARCH", garch, seconds=15)


@case
def models():
    sample, claim = WORK.parent / "sample_data", WORK.parent / "configs/claims/european.toml"
    fits = (
        [*volcli(f"{name} -u ODAX --overwrite"), f"--data={sample}"]
        for name in ("backfill", "smile", "surface")
    )
    pricing = [*volcli("price -u ODAX --day 2002-12-30"), f"--claim={claim}"]
    run, smile, surface, price = side_by_side(*fits, pricing, rounds=min(3, ROUNDS))
    row("smile, the six years of the sample", smile, run, ratio=10, gibibytes=1)
    row("surface, the six years of the sample", surface, run, ratio=10)
    row("price, with a calibration", price, seconds=30)


@case
def trading():
    (WORK / "heston.toml").write_text('worlds = ["heston"]')
    lines = ("simulate heston.toml --paths 1000000", "simulate --paths 1000000", "optimize")
    million, both, frontier = side_by_side(*map(volcli, lines), rounds=min(3, ROUNDS))
    row("simulate, a million Heston paths", million, seconds=20, gibibytes=1)
    row("simulate, a million paths in each world", both, gibibytes=1)
    row("optimize, the standard case", frontier, seconds=30)


@case
def script():
    """Against the R script, if THESIS_SCRIPT names a program that runs it: DATA OUT FIRST LAST."""
    if runner := os.environ.get("THESIS_SCRIPT"):
        shutil.rmtree(WORK / "months", ignore_errors=True)
        later = shutil.ignore_patterns("200*", "*19990[4-9].txt", "*19991[0-2].txt")
        shutil.copytree(WORK / market("text"), WORK / "months", ignore=later)
        commands = (
            [runner, "months", "months/out", "1999", "1999"],
            backfill("months", "--rules thesis-script"),
        )
        slow, fast = side_by_side(*commands, rounds=1)
        row("the R script, three months", slow, fast)


@case
def install():
    subprocess.run([sys.executable, "-m", "tests.benchmarks.install"], check=True)


@case
def solver():
    subprocess.run([sys.executable, "-m", "tests.benchmarks.solver"], check=True)


@case
def chain_check():
    subprocess.run([sys.executable, "-m", "tests.benchmarks.chain_check"], check=True)


@case
def accuracy():
    subprocess.run([sys.executable, "-m", "tests.benchmarks.accuracy"], check=True)


@case
def calibration():
    subprocess.run([sys.executable, "-m", "tests.benchmarks.calibration"], check=True)


if __name__ == "__main__":
    WORK.mkdir(exist_ok=True)
    for name in sys.argv[1:] or CASES:
        if name not in CASES:
            sys.exit(f"There is no case {name}. Choose from {', '.join(CASES)}.")
        CASES[name]()
