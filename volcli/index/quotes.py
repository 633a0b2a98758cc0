"""One price for each option, out of its settlement price, its quote and its last trade."""

import polars as pl

from volcli.index.rules import Rules
from volcli.index.terms import EPSILON

_KEY = ("date", "expiry", "strike")


def _chosen(chain: pl.DataFrame, side: str, rules: Rules) -> dict[str, pl.Expr]:
    """A side's price, with the bid and ask as `_low` and `_high` where it is their mid."""

    def column(name: str) -> pl.Expr:
        return pl.col(f"{side}_{name}") if f"{side}_{name}" in chain else pl.lit(None, pl.Float64)

    settlement = pl.col(side)
    bid = column("bid")
    ask = column("ask")
    trade = pl.when(column("trade") > 0).then(column("trade"))
    mid = (bid + ask) / 2
    if rules.prices == "mids":
        is_mid = bid.is_not_null()
        price: pl.Expr = (
            pl.when(~is_mid).then(pl.coalesce(settlement, trade)).when(ask > 0).then(mid)
        )
    else:
        is_mid = (bid > 0) & (ask >= bid)
        if rules.spread_filter:
            widest = (bid * rules.spread_share).clip(rules.spread_min, rules.spread_max)
            is_mid &= ask - bid <= widest * (2 if rules.fast_market else 1) + EPSILON
        quoted_at = pl.max_horizontal(column("bid_time"), column("ask_time"))
        is_mid &= ~(trade.is_not_null() & (column("trade_time") >= quoted_at)).fill_null(False)
        if rules.prices == "settlement":
            unsettled = column("unsettled").is_not_null() & settlement.is_null()
            is_mid = is_mid & unsettled
            trade = pl.when(unsettled).then(trade)
        price = pl.when(is_mid).then(mid).otherwise(pl.coalesce(trade, settlement))
    return {
        side: price,
        f"{side}_low": pl.when(is_mid).then(bid),
        f"{side}_high": pl.when(is_mid).then(ask),
    }


def priced(chain: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """The chain with `call` and `put` as the rule `prices` has them.

    Lyons (2005), section 3.2.1: one-sided quotes and those that are too wide drop out, and the
    most recent of settlement, mid and trade is taken. Without times, a mid beats a trade.
    """
    if not any(name.startswith(("call_", "put_")) for name in chain.columns):
        return chain
    others = [name for name in chain.columns if not name.startswith(("call", "put"))]
    return chain.select(*others, **_chosen(chain, "call", rules), **_chosen(chain, "put", rules))


def has_no_bid(frame: pl.DataFrame, side: str) -> pl.Expr:
    return (
        (pl.col(f"{side}_low") == 0).fill_null(False) if f"{side}_low" in frame else pl.lit(False)
    )


def with_futures(chain: pl.DataFrame) -> pl.DataFrame:
    """A future comes as a call struck at zero. Move its price to the `future` of its term."""
    if chain.is_empty() or (chain["strike"] > 0).all():
        return chain
    futures = chain.filter(strike=0).select("date", "expiry", own="call")
    future = pl.coalesce("future", "own") if "future" in chain else pl.col("own")
    options = chain.filter(pl.col("strike") > 0).join(
        futures, on=_KEY[:2], how="left", maintain_order="left"
    )
    return options.with_columns(future=future).drop("own")
