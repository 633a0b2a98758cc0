"""The pipeline against the plain loop in tests/support/oracle.py."""

import math
from datetime import date, timedelta

import polars as pl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import volcli
from tests.support import oracle
from tests.support.markets import SCHEMA, black, long, years_to
from volcli.index.frames import CHECK_FLAGS


@st.composite
def terms(draw, day, expiry):
    strikes = sorted(draw(st.sets(st.integers(32, 48), min_size=1, max_size=14)))
    # On a strike, midway between two, which is a tie, or anywhere.
    forward = draw(st.sampled_from([1000, 1012.5, 1025]) | st.floats(850, 1150))
    deviation = draw(st.floats(0.08, 0.6)) * max(years_to(day, expiry), 0.001) ** 0.5
    faults = st.sampled_from([None] * 12 + ["no call", "no put", "placeholder", "zero"])
    swapped = draw(st.integers(0, 14)) == 14
    rows = []
    for strike in (25.0 * each for each in strikes):
        call = max(round(black(forward, strike, deviation)[0], 1), 0.1)
        put = max(round(call - forward + strike, 1), 0.1)
        changed = {
            "no call": (None, put),
            "no put": (call, None),
            "placeholder": (0.1, 0.1),
            "zero": (0.0, put),
        }
        prices = changed.get(draw(faults), (call, put))
        rows.append((day, expiry, strike, *(prices[::-1] if swapped else prices)))
    return rows


@st.composite
def markets(draw):
    first = draw(
        st.dates(date(2000, 4, 10), date(2000, 4, 25))
        | st.dates(date(1999, 1, 1), date(2025, 1, 1))
    )
    rows, fixings = [], []
    for day in (
        first + timedelta(offset)
        for offset in draw(st.sets(st.integers(0, 9), min_size=1, max_size=3))
    ):
        listed = oracle.slot_expiries(day)
        expiries = [each for each in listed[:4] if draw(st.integers(0, 5)) < 5] or listed[6:]
        for expiry in [*expiries, listed[1] + timedelta(7)]:
            rows += draw(terms(day, expiry))
    for tenor in draw(st.sets(st.sampled_from([1, 7, 30, 90, 360]))):
        for age in draw(st.sets(st.integers(-9, 9), min_size=1, max_size=2)):
            fixings.append((first + timedelta(age), tenor, round(draw(st.floats(-1, 8)), 3)))
    return rows, fixings


def same(row, name, expected):
    status, value, flags = expected
    assert row["status"] == status
    assert row[name] == (value if value is None else pytest.approx(value, rel=1e-9))
    # The plain loop has no chain check, and of `truncated` only the rule of 10%.
    found = set(row["flags"].split(","))
    # Of a chain that needs a repair, it is the repaired one that can be truncated.
    expected = flags - {"truncated"} if found & {"spike", "hole"} else flags
    assert expected <= found <= {*flags, "", "stale", *CHECK_FLAGS}
    assert value is None or math.isfinite(value)


# Shrinking a failure would take five minutes.
@settings(max_examples=20, phases=[Phase.generate])
@given(markets(), st.sampled_from([0, 0.1, 0.3, 0.5, 2.0]), st.integers(0, 99))
def test_pipeline_agrees_with_a_plain_loop_in_any_row_order(market, cutoff, seed):
    rows, fixings = market
    chain = pl.DataFrame(rows, SCHEMA, orient="row")
    options = {"cutoff": cutoff}
    if fixings:
        options["rates"] = pl.DataFrame(fixings, ["date", "tenor", "rate"], orient="row")
    result = volcli.backfill("ODAX", data=chain, **options)
    expected = oracle.index(rows, fixings, cutoff)
    assert result.series["date"].to_list() == list(expected)
    for row in result.series.to_dicts():
        main, subs = expected[row["date"]]
        same(row, "main", main)
        for slot, sub in zip(
            result.expiries.filter(date=row["date"]).to_dicts(), subs, strict=True
        ):
            same(slot, "value", sub)
            assert row[f"sub_{slot['slot']}"] == slot["value"]
    shuffled = long(chain).drop_nulls().sample(fraction=1, shuffle=True, seed=seed)
    assert volcli.backfill("ODAX", data=shuffled, **options).expiries.equals(result.expiries)
