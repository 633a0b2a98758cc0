"""The chain check: what a value would be with its chain's evident faults repaired.

A quick screen picks out the terms in which a fault could matter. Only those are repaired, and
taken through the same method again. A fault is flagged by its effect on the value.
"""

import math

import polars as pl

from volcli.index.check.listing import GAP_RATIO, NOISE_TICKS, UNBID_TICKS, bulge, usual_spacing
from volcli.index.frames import CHECKED_TERMS, PREPARED_TERMS, REPAIRS, conform
from volcli.index.methods.interface import Method, Prepared
from volcli.index.methods.puts import as_puts
from volcli.index.official import compute_sub_indices, prepare_options
from volcli.index.parity import usable_pairs
from volcli.index.rules import Rules
from volcli.market.expressions import EPSILON, following, of_term, preceding, with_totals

FLAGGED_EFFECT = 0.01

# A hole of this rough effect holds 40% of the variance. There the repair is a guess, and its
# agreeing with the official value proves nothing.
_WIDE_HOLE = 0.1

# The screen lets through whatever could be this share of the variance: a tenth of what is flagged.
_SCREENED_SHARE = 0.002

# A tail can only matter if the last price is above the cut-off by this share of the price at K0,
# at the money; further out it weighs by F/K.
_SCREENED_END = 0.008

# Where several pairs set the forward, none should miss it by this share of the price at K0.
_SCREENED_FORWARD = 0.1

term = pl.col("term")
strike = pl.col("strike")
price = pl.col("price")
width = pl.col("width")
forward = pl.col("forward")


def screen(prepared: Prepared, rules: Rules) -> pl.DataFrame:
    """Each term's strikes and prices at the listing's ends, and whether it is `uneven`.

    It is uneven if a bulge, a gap, a disputed forward, or a missing bid or twin could move its
    variance.
    """
    terms = prepared.terms.with_columns(
        # An option at the money costs F σ √(T/2π), so this is Σ ΔK M for the whole strip.
        material=_SCREENED_SHARE * math.pi * (pl.col("k0_price") * pl.col("growth")) ** 2
    )
    options = prepared.options
    listed = options.select(term, strike, price, "at_k0").filter(
        price.is_not_null() & ~options["placeholder"] & ~options["unbid"]
    )
    priced = listed if (listed["price"] > 0).all() else listed.filter(price > 0)
    rows = as_puts(_near_irregular_rows(priced, rules), terms)
    rows = rows.with_columns(width=following(strike) - strike).with_columns(
        bulge=bulge(pl.col("put")),
        span=pl.max_horizontal(width, preceding(width)),
        spacing=usual_spacing(),
        step=(following(price) - price).abs(),
        # A put far below the forward weighs more, by 1/K².
        material=of_term(terms, "material") * (strike / forward) ** 2,
    )
    material = pl.col("material")
    excess = pl.col("bulge")
    bulges = (excess > NOISE_TICKS * rules.tick) & (4 * excess * pl.col("span") > material)
    is_gap = (width > GAP_RATIO * pl.col("spacing")) & (
        forward.is_between(strike, strike + width) | (width * pl.col("step") > material)
    )
    # K0 belongs just below the forward. If it is not there, the strikes between lack a side.
    lacks_a_side = strike.is_between(of_term(terms, "k0"), forward, closed="none")
    implied = strike + of_term(terms, "growth") * pl.col("gap")
    miss = (implied - of_term(terms, "forward")).abs() / of_term(terms, "k0_price")
    found = [
        rows.filter(pl.col("is_irregular") & (bulges | is_gap) | lacks_a_side)["term"],
        prepared.forward_pairs.filter(miss > _SCREENED_FORWARD)["term"],
        options.filter("unbid").filter(price > UNBID_TICKS * rules.tick)["term"],
    ]
    ends = {
        f"{end}_{name}": pick(pl.col(name))
        for end, pick in (("low", pl.Expr.first), ("high", pl.Expr.last))
        for name in ("strike", "price")
    }
    uneven = term.is_in(pl.concat(found).implode()) | pl.col("k0").is_null()
    return with_totals(terms, listed, **ends).select(*ends, uneven=uneven)


def _near_irregular_rows(priced: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """The few rows that need a closer look, marked `is_irregular`, among their neighbours.

    Those are the rows at K0 and at a term's ends, and where the spacing changes or the prices bend
    the wrong way. This pass over all rows ignores the bounds of terms, and so is quick.
    """
    if priced.is_empty():
        return priced.with_columns(is_irregular=False)
    strikes, prices, numbers = priced["strike"], priced["price"], priced["term"]
    widths = strikes[1:] - strikes[:-1]
    rises = prices[1:] - prices[:-1]
    # Twice the bulge, wherever the spacing is even. The margin is for discounting.
    bends = rises[:-1] - rises[1:] > 1.5 * NOISE_TICKS * rules.tick
    marks = (
        bends | (widths[1:] != widths[:-1]) | (numbers[2:] != numbers[:-2]) | priced["at_k0"][1:-1]
    )
    centres = pl.concat([marks.arg_true().cast(pl.Int64) + 1, pl.Series([0, priced.height - 1])])

    def around(reach: int) -> pl.Series:
        places = pl.concat([centres + step for step in range(-reach, reach + 1)])
        nowhere = pl.Series([False]).new_from_index(0, priced.height).rechunk()
        return nowhere.scatter(places.clip(0, priced.height - 1), True)

    return priced.with_columns(is_irregular=around(1)).filter(around(5))


def check_chains(
    prepared: Prepared, terms: pl.DataFrame, screened: pl.DataFrame, rules: Rules, method: Method
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The valued `terms` with `cleaned` and their flags; and the repairs behind those flags."""
    terms = terms.hstack(screened)
    listed_end = pl.max_horizontal("low_price", "high_price")
    strip_end = pl.max_horizontal("first_price", "last_price")
    # A method may have continued the listing by itself.
    end = (
        pl.when("filled").then(pl.min_horizontal(listed_end, strip_end))
        .otherwise(listed_end)
    )  # fmt: skip
    floor = max(rules.cutoff, NOISE_TICKS * rules.tick)
    tails = (
        (pl.col(f"{e}_price") - floor) * forward / pl.col(f"{e}_strike") for e in ("low", "high")
    )
    has_tail = (
        pl.max_horizontal(tails) > _SCREENED_END * pl.col("k0_price")
    ) & method.needs_whole_range
    is_short = (
        end > rules.truncation_share * pl.col("k0_price") + EPSILON
    ) & method.needs_whole_range
    suspects = terms.filter(
        pl.col("uneven") | has_tail | is_short, pl.col("forward").is_not_null(), ~pl.col("expiring")
    )
    if suspects.is_empty():
        whole = terms.with_columns(
            cleaned="value", spike=False, hole=False, truncated=False, fault=None
        )
        return conform(whole, CHECKED_TERMS), pl.DataFrame(schema=REPAIRS)
    values, repairs = _repaired_values(prepared, suspects, rules, method)
    value = pl.col("value")
    repaired = pl.col("repaired_value")
    moved = ((repaired / value - 1).abs() > FLAGGED_EFFECT).fill_null(repaired.is_not_null())
    holes = repairs.filter(flag="hole").group_by(term).agg(pl.col("effect").sum())
    moved |= term.is_in(holes.filter(pl.col("effect") > _WIDE_HOLE)["term"].implode())
    terms = terms.join(values, on="term", how="left", maintain_order="left").with_columns(
        moved=moved, short=is_short.fill_null(False) & value.is_not_null()
    )
    repairs = _blamed(repairs, terms)
    kinds = {
        flag: term.is_in(repairs.filter(flag=flag)["term"].implode())
        for flag in ("spike", "hole", "truncated")
    }
    kinds["truncated"] |= pl.col("short")
    terms = terms.join(
        _faults(repairs, terms), on="term", how="left", maintain_order="left"
    ).with_columns(
        cleaned=pl.when(pl.col("moved") | pl.col("short")).then(repaired).fill_null(value), **kinds
    )
    return conform(terms, CHECKED_TERMS), repairs


def _repaired_values(
    prepared: Prepared, suspects: pl.DataFrame, rules: Rules, method: Method
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each suspect's `repaired_value` by the same method, and the repairs."""
    # Implied volatilities need NumPy and SciPy, which whole chains need not wait for.
    from volcli.index.check.repair import repair_strikes

    numbers = suspects["term"]
    terms = conform(suspects, PREPARED_TERMS).drop("term").with_row_index("term")
    strikes = prepared.strikes.filter(term.is_in(numbers.implode())).with_columns(term.rle_id())
    setting = prepared.forward_pairs.filter(term.is_in(numbers.implode())).select(
        strike, term=pl.lit(numbers).search_sorted(term)
    )
    strikes, repairs = repair_strikes(
        strikes, terms, setting, rules, with_tails=method.needs_whole_range
    )
    terms = terms.drop("forward", "call_less_put", "k0", "k0_price")
    again = prepare_options(strikes, usable_pairs(strikes, rules), terms, rules, method)
    values = compute_sub_indices(again, rules, method)[0]["value"]
    repairs = repairs.with_columns(term=pl.lit(numbers).gather(term))
    return pl.DataFrame({"term": numbers, "repaired_value": values}), repairs


def _blamed(repairs: pl.DataFrame, terms: pl.DataFrame) -> pl.DataFrame:
    """The repairs of the kinds that account for a flagged term's error."""
    total = pl.col("total")
    is_major = (total >= total.max().over(term)) | (total > 2 * FLAGGED_EFFECT)
    is_short = of_term(terms, "short") & (pl.col("flag") == "truncated")
    return (
        repairs.with_columns(total=pl.col("effect").sum().over(term, "flag"))
        .filter((of_term(terms, "moved") & is_major) | is_short)
        .drop("total")
    )


def _faults(repairs: pl.DataFrame, terms: pl.DataFrame) -> pl.DataFrame:
    """Each term's weightiest `fault`, in words."""

    def number(value: pl.Expr) -> pl.Expr:
        return value.round_sig_figs(6).cast(pl.String).str.strip_suffix(".0")

    effect = pl.col("effect")
    side = pl.col("side")
    flag = pl.col("flag")
    first, last = number(pl.col("first")), number(pl.col("last"))
    groups = repairs.group_by(term, flag, side).agg(
        pl.col("strike", "price", "repaired").sort_by(effect, strike).last(),
        effect=effect.sum(),
        first=strike.filter(effect >= 0.05 * effect.max()).min(),
        last=strike.filter(effect >= 0.05 * effect.max()).max(),
    )
    expected = number(pl.col("repaired").round_sig_figs(3))
    spike = pl.format(
        "the {} at {} is {}, where about {} fits", side, number(strike), number(price), expected
    )
    one = pl.format("the {} at {} has no usable price", side, first)
    several = pl.format("{}s from {} to {} have no usable price", side, first, last)
    end, worth = (
        number(pl.when(side == "put").then(of_term(terms, low)).otherwise(of_term(terms, high)))
        for low, high in (("lowest_strike", "highest_strike"), ("first_price", "last_price"))
    )
    tail = pl.format("the {}s end at {}, where they still cost {}", side, end, worth)
    fault = (
        pl.when(flag == "spike").then(spike).when(flag == "truncated").then(tail)
        .when(first == last).then(one).otherwise(several)
    )  # fmt: skip
    return groups.sort(effect, flag, side).unique("term", keep="last").select(term, fault=fault)
