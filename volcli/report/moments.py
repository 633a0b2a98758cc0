"""The page of the implied moments."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from volcli.index.statistics import moments_summary, on_trading_days
from volcli.market.calendar import Calendar
from volcli.market.expressions import DAYS_IN_YEAR
from volcli.report import charts, gaps
from volcli.report.charts import COLOURS, POINTS
from volcli.report.page import Chart, Figure, Page, ReportTable, span, text
from volcli.report.rules import rules_table

_MEASURES = {
    "main": ("Index", ".2f", "the main index, in points"),
    "down": ("Down", ".2f", "its part below the forward"),
    "up": ("Up", ".2f", "its part above; the squares of both add up to the index's"),
    "corridor": ("Corridor", ".2f", "its part within the corridor"),
    "svix": ("SVIX", ".2f", "the volatility of simple returns"),
    "bkm": ("BKM", ".2f", "the volatility of log returns"),
    "skewness": ("Skewness", ".3f", "of log returns; 0 for a normal distribution"),
    "kurtosis": ("Kurtosis", ".2f", "of log returns; 3 for a normal distribution"),
    "skew_index": ("Skew index", ".2f", "100 − 10 × skewness, as Cboe's SKEW"),
    "rix": ("RIX", ".6f", "the fear of rare disasters, a year"),
}


def measures_table(summary: Mapping[str, Any]) -> ReportTable:
    latest = summary["latest"] or {}
    rows = [
        [label, meaning, text(latest.get(name), form), text(summary["mean"][name], form)]
        for name, (label, form, meaning) in _MEASURES.items()
    ]
    columns = ["Measure", "Meaning", str(latest.get("date", "Latest")), "Mean"]
    return ReportTable("Measures", columns, rows, text_columns=2)


def _lines(daily: pl.DataFrame, *names: str, **style: Any) -> list[charts.Trace]:
    return charts.lines(daily, {name: _MEASURES[name][0] for name in names}, **style)


def _by_expiry(slots: pl.DataFrame, name: str) -> Chart | None:
    valued = slots.drop_nulls(name).with_columns(days=(pl.col("years") * DAYS_IN_YEAR).round(1))
    if valued.is_empty():
        return None
    latest = valued.filter(date=valued["date"][-1])
    traces = [charts.line(str(latest["date"][0]), latest["days"], latest[name])]
    if valued["date"].n_unique() > 1:
        usual = valued.group_by("slot").agg(pl.median("days", name)).sort("days")
        traces.append(
            charts.line("Median of each slot", usual["days"], usual[name], charts.GREY, dash="dot")
        )
    label = _MEASURES[name][0]
    layout = {"x_title": "Days to expiry", "showlegend": True}
    return charts.chart(f"{label} by expiry", "", traces, label, half=True, **layout)


def moments_page(
    frames: Mapping[str, pl.DataFrame], calendar: Calendar, record: Mapping[str, Any]
) -> Page:
    summary = moments_summary(frames["moments"])
    daily = on_trading_days(frames["moments"], calendar)
    latest = summary["latest"]
    figures = [
        Figure(_MEASURES[name][0], text(latest[name]), str(latest["date"]))
        for name in ("main", "skewness", "kurtosis", "svix")
        if latest
    ]
    shapes = _lines(daily, "skewness") + _lines(daily, "kurtosis", colours=COLOURS[1:], panel=2)
    parts = _lines(daily, "main", "down", "up", width=1.2)
    through_time = [
        charts.chart("Skewness and kurtosis", "", shapes, "Skewness", "Kurtosis", height=470),
        charts.chart("The index and its parts", "Down² + up² = index².", parts, POINTS),
        charts.chart(
            "SVIX beside the index",
            "The two agree for lognormal returns. A fat left tail puts the index above SVIX.",
            _lines(daily, "main", "svix", width=1.2),
            POINTS,
        ),
    ]
    sections = [
        *(through_time if daily.height > 1 else []),
        _by_expiry(frames["slots"], "skewness"),
        _by_expiry(frames["slots"], "kurtosis"),
        measures_table(summary),
        gaps.reasons_table(summary),
        rules_table(record),
    ]
    subtitle = (
        f"{record['rules']['target_days']}-day moments from {record['underlying']} options, "
        f"{span(summary['first'], summary['last'])}, by the {record['preset']} rules"
    )
    return Page(f"Implied moments of {record['underlying']}", subtitle, figures, sections)
