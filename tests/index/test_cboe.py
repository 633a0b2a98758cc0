"""Cboe's rules: its white papers, the published VIX, and the cases that trip calculators."""

from datetime import date

import polars as pl
import pytest

import volcli
from tests.support.markets import chain, long, write

DAY, EXPIRY = date(2018, 10, 15), date(2018, 11, 16)
strike = pl.col("strike")


def quotes(expiries=(EXPIRY,), root="SPX", day=DAY, volatility=0.2):
    prices = chain([day], expiries, range(2400, 3101, 50), volatility, forward=2760)
    sides = {
        f"{s}_{q}": (pl.col(s) + d).round(2)
        for s in ("call", "put")
        for q, d in (("bid", -0.05), ("ask", 0.05))
    }
    return prices.select("date", "expiry", "strike", root=pl.lit(root), **sides)


def changed(frame, strikes, **values):
    return frame.with_columns(
        pl.when(strike.cast(int).is_in(strikes)).then(v).otherwise(n).alias(n)
        for n, v in values.items()
    )


def working(frame):
    result = volcli.explain("SPX", DAY, data=frame, rate=2, slot="2m")
    return result.slots.filter(slot="2m").row(0, named=True), result.strikes.drop_nulls(
        "contribution"
    )


def run(frame, **options):
    return volcli.backfill("SPX", data=frame, rate=2, **options)


def test_white_paper_of_2019(real):
    rates = pl.DataFrame({"date": ["2014-09-22"], "25d": [0.0305], "32d": [0.0286]})
    result = volcli.backfill(
        "SPX", data=real / "cboe-example-2019", rates=rates, set={"snapshot_time": "10:46"}
    )
    terms = result.expiries.drop_nulls("value")
    assert (terms["years"] * 525_600).to_list() == pytest.approx([35_924, 46_394])
    assert ((terms["value"] / 100) ** 2).to_list() == pytest.approx(
        [0.01846292, 0.01882101], abs=5e-9
    )
    assert result.series["main"].item() == pytest.approx(13.685821, abs=5e-7)


@pytest.mark.parametrize("rules", ["cboe", "cboe-monthly"])
def test_white_paper_of_2009(real, rules):
    options = {"rate": 0.38, "set": {"snapshot_time": "09:30"}, "rules": rules}
    series = volcli.backfill("SPX", data=real / "cboe-example-2009", **options).series
    assert series["main"].item() == pytest.approx(61.2180, abs=5e-5)


@pytest.mark.parametrize(
    ("folder", "rules", "days"), [("spx-2018", "cboe", 5), ("spx-2004", "cboe-monthly", 1)]
)
def test_within_five_hundredths_of_the_vix_close(real, folder, rules, days):
    volcli.backfill("SPX", data=real / folder, rates=real / "rates", rules=rules, out="out")
    compared = volcli.compare("SPX", real / "published/vix.csv", rules=rules, tolerance=0.05)
    assert (compared.compare.height, compared.failed_checks) == (days, [])


def test_only_two_adjacent_zero_bids_end_the_strip():
    apart = working(changed(quotes(), [2500, 2600], put_bid=0))[1]["strike"]
    assert apart[:3].to_list() == [2400, 2450, 2550]
    adjacent = changed(changed(quotes(), [2500, 2550], put_bid=0), [2950, 3000], call_bid=None)
    assert working(adjacent)[1]["strike"].to_list() == list(range(2600, 2901, 50))


def test_a_strike_quoted_zero_on_both_sides_is_neither_forward_nor_k0():
    term, used = working(changed(quotes(), [2750], call_bid=0, call_ask=0, put_bid=0, put_ask=0))
    assert (term["forward"], term["k0"]) == (pytest.approx(2760, abs=0.1), 2700)
    assert 2750.0 not in used["strike"]


def test_k0_uses_its_mids_even_without_a_bid():
    frame = changed(quotes(), [2750], put_bid=0)
    row = frame.filter(strike=2750).row(0, named=True)
    term = working(frame)[0]
    assert (term["forward"], term["k0"]) == (pytest.approx(2760, abs=0.1), 2750)
    assert term["k0_price"] == pytest.approx(
        (row["call_bid"] + row["call_ask"] + row["put_ask"]) / 4
    )


def test_a_put_counts_though_its_call_has_no_bid():
    frame = changed(quotes(), [2400, 2450], call_bid=0)
    assert working(frame)[0]["value"] == working(quotes())[0]["value"]


def test_a_tie_takes_the_lower_strike():
    tied = changed(quotes(), [2750], call_bid=80, call_ask=80, put_bid=56, put_ask=56)
    term = working(changed(tied, [2800], call_bid=56, call_ask=56, put_bid=80, put_ask=80))[0]
    assert term["forward"] == pytest.approx(2750 + 24 * 1.00174, abs=1e-3)


def test_on_a_shared_friday_the_morning_root_stands_alone_in_any_order():
    evening = quotes(root="SPXW", volatility=0.4).with_columns(strike + 25 * (strike < 2500))
    both = pl.concat([evening, quotes()]).sort("strike", descending=True)
    assert run(both).expiries.equals(run(quotes()).expiries)
    hours = [
        run(each).expiries.filter(slot="2m")["years"].item() * 8760 for each in (quotes(), evening)
    ]
    assert hours == pytest.approx([32 * 24 - 6.75, 32 * 24 - 0.25])


def test_fridays_only_but_for_the_thursday_before_good_friday():
    day, thursday = date(2018, 3, 1), date(2018, 3, 29)
    expiries = [date(2018, 3, 23), thursday, date(2018, 4, 2), date(2018, 4, 5), date(2018, 4, 6)]
    series = run(quotes(expiries, "SPXW", day)).series
    assert series["near_expiry", "next_expiry", "flags"].row(0) == (thursday, date(2018, 4, 6), "")


def test_the_monthly_rule_rolls_a_week_ahead_and_reads_saturdays_as_fridays():
    saturdays = [date(2004, 1, 17), date(2004, 2, 21), date(2004, 3, 20)]
    days = pl.concat(quotes(saturdays, "SPQ", date(2004, 1, day)) for day in (8, 9))
    assert run(days, rules="cboe-monthly").series["near_expiry"].to_list() == [
        date(2004, 1, 16),
        date(2004, 2, 20),
    ]


def test_a_long_export_with_the_root_only_inside_its_symbols():
    frame = pl.concat(
        [quotes([date(2018, 11, 9), EXPIRY], "SPXW", volatility=0.3), quotes(), quotes(root="VIX")]
    )

    def symbol(row, side):
        return f"{row['root']:6}{row['expiry']:%y%m%d}{side[0].upper()}{row['strike'] * 1000:08.0f}"

    rows = [
        {"quote_date": DAY, "optionsymbol": symbol(row, side), "close": 1.5}
        | {"best_bid": row[f"{side}_bid"], "best_offer": row[f"{side}_ask"]}
        for row in frame.to_dicts()
        for side in ("put", "call")
    ]
    write("data/a.csv", pl.DataFrame(rows))
    result = volcli.update("SPX", rate=2)
    assert result.series.equals(run(frame).series)
    assert result.series["near_expiry"].item() == date(2018, 11, 9)


def test_without_quotes_the_prices_serve_as_mids():
    prices = long(chain())
    assert volcli.backfill("ODAX", data=prices, rules="cboe").series[
        "main"
    ].item() == pytest.approx(volcli.backfill("ODAX", data=prices, cutoff=0).series["main"].item())


@pytest.mark.parametrize("blank", [None, 0])
def test_options_without_any_quote_are_removed_before_zero_bids_are_counted(blank):
    """Cboe (2022): the strip goes on as if they were not listed."""
    slot, used = working(changed(quotes(), [2600, 2650], put_bid=blank, put_ask=blank))
    unlisted, expected = working(quotes().filter(~strike.is_between(2600, 2650)))
    assert used["strike"].equals(expected["strike"])
    assert used["strike"][0] < 2600
    assert slot["value"] == unlisted["value"]


def test_a_crossed_quote_sets_neither_the_forward_nor_k0():
    whole = run(quotes()).expiries.drop_nulls("k0").row(0, named=True)
    put = quotes().filter(strike=whole["k0"])["put_ask"][0]
    crossed = run(changed(quotes(), [int(whole["k0"])], put_bid=put + 1)).expiries.drop_nulls("k0")
    assert crossed["k0"][0] == whole["k0"] - 50
    # Any other pair gives the same forward, but for the rounding of its four quotes.
    assert crossed["forward"][0] == pytest.approx(whole["forward"], abs=0.1)
