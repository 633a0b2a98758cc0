from datetime import date

import pytest

import volcli
from tests.support.markets import chain, write
from volcli import VolcliError

# By hand: the March expiry lies 34.8125 days ahead, between 2% at 30 days and 2.6% at 90.
EXPECTED = 2 + 0.6 * 4.8125 / 60


def march(rates="rates", product="ODAX", data=None, **options):
    result = volcli.backfill(
        product, data=chain() if data is None else data, rates=rates, **options
    )
    return result.expiries["rate"][1], result.warnings


@pytest.mark.parametrize(
    "files",
    [
        {"a.csv": "date,1M,3M\n2012-02-10,2.000,2.600\n"},
        {"a.csv": "Datum;Euribor 1 Monat;Euribor 3 Monate\n10.02.2012;2,0 %;2,6 %\n"},
        {"a.csv": "date,tenor,rate\n2012-02-10,1M,2\n2012-02-10,90,2.6\n"},
        {"a.csv": "date,30,90\n2012-02-10,2,2.6\n"},
        {"a.csv": ",10/02/2012,13/02/2012\n1m,2,9\n3m,2.6,9\n"},
        {
            "rate-1m.csv": "#date,rate\n2012-02-10,2\n",
            "euribor_3m.csv": "date,value\n2012-02-03,2.6\n",
        },
        {"a.csv": "date,1M,3M\n2012-02-09,9,2.6\n2012-02-10,2,N/A\n2012-02-13,9,9\n"},
        {"a.csv": "date,1M,3M\n2012-02-10,2,2.6\n", "us-treasury.csv": "Date,2 mo\n2012-02-10,9\n"},
        {"a.csv": "date,1M,3M\n2012-02-10,2,2.6\n", "b.csv": "Date,Sub-Index 2M\n2012-02-10,25\n"},
    ],
)
def test_forms_of_rate_tables(files):
    for name, content in files.items():
        write(f"rates/{name}", content)
    assert march() == (pytest.approx(EXPECTED), [])


def test_a_fixing_serves_seven_days():
    write("rates/a.csv", "date,1M\n2012-02-02,5\n")
    assert march()[0] == pytest.approx(2, abs=0.05)


def test_another_currency_is_used_with_a_warning_only_if_there_is_no_other():
    write("rates/euribor.csv", "date,1M,3M\n2012-02-10,2,2.6\n")
    assert "holds EUR rates, but the product trades in CHF" in march(product="OSMI")[1][0]
    write("rates/libor.csv", "date,CHF 1M\n2012-02-10,1.9\n")
    assert march(product="OSMI") == (1.9, [])


def test_of_two_files_that_disagree_the_later_wins():
    paths = [
        write(f"rates/{n}.csv", f"date,1M\n2012-02-10,{r}\n") for n, r in (("a", 2), ("b", 2.1))
    ]
    rate, (warning,) = march()
    assert rate == 2.1
    assert "rates/a.csv and rates/b.csv disagree on 1 fixing" in warning
    assert march(paths[::-1])[0] == 2


def test_fractions_are_noticed():
    write("rates/a.csv", "date,1M\n2012-02-10,0.02\n")
    assert "look like fractions" in march()[1][0]
    assert march(data=chain([date(2012, 2, 10)], rate=0.02))[1] == []


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("date,1M\n2012-02-10,2\n2012-02-10,3\n", "line 2 and line 3 give different values"),
        ("date,1M\n2012-02-10,2\n2012-02-13,two\n", 'line 3: 1M is "two"'),
        ("date,1M\n2012-02-10,320\n", "not a rate in per cent"),
        ("date,x,y\n2012-02-10,2,3\n", "does not look like rates"),
    ],
)
def test_faults(content, said):
    with pytest.raises(VolcliError, match=said):
        march(write("a.csv", content))
