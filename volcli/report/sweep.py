"""Each setting of a sweep against the baseline: the study of Lyons (2005), section 4.2."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from volcli.errors import counted
from volcli.report import charts
from volcli.report.charts import POINTS
from volcli.report.page import Chart, Columns, Figure, Page, ReportTable, span, table, text
from volcli.report.rules import rules_table

_LINES_DRAWN = 12


def _label(row: Mapping[str, Any], keys: Sequence[str]) -> str:
    return ", ".join(text(row[key], "g") for key in keys) + (" *" if row["is_baseline"] else "")


def sweep_table(summary: Mapping[str, Any], *, brief: bool = False) -> ReportTable:
    keys = summary["swept"]
    rows = [row | {"label": _label(row, keys)} for row in summary["settings"]]
    columns: Columns = {"label": ", ".join(keys)}
    if not brief:
        columns["mean"] = "Mean index"
    for name, unit, form in (("difference", "pts", ".3f"), ("relative", "%", ".2f")):
        columns[f"mean_{name}"] = (f"Mean, {unit}", "+" + form)
        columns[f"std_{name}"] = (f"Std, {unit}", form)
        columns[f"largest_{name}"] = (f"Largest, {unit}", "+" + form)
    columns["mean_strikes"] = ("Strikes", ".1f")
    columns["days_lost"] = "Lost, days"
    columns["volatility_of_volatility"] = ("Vol of, vol %" if brief else "Vol. of vol., %", ".1f")
    caption = "* The baseline. Strikes are the mean number used per sub-index."
    return table("Main index less the baseline's", rows, columns, caption=caption)


def _setting_chart(summary: Mapping[str, Any], name: str, title: str, unit: str) -> Chart:
    keys = summary["swept"]
    rows = summary["settings"]
    values = pl.Series([row[name] for row in rows], dtype=pl.Float64)
    trace = charts.bars(title, [_label(row, keys) for row in rows], values)
    figure = charts.plot(
        [trace], unit, x_title=", ".join(keys), x_axis={"type": "category"}, height=270
    )
    return Chart(title, "", figure, half=True)


def sweep_page(
    summary: Mapping[str, Any], daily: Sequence[pl.DataFrame], record: Mapping[str, Any]
) -> Page:
    keys = summary["swept"]
    rows = summary["settings"]
    baseline = next(number for number, row in enumerate(rows) if row["is_baseline"])
    others = [number for number in range(len(rows)) if number != baseline]
    drawn = others[:: -(-len(others) // _LINES_DRAWN) or 1]
    base = daily[baseline]["main"]
    frame = daily[baseline].with_columns(daily[n]["main"].alias(str(n)) for n in drawn)
    names = {str(n): _label(rows[n], keys) for n in drawn}
    colours = charts.ramp(len(drawn)) or ["#000"]
    levels = charts.lines(frame, names, colours, width=1)
    levels += charts.lines(frame, {"main": _label(rows[baseline], keys)}, ["#000"], width=1.2)
    differences = charts.lines(
        frame.with_columns(pl.col(list(names)) - base), names, colours, width=1
    )
    caption = f"By {', '.join(keys)}." + (
        f" {len(drawn)} of the settings are drawn." if drawn != others else ""
    )
    worst = max(rows, key=lambda row: abs(row["largest_difference"] or 0))
    figures = [
        Figure("Settings", text(len(rows)), ", ".join(keys)),
        Figure("Baseline", text(list(summary["baseline"].values()), "g"), "the rules' own value"),
        Figure(
            "Largest difference",
            text(worst["largest_difference"], "+.2f"),
            f"points, at {_label(worst, keys)}",
        ),
        Figure(
            "Most days lost",
            text(max(row["days_lost"] for row in rows)),
            f"of {counted(summary['days'], 'day')}",
        ),
    ]
    sections = [
        sweep_table(summary),
        charts.chart(
            "Difference from the baseline", caption, differences, "Points", showlegend=True
        ),
        _setting_chart(summary, "mean_difference", "Mean difference", "Points"),
        _setting_chart(summary, "mean_strikes", "Strikes used", "Mean per sub-index"),
        charts.chart("Main index", caption, levels, POINTS, showlegend=True),
        rules_table(record),
    ]
    subtitle = f"{summary['underlying']} options, {span(summary['first'], summary['last'])}"
    return Page(f"{summary['index']} under other settings", subtitle, figures, sections)
