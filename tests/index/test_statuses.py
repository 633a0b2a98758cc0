"""Each status, flag and slot rule, on a chain made to show it."""

import random
from datetime import date, timedelta

import polars as pl
import pytest

import volcli
from tests.support.markets import DAY, EXPIRIES, SCHEMA, chain, weekdays
from volcli.jobs.sample import model_terms
from volcli.market import synthetic

strike, expiry = pl.col("strike"), pl.col("expiry")


def run(data, **options):
    return volcli.backfill("ODAX", data=data, **{"rate": 2} | options)


def slot(data, name="2m", **options):
    return run(data, **options).expiries.filter(slot=name).row(-1, named=True)


def test_a_flat_market_gives_its_own_volatility_at_every_tenor():
    row = run(chain(strikes=range(3000, 12000, 10), digits=None), cutoff=0, tenors=[45, 60]).series
    assert row.select("main", "main_45d", "main_60d").row(0) == pytest.approx([25] * 3, abs=0.005)
    assert row.select("status", "flags", "status_60d").row(0) == ("ok", "", "ok")


def test_dense_heston_prices_give_the_models_true_volatility():
    """The oracle is the model's expected variance, in closed form. 2002 is stressed, 2004 calm."""
    terms = model_terms("ODAX", range(2002, 2005), seed=1)[2]
    terms = terms.filter(pl.col("date").is_in(terms["date"].unique().gather_every(150).implode()))
    deviation, forward = (pl.col("true_variance") * pl.col("years")).sqrt(), pl.col("forward")
    step = (forward * deviation / 60).clip(None, 10)
    lowest = (forward * (-12 * deviation).exp() / step).ceil() * step
    grids = terms.with_columns(
        step=step, lowest=lowest, count=(forward * (4 * deviation).exp() - lowest) // step
    )
    result = volcli.backfill("ODAX", data=synthetic.chain(grids, rounded=False), cutoff=0)
    both = result.expiries.filter(status="ok").join(terms, on=["date", "expiry"])
    assert both.height == terms.filter(pl.col("days") > 1).height
    assert (both["value"] - 100 * both["true_variance"].sqrt()).abs().max() < 0.05


@pytest.mark.parametrize(
    ("change", "status"),
    [
        (lambda c: c.filter(expiry != EXPIRIES[1]), "not_listed"),
        (lambda c: c.with_columns(put=pl.lit(None, pl.Float64)), "no_forward"),
        (lambda c: c.filter(strike >= 6700), "too_few_strikes"),
        (lambda c: c.rename({"call": "put", "put": "call"}), "implausible_prices"),
        (lambda c: c.with_columns(pl.col("call", "put") * 10), "implausible_prices"),
    ],
)
def test_an_empty_value_has_its_reason(change, status):
    row = slot(change(chain(forward=6720)))
    assert (row["value"], row["status"], row["flags"]) == (None, status, "")


def test_open_interest_for_prices_never_gives_a_number():
    rng = random.Random(1)
    prices = chain(weekdays(date(2012, 1, 2), 30))
    noise = {
        side: [rng.expovariate(1 / 4000) // 1 + 1 for _ in range(prices.height)]
        for side in ("call", "put")
    }
    result = run(prices.with_columns(**{side: pl.Series(values) for side, values in noise.items()}))
    assert result.expiries["value"].count() == 0
    assert "put-call parity" in result.warnings[0]


def test_a_sub_index_can_have_negative_variance():
    """By hand: F = 1090 is far above K0 = 1000, and the strip is too narrow to outweigh that."""
    rows = [(999, None, 0.6), (1000, 91.0, 1.0), (1001, 90.0, None)]
    prices = pl.DataFrame([(DAY, EXPIRIES[1], *row) for row in rows], SCHEMA, orient="row")
    assert slot(prices)["status"] == "negative_variance"


def test_extrapolation_is_flagged_limited_and_may_turn_negative():
    day, later = date(2012, 2, 16), EXPIRIES[1:]
    assert run(chain([DAY], later)).series["status", "flags"].row(0) == (
        "ok",
        "extrapolated,fallback",
    )
    far = chain([day], [date(2012, 4, 20), date(2012, 6, 15)])
    assert run(far).series["status"].item() == "too_few_expiries"
    steep = chain(
        [date(2012, 1, 23)], later, volatility=lambda _, years: 0.1 if years < 0.2 else 0.3
    )
    assert run(steep).series["main", "status"].row(0) == (None, "negative_variance")


def test_the_first_slot_is_empty_for_two_days_and_rolls_after_expiry():
    first = run(chain(weekdays(date(2012, 2, 15), 4))).expiries.filter(slot="1m")
    assert first["status"].to_list() == ["ok", "expiring", "expiring", "ok"]
    assert first["expiry"].to_list() == [EXPIRIES[0]] * 3 + [EXPIRIES[1]]


def test_weeklies_take_no_slot_and_a_missing_expiry_shifts_none():
    weeklies = [EXPIRIES[1] + timedelta(days) for days in (-7, -2, -1, 7)]
    series = run(chain(expiries=sorted([EXPIRIES[0], EXPIRIES[2], *weeklies]))).series
    assert series.equals(run(chain(expiries=EXPIRIES[::2])).series)
    assert series["sub_2m"].item() is None
    assert series["sub_3m"].item() is not None


def test_an_expiry_day_in_the_data_sets_the_time_but_not_the_roll():
    thursday = date(2012, 2, 16)
    result = run(chain(weekdays(date(2012, 2, 14), 5), [thursday, *EXPIRIES[1:]]))
    assert result.expiries.filter(slot="1m")["expiry"].to_list() == [thursday] * 3 + [*EXPIRIES[:2]]
    assert "2012-02-16 against 2012-02-17" in result.warnings[0]


def test_flags_pass_to_the_main_index():
    assert run(chain([date(2012, 2, 11)])).series["flags"].item() == "holiday"
    assert run(chain(strikes=range(6400, 7100, 100))).series["flags"].item() == "truncated"
    implied = run(chain(digits=None), rate=None)
    assert implied.series["flags"].item() == "implied_rate"
    assert implied.expiries["rate"].drop_nulls().to_list() == pytest.approx([2] * 3, abs=1e-6)


def test_a_repeated_day_is_stale_even_with_one_changed_tick():
    again = chain().with_columns(date=date(2012, 2, 13))
    assert run(pl.concat([chain(), again])).series["flags"].to_list() == ["", "stale"]
    moved = again.with_columns(pl.col("put") + 0.1 * (strike == 4800))
    assert run(pl.concat([chain(), moved])).series["flags"].to_list() == ["", "stale"]


@pytest.mark.parametrize("prices", [(0.1, 0.1), (0.0, 0.0), (0.0, 0.3)])
def test_a_placeholder_or_a_zero_cannot_set_the_forward(prices):
    extra = pl.DataFrame([(DAY, EXPIRIES[1], 4700, *prices)], SCHEMA, orient="row")
    assert slot(pl.concat([chain(), extra]))["value"] == slot(chain())["value"]
