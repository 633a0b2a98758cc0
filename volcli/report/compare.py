"""A computed series against a published one."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from volcli.index.comparison import WORST_DAYS
from volcli.index.statistics import on_trading_days
from volcli.market.products import Product
from volcli.report import charts
from volcli.report.charts import POINTS
from volcli.report.page import Chart, Columns, Figure, Page, ReportTable, span, table, text
from volcli.report.rules import rules_table

_DAYS_SHOWN = 6


def errors_table(summary: Mapping[str, Any]) -> ReportTable:
    lacking = ("not_computed", "not_published")
    rows = [row | {key: len(row[key]) for key in lacking} for row in summary["series"]]
    columns: Columns = {
        "series": "Series",
        "values": "Values",
        "bias": ("Bias", "+.3f"),
        "mean_error": ("Error, mean", ".3f"),
        "largest_error": ("Error, largest", ".3f"),
        "correlation": ("Correlation", ".4f"),
        "not_computed": "Lacking, here",
        "not_published": "Lacking, there",
    }
    return table("Computed less published, in points", rows, columns)


def worst_table(summary: Mapping[str, Any], count: int = WORST_DAYS) -> ReportTable:
    columns: Columns = {"date": "Day", "series": "Series"}
    columns |= {"computed": ("Computed", ".3f"), "published": ("Published", ".3f")}
    columns["difference"] = ("Difference", "+.3f")
    return table("Worst days", summary["worst"][:count], columns, text_columns=2)


def lacking_table(summary: Mapping[str, Any], shown: int = _DAYS_SHOWN) -> ReportTable | None:
    rows = [
        [
            row["series"],
            side,
            text(days[:shown]) + (f" and {len(days) - shown:,} more" if days[shown:] else ""),
        ]
        for row in summary["series"]
        for side, days in (
            ("not computed", row["not_computed"]),
            ("not published", row["not_published"]),
        )
        if days and row["values"]
    ]
    return (
        ReportTable("Days that one side lacks", ["Series", "Side", "Days"], rows, text_columns=3)
        if rows
        else None
    )


def compare_page(
    summary: Mapping[str, Any], both: pl.DataFrame, product: Product, record: Mapping[str, Any]
) -> Page:
    compared = [row for row in summary["series"] if row["values"]]
    lead = compared[0]
    calendar = product.trading_calendar()
    both = both.filter(pl.col("date").is_between(summary["first"], summary["last"]))
    levels = on_trading_days(both.filter(series=lead["series"]), calendar)
    differences = on_trading_days(both.pivot("series", index="date", values="difference"), calendar)
    traces = charts.lines(levels, {"published": "Published"}, [charts.GREY], width=3)
    traces += charts.lines(levels, {"computed": "Computed"}, width=1.2)
    errors = charts.lines(
        differences, {row["series"]: row["series"] for row in compared}, width=1.1
    )
    figures = [
        Figure("Mean error", text(lead["mean_error"], ".3f"), f"points, {lead['series']}"),
        Figure("Bias", text(lead["bias"], "+.3f"), "computed less published"),
        Figure("Largest error", text(lead["largest_error"], ".3f"), "points"),
        Figure("Correlation", text(lead["correlation"], ".4f"), "of the levels"),
        Figure("Values compared", text(summary["values"]), "of all series"),
    ]
    sections: list[Chart | ReportTable | None] = [
        Chart(f"Computed and published: {lead['series']}", "", charts.plot(traces, POINTS)),
        Chart(
            "Computed less published",
            "",
            charts.plot(errors, "Points", height=280, showlegend=True),
        ),
        errors_table(summary),
        worst_table(summary),
        lacking_table(summary, 40),
        rules_table(record),
    ]
    subtitle = f"Against {summary['file']}, {span(summary['first'], summary['last'])}"
    return Page(f"{summary['index']} against the published history", subtitle, figures, sections)
