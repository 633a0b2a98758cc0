"""The returns of short volatility positions."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from volcli.report import charts
from volcli.report.charts import COLOURS
from volcli.report.page import Chart, Columns, Figure, Page, ReportTable, table, text
from volcli.report.rules import rules_table

WORLDS = {"black_scholes": "Black-Scholes", "heston": "Heston with jumps"}
INSTRUMENTS = {
    "volatility_swap": "Volatility swap",
    "straddle": "Hedged straddle",
    "variance_swap": "Variance swap",
    "replicated_variance_swap": "Variance by strip",
    "delta_gamma_variance_swap": "Variance by gamma",
    "unhedged_straddle": "Plain straddle",
    "strangle": "Strangle",
    "butterfly": "Butterfly",
    "capped_volatility_swap": "Volatility, capped",
    "capped_variance_swap": "Variance, capped",
}
_LEADING = 5
_MEASURES = {
    "mean": ("Mean", ".2f"),
    "median": ("Median", ".2f"),
    "std": ("Std", ".2f"),
    "downside": ("Downside", ".1%"),
    "sharpe": ("Sharpe", ".2f"),
}
_SENSITIVITIES = {
    "realized": ("Realised volatility, points", "mean"),
    "hedges_per_day": ("Hedges a day", "std"),
    "skew": ("Skew, points per per cent of strike", "mean"),
    "jump_intensity": ("Jumps a year", "sharpe"),
}
_TITLES = {
    "mean": "Mean return, points",
    "std": "Standard deviation, points",
    "sharpe": "Sharpe ratio",
}


def results_tables(summary: Mapping[str, Any], *, brief: bool = False) -> list[ReportTable]:
    def cell(row: Mapping[str, Any], key: str, form: str) -> str:
        finer = form.replace("2f", "3f").replace("1%", "2%")
        error = "" if brief and key != "mean" else f" ± {text(row[f'{key}_error'], finer)}"
        return text(row[key], form) + error

    return [
        ReportTable(
            WORLDS[world],
            ["Short position", *(heading for heading, _ in _MEASURES.values()), "1 in 1,000"],
            [
                [
                    INSTRUMENTS[row["instrument"]],
                    *(cell(row, key, form) for key, (_, form) in _MEASURES.items()),
                    text(row["worst"], ".1f"),
                ]
                for row in summary["results"]
                if row["world"] == world
            ],
            ""
            if brief
            else "Points per unit of vega, ± Monte Carlo error. Downside is the chance of a loss.",
        )
        for world in summary["study"]["worlds"]
    ]


def _convexity_table(summary: Mapping[str, Any]) -> ReportTable:
    columns: Columns = {
        "world": "World",
        "variance_strike": "Variance swap",
        "volatility_strike": "Volatility swap",
        "gap": ("Gap", ".3f"),
        "adjustment": ("By equation 4.14", ".3f"),
    }
    rows = [row | {"world": WORLDS[row["world"]]} for row in summary["convexity"]]
    caption = "The strikes at which each swap breaks even. The formula fails under large jumps."
    return table("Convexity adjustment", rows, columns, caption=caption)


def _traces(lines: Mapping[str, tuple[Sequence[float], pl.Series]]) -> list[charts.Trace]:
    """A line for each instrument.

    The first few instruments are drawn; a click on the legend shows the others.
    """
    names = [name for name in INSTRUMENTS if name in lines]
    return [
        charts.line(
            INSTRUMENTS[name], *lines[name], COLOURS[list(INSTRUMENTS).index(name) % len(COLOURS)]
        )
        | ({"visible": "legendonly"} if place >= _LEADING else {})
        for place, name in enumerate(names)
    ]


def _sensitivity(rows: pl.DataFrame) -> Chart | None:
    label, measure = _SENSITIVITIES[rows["parameter"][0]]
    lines = {
        own["instrument"][0]: (own["value"].to_list(), own[measure])
        for own in rows.sort("value").partition_by("instrument")
    }
    title = f"By {label.partition(',')[0].lower()}"
    return charts.chart(
        title,
        f"{WORLDS[rows['world'][0]]}.",
        _traces(lines),
        _TITLES[measure],
        x_title=label,
        half=True,
        height=400,
    )


def simulate_page(
    summary: Mapping[str, Any],
    shapes: Sequence[Mapping[str, Any]],
    sensitivity: pl.DataFrame,
    record: Mapping[str, Any],
) -> Page:
    study = summary["study"]
    figures = [
        Figure("Implied", text(float(study["implied"])), f"against {study['realized']:g} realised"),
        Figure(
            "Variance strike",
            text(summary["variance_strike"]),
            f"the listed strip costs {summary['strip_strike']:.2f}",
        ),
    ]
    distributions = []
    for world in study["worlds"]:
        best = max(
            (row for row in summary["results"] if row["world"] == world),
            key=lambda row: row["sharpe"] or 0,
        )
        figures.append(
            Figure(
                f"Best Sharpe, {WORLDS[world].split()[0]}",
                text(best["sharpe"]),
                INSTRUMENTS[best["instrument"]],
            )
        )
        lines = {
            each["instrument"]: (each["returns"], pl.Series(each["density"]))
            for each in shapes
            if each["world"] == world
        }
        caption = "Between the 0.5% and 99.5% quantiles."
        distributions.append(
            charts.chart(
                f"Returns: {WORLDS[world]}",
                caption,
                _traces(lines),
                "Density",
                x_title="Return, points",
                half=True,
                height=400,
                hovermode="closest",
            )
        )
    changes = map(_sensitivity, sensitivity.partition_by("parameter")) if sensitivity.height else ()
    subtitle = f"Sold for {study['days']} trading days, on {summary['paths']:,} simulated paths"
    return Page(
        "Short volatility positions",
        subtitle,
        figures,
        [
            *results_tables(summary),
            *distributions,
            *changes,
            _convexity_table(summary),
            rules_table(record),
        ],
    )
