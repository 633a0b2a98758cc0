"""Several series over each other. Their columns are named by their positions."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from volcli.index.statistics import on_trading_days
from volcli.market.calendar import Calendar
from volcli.report import charts
from volcli.report.charts import COLOURS, POINTS
from volcli.report.page import Columns, Figure, Page, ReportTable, span, table, text


def _label(row: Mapping[str, Any]) -> str:
    return f"{row['name']} (synthetic)" if row["synthetic"] else str(row["name"])


def overlay_tables(summary: Mapping[str, Any]) -> list[ReportTable]:
    columns: Columns = {
        "label": "Series",
        "values": "Values",
        "latest": "Latest",
        "mean": "Mean",
        "lowest": "Lowest",
        "highest": "Highest",
        "volatility_of_volatility": ("Vol. of vol., %", ".0f"),
    }
    rows = [row | {"label": _label(row)} for row in summary["series"]]
    paired: Columns = {
        "series": "Series",
        "against": "Less",
        "days": "Days",
        "mean_spread": ("Spread, mean", "+.2f"),
        "std_spread": "Spread, std",
        "correlation": ("Correlation, levels", ".3f"),
        "change_correlation": ("Correlation, changes", ".3f"),
    }
    pairs = table("Pairs, on the days that both have", summary["pairs"], paired, text_columns=2)
    return [table("Main indices, in points", rows, columns), *([pairs] if pairs.rows else [])]


def overlay_page(summary: Mapping[str, Any], series: pl.DataFrame, calendar: Calendar) -> Page:
    rows = summary["series"]
    daily = on_trading_days(series, calendar)
    names = {str(number): _label(row) for number, row in enumerate(rows)}
    less = {number: f"{name} less {names['0']}" for number, name in names.items() if number != "0"}
    spreads = daily.select("date", *(pl.col(number) - pl.col("0") for number in less))
    levels = charts.lines(daily, names)
    spread_lines = charts.lines(spreads, less, COLOURS[1:], width=1.1)
    figures = [Figure(_label(row), text(row["latest"]), text(row["last"])) for row in rows[:6]]
    sections = [
        charts.chart("Main indices", "", levels, POINTS, height=400, showlegend=True),
        charts.chart("Spreads", "", spread_lines, "Points", showlegend=True),
        *overlay_tables(summary),
    ]
    return Page("Volatility indices", span(summary["first"], summary["last"]), figures, sections)
