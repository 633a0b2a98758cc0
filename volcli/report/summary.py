"""The figures of a daily series that the terminal, the JSON and the pages share."""

from collections.abc import Collection, Mapping
from datetime import date
from math import sqrt
from typing import Any

import polars as pl

from volcli.index.rules import Rules
from volcli.market.calendar import TRADING_DAYS
from volcli.report.page import ReportTable, text

ANNUAL_PER_CENT = 100 * sqrt(TRADING_DAYS)

MEANINGS = {
    "no_data": "no prices for this trading day",
    "not_listed": "the slot's expiry is not in the data",
    "expiring": "the expiry is too near",
    "no_forward": "no usable pair of a call and a put",
    "too_few_strikes": "no strike on one side of K0",
    "implausible_prices": "the prices break put-call parity",
    "negative_variance": "the variance is not positive",
    "too_few_expiries": "no pair of sub-indices near the target",
    "extrapolated": "both sub-indices lie on one side of the target",
    "implied_rate": "no fixing, so the rate comes from put-call parity",
    "holiday": "prices dated on a closed day",
    "truncated": "the strikes end while prices are still high, so the value is too low",
    "spike": "prices are out of line with their neighbours, or with put-call parity",
    "hole": "strikes or sides are missing inside the listing",
    "fallback": "an expiry of the main pair has no value, so another took its place",
    "repaired": "prices allowed arbitrage, and were moved",
    "mostly_wings": "over half the variance lies beyond the listed strikes",
    "filled": "missing strikes were priced from the smile",
    "early": "the prices were taken over an hour before the close",
    "stale": "the prices repeat the previous day's",
    "skipped_rows": "some of the day's rows could not be read, and were skipped",
    "last_trades": "priced from last trades, which may be older than the day",
}


def counts(values: pl.Series) -> dict[str, int]:
    """How often each status or flag occurs, the commonest first."""
    names = values.str.split(",").explode().drop_nulls().alias("name")
    found = names.filter(~names.is_in(["ok", ""])).value_counts()
    return dict(found.sort("count", "name", descending=[True, False]).rows())


def log_change(name: str) -> pl.Expr:
    return pl.col(name).log().diff()


def volatility_of(name: str) -> pl.Expr:
    """The volatility of a volatility: its daily log changes' deviation, in per cent a year."""
    return log_change(name).std() * ANNUAL_PER_CENT


def series_summary(
    series: pl.DataFrame, expiries: pl.DataFrame, trading_days: Collection[date]
) -> dict[str, Any]:
    valued = series.drop_nulls("main")

    def at(row: int | None) -> dict[str, Any] | None:
        return (
            valued.select("date", value="main").row(row or 0, named=True) if valued.height else None
        )

    absent = len(set(trading_days) - set(series["date"]))
    return {
        "first": series["date"].min(),
        "last": series["date"].max(),
        "days": series.height,
        "values": valued.height,
        "latest": at(-1),
        "lowest": at(valued["main"].arg_min()),
        "highest": at(valued["main"].arg_max()),
        "mean": valued["main"].mean(),
        "wing_share": valued["wing_share"].mean() if "wing_share" in valued else None,
        "gaps": ({"no_data": absent} if absent else {}) | counts(series["status"]),
        "flags": counts(series["flags"]),
        "sub_index_gaps": counts(expiries["status"]),
        "sub_index_flags": counts(expiries["flags"]),
    }


_LEADING_RULES = {"method", "prices", "cutoff", "target_days", "snapshot_time", "expiry_time"}


def rules_table(record: Mapping[str, Any]) -> ReportTable:
    """From the record that a result's files carry."""
    fields = Rules.model_fields
    rules = record.get("rules", {})
    defaults = Rules.checked({}).values()
    own = {"wings"} if rules.get("method") == "smooth" else set()
    rows = [
        [key, text(value, "g"), fields[key].description or ""]
        for key, value in rules.items()
        if key in _LEADING_RULES | own or (value != defaults[key] and key != "wings")
    ]
    for group, meaning in (("settings", "setting"), ("inputs", "input")):
        values = record.get(group)
        if isinstance(values, Mapping):
            rows += [[key, text(value, "g"), meaning] for key, value in values.items()]
    caption = (
        f"Preset {record['preset']}. Rules that are not listed have their defaults."
        if "preset" in record
        else ""
    )
    return ReportTable(
        "Rules and inputs", ["Key", "Value", "Meaning"], rows, caption, text_columns=3
    )
