"""The old VDAX: implied volatility at the money. Lyons (2005), "The Old Methodology"."""

import polars as pl

from volcli.index.methods.interface import Method, Prepared
from volcli.index.rules import Rules
from volcli.market.black import implied_deviation
from volcli.market.expressions import EPSILON, of_term, with_totals

_STRIKES_EACH_SIDE = 4

term = pl.col("term")
strike = pl.col("strike")


class AtTheMoney(Method):
    contribution = "weight × implied volatility × σ"
    needs_whole_range = False
    uses_futures = True

    def refine_forward(
        self, terms: pl.DataFrame, closest: pl.DataFrame, pairs: pl.DataFrame, strikes: pl.DataFrame
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        return _with_wide_forward(terms, pairs, strikes)

    def contributions(self, prepared: Prepared, rules: Rules) -> tuple[pl.DataFrame, pl.DataFrame]:
        return _weigh_volatilities(prepared.terms, prepared.strikes, rules)

    def has_enough_strikes(self) -> pl.Expr:
        return pl.col("strikes") == 2

    def strike_uses(self) -> list[tuple[str, pl.Expr]]:
        return [("call and put", pl.col("used")), ("left out: not at the money", pl.lit(True))]


def _nearest(rows: pl.DataFrame, terms: pl.DataFrame, count: int) -> pl.DataFrame:
    """Each term's `count` strikes at or below its forward, and as many above it."""
    placed = rows.with_columns(above=strike > of_term(terms, "forward") + EPSILON)
    above = pl.col("above")
    beyond = [(term.shift(n) == term) & (above.shift(n) == above) for n in (count, -count)]
    return placed.filter(
        ~pl.when(above).then(beyond[0]).otherwise(beyond[1]).fill_null(False), above.is_not_null()
    )


def _with_wide_forward(
    terms: pl.DataFrame, pairs: pl.DataFrame, strikes: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Replace the forward with a future's price, or else with F = 1/N Σ (K + R (C − P)).

    The mean is over the eight strikes round the first forward, and needs two (equation 19).
    """
    future = pl.col("future").max() if "future" in strikes else pl.lit(None, pl.Float64).first()
    terms = with_totals(terms, strikes, future=future).with_columns(
        pl.when(pl.col("future") > 0).then("future")
    )
    around = _nearest(pairs, terms, _STRIKES_EACH_SIDE)
    terms = with_totals(terms, around, count=pl.len(), at=strike.mean(), gap=pl.col("gap").mean())
    parity = pl.when(pl.col("count") > 1).then(pl.col("at") + pl.col("growth") * pl.col("gap"))
    forward = pl.when(pl.col("forward").is_not_null()).then(pl.coalesce("future", parity))
    used = around.filter(of_term(terms, "future").is_null())
    return terms.with_columns(forward=forward).drop("count", "at", "gap"), used


def _weigh_volatilities(
    terms: pl.DataFrame, strikes: pl.DataFrame, rules: Rules
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Interpolate the volatility at the forward from the strikes on either side.

    σ = ((Kh − F) (σ_put + σ_call)(Kl) + (F − Kl) (σ_put + σ_call)(Kh)) / (2 (Kh − Kl)).

    Where one of a strike's two options has no implied volatility, the other stands in for it.
    """
    call, put = pl.col("call"), pl.col("put")
    priced = strikes.select(term, strike, call, put).filter(
        pl.max_horizontal(call, put) > rules.tick
    )
    rows = _nearest(priced, terms, 1).with_columns(
        of_term(terms, name).alias(name) for name in ("forward", "growth", "years")
    )
    forward, strikes_near, growth = (rows[n].to_numpy() for n in ("forward", "strike", "growth"))
    deviations = [
        pl.Series(
            side,
            implied_deviation(rows[side].to_numpy() * growth, forward, strikes_near, sign)[0],
            nan_to_null=True,
        )
        for side, sign in (("call", 1), ("put", -1))
    ]
    volatility = pl.mean_horizontal(call, put) / pl.col("years").sqrt()
    width = (strike.max() - strike.min()).over(term)
    weight = pl.when(width > 0).then(1 - (strike - pl.col("forward")).abs() / width)
    rows = (
        rows.with_columns(deviations)
        .filter(pl.col("years") > 0)
        .select(term, strike, volatility=volatility, weight=weight)
    )
    share = pl.col("weight") * pl.col("volatility")
    rows = rows.with_columns(
        contribution=share * share.sum().over(term), price=pl.lit(None, pl.Float64)
    )
    complete = rows.drop_nulls("contribution").filter(pl.len().over(term) == 2)
    terms = terms.with_columns(adjustment=0.0)
    return terms, complete
