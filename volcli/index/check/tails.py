"""The ends of a listing: whether prices still fall there, and the variance that lies beyond."""

import polars as pl

from volcli.index.check.listing import CLEAR_TICKS, NOISE_TICKS, number_text
from volcli.index.methods.interface import Method
from volcli.index.rules import Rules
from volcli.market.expressions import EPSILON, run_starts

_LEAST_POWER = 2

# Without arbitrage, a put falls at least as fast as its strike.
_FALLING_POWER = 1

# A few noisy prices could claim any power, but real wings keep half of their mean power to the end.
# Prices of a few ticks show no power of their own at all.
_LEAST_SHARE_OF_MEAN = 0.5

# Each wing's direction, and the columns that hold the strip's end on that side.
_WINGS = {"put": (-1, "lowest_strike", "first_price"), "call": (1, "highest_strike", "last_price")}

_has_put_tail = pl.col("put_tail") >= pl.col("call_tail")


def _power(last: pl.DataFrame, inner: pl.DataFrame) -> pl.Series:
    fall = (inner["price"] / last["price"]).log()
    return (fall / (inner["strike"] / last["strike"]).log().abs()).fill_nan(None)


def listing_ends(priced: pl.DataFrame, terms: pl.DataFrame) -> pl.DataFrame:
    """A row for each term, with how its two wings end.

    `put_strike` and `put_price` are the last put's, and `put_step` is the distance to the one
    before. `put_power` is the a with which prices fall there, from the third last strike K′:

        a = ln(M′ / M) / |ln(K′ / K)|

    `put_mean_power` is the same from K0. `put_is_flat` if the last three prices are equal, or if a
    is under 1 over the wing's outer third. The calls have the same columns.
    """
    firsts = run_starts(priced["term"]).cast(pl.Int64)
    rows = pl.DataFrame(
        {
            "term": priced["term"].gather(firsts),
            "put": firsts,
            "call": firsts.shift(-1, fill_value=priced.height) - 1,
        }
    )
    middles = priced["at_k0"].arg_true().cast(pl.Int64)
    rows = rows.join(pl.DataFrame({"term": priced["term"].gather(middles), "k0": middles}), "term")
    ends: dict[str, pl.Series] = {}
    for side, (outward, _, _) in _WINGS.items():
        length = (rows[side] - rows["k0"]).abs()
        points = [
            priced["strike", "price"][rows[side] - outward * length.clip(upper_bound=places)]
            for places in (0, 1, 2, (length // 3).clip(2), length)
        ]
        last, second, third, _, _ = points
        local, outer, mean = (_power(last, each) for each in points[2:])
        is_level = (last["price"] == second["price"]) & (last["price"] == third["price"])
        ends |= {
            f"{side}_strike": last["strike"],
            f"{side}_price": last["price"],
            f"{side}_step": (last["strike"] - second["strike"]).abs(),
            f"{side}_power": local,
            f"{side}_mean_power": mean,
            f"{side}_is_flat": (length > 1) & (is_level | (outer < _FALLING_POWER)),
        }
    found = rows.select("term", **ends)
    return terms.select("term").join(found, "term", how="left", maintain_order="left").drop("term")


def _is_clear(side: str, rules: Rules) -> pl.Expr:
    return pl.col(f"{side}_price") > CLEAR_TICKS * rules.tick + EPSILON


def _is_flat(side: str, rules: Rules) -> pl.Expr:
    return _is_clear(side, rules) & pl.col(f"{side}_is_flat")


def _end_words(side: str, words: str) -> pl.Expr:
    strike, price = (number_text(pl.col(f"{side}_{name}")) for name in ("strike", "price"))
    return pl.format(f"the {side}s {words}", strike, price)


def flat_wing_fault(rules: Rules) -> pl.Expr:
    """In words, a wing of the `listing_ends` whose prices have stopped falling; or null."""
    words = "do not fall towards the last strike of {}, where they cost {}"
    return pl.coalesce(
        pl.when(_is_flat(side, rules)).then(_end_words(side, words)) for side in _WINGS
    )


def _tail(side: str, rules: Rules, method: Method) -> pl.Expr:
    """The part of σ² that lies beyond one end of the strip.

    Prices go on from the last strike Kl as M ∝ K^a for puts and K^−a for calls, with a ≥ 2, until
    they reach the cut-off, or half a tick, at Kc:

        2R/T ∫ M/K² dK = 2R/T (Ml/Kl − Mc/Kc) / (a ∓ 1)

    A sum has already counted half an interval beyond its last strike, which is taken off.
    """
    outward, strike_name, price_name = _WINGS[side]
    # A method may have continued the listing by itself.
    goes_on = (pl.col(strike_name) - pl.col(f"{side}_strike")) * outward > 0
    strike = pl.when(goes_on).then(strike_name).otherwise(f"{side}_strike")
    price = pl.when(goes_on).then(price_name).otherwise(f"{side}_price")
    share = pl.when(_is_clear(side, rules)).then(_LEAST_SHARE_OF_MEAN).otherwise(1.0)
    power = pl.col(f"{side}_power").clip(share * pl.col(f"{side}_mean_power")).clip(_LEAST_POWER)
    least = max(rules.cutoff, rules.tick / 2)
    beyond = 1 - (least / price) ** (1 + outward / power)
    counted = method.outer_interval * pl.col(f"{side}_step") / strike
    area = price / strike * (beyond / (power + outward) - counted).clip(0)
    has_tail = (price > max(rules.cutoff, NOISE_TICKS * rules.tick)) & ~_is_flat(side, rules)
    return pl.when(has_tail).then(2 * pl.col("growth") / pl.col("years") * area).fill_null(0.0)


def with_tails(terms: pl.DataFrame, rules: Rules, method: Method) -> pl.DataFrame:
    """Add the `tails`' part of σ², and whether the listing `is_short` whatever that is.

    `terms` are valued, and have their `listing_ends`. The larger tail `is_guessed` if its wing
    has almost stopped falling, as when every price has been raised by the same amount.
    """
    if not method.needs_whole_range:
        return terms.with_columns(
            put_tail=0.0, call_tail=0.0, tails=0.0, is_short=False, is_guessed=False
        )
    puts, calls = (_tail(side, rules, method) for side in _WINGS)
    listed_end = pl.max_horizontal("put_price", "call_price")
    strip_end = pl.max_horizontal("first_price", "last_price")
    end = pl.when("filled").then(pl.min_horizontal(listed_end, strip_end)).otherwise(listed_end)
    is_short = end > rules.truncation_share * pl.col("k0_price") + EPSILON
    slow_puts, slow_calls = (
        _is_clear(side, rules)
        & (pl.col(f"{side}_power") < _LEAST_SHARE_OF_MEAN * pl.col(f"{side}_mean_power"))
        for side in _WINGS
    )
    return terms.with_columns(put_tail=puts, call_tail=calls).with_columns(
        tails=pl.sum_horizontal("put_tail", "call_tail"),
        is_short=is_short.fill_null(False),
        is_guessed=pl.when(_has_put_tail).then(slow_puts).otherwise(slow_calls).fill_null(False),
    )


def tail_fault() -> pl.Expr:
    """In words, the end beyond which more of the variance lies."""
    puts, calls = (_end_words(side, "end at {}, where they still cost {}") for side in _WINGS)
    return pl.when(_has_put_tail).then(puts).otherwise(calls)
