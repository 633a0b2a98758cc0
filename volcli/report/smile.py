"""Market and fitted smiles, and the two methods side by side."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import polars as pl

from volcli.market.calendar import Calendar
from volcli.market.expressions import DAYS_IN_YEAR, has_flag
from volcli.report import charts
from volcli.report.charts import COLOURS, POINTS
from volcli.report.page import Chart, Columns, Figure, Page, ReportTable, span, table, text
from volcli.report.summary import counts, rules_table

METHODS = {"vanna_volga": "Vanna-Volga", "delta_neutral": "Delta-neutral"}
FOLLOWED_DAYS = 60
_BUCKETS = {"under 45 days": 45, "45 to 179 days": 180, "180 days and more": 10**6}

days = pl.col("years") * DAYS_IN_YEAR


def _anchor_counts(fits: pl.DataFrame) -> pl.DataFrame:
    """Weizmann's table A.3: how often each anchor lies in each per cent of K/F, by its centre."""
    anchors = fits.unpivot(
        [f"anchor_{n}" for n in range(1, 5)], index=["method", "forward"], value_name="strike"
    )
    centre = (((100 * pl.col("strike") / pl.col("forward")).floor() + 0.5) / 100).round(3)
    return (
        anchors.drop_nulls()
        .group_by("method", anchor=pl.col("variable").str.tail(1).cast(int), moneyness=centre)
        .len("fits")
        .sort("method", "anchor", "moneyness")
    )


def _anchor_chart(summary: Mapping[str, Any], method: str) -> Chart | None:
    traces = []
    for number, colour in enumerate(COLOURS[:4], 1):
        rows = [r for r in summary["anchors"] if (r["method"], r["anchor"]) == (method, number)]
        if rows:
            own = pl.DataFrame(rows)
            traces.append(charts.bars(f"K{number}", own["moneyness"], own["fits"], colour))
    return charts.chart(
        f"{METHODS[method]}: where the anchors lie",
        "",
        traces,
        "Smiles",
        x_title="Strike over forward",
        half=True,
        height=300,
        barmode="stack",
    )


def smile_summary(smiles: pl.DataFrame) -> dict[str, Any]:
    """The measures of Weizmann's tables 6.1 and 6.2, over the terms where both fits are `ok`."""
    error = pl.col("vol_deviation")
    term = ("date", "expiry")
    ok_fits = smiles.filter(status="ok")
    both = ok_fits.filter(error.count().over(term) == len(METHODS)).with_columns(
        wins=error < error.max().over(term)
    )
    bucket = pl.coalesce(
        pl.when(days < limit).then(pl.lit(name)) for name, limit in _BUCKETS.items()
    )
    groups = pl.concat(
        [
            both.with_columns(expiries=pl.lit("all")),
            both.sort("years", maintain_order=True).with_columns(expiries=bucket),
        ]
    )
    methods = groups.group_by("expiries", "method", maintain_order=True).agg(
        pl.col("vol_deviation", "premium_deviation", "largest_premium_deviation", "wins").mean(),
        fits=pl.len(),
        arbitrage=has_flag("flags", "arbitrage").mean(),
        inverted=has_flag("flags", "inverted").mean(),
    )
    return {
        "first": smiles["date"][0],
        "last": smiles["date"][-1],
        "days": smiles["date"].n_unique(),
        "fits": ok_fits.height,
        "gaps": counts(smiles["status"]),
        "flags": counts(smiles["flags"]),
        "methods": methods.to_dicts(),
        "anchors": _anchor_counts(ok_fits).to_dicts(),
    }


def methods_table(summary: Mapping[str, Any]) -> ReportTable:
    rows = [row | {"method": METHODS[row["method"]]} for row in summary["methods"]]
    columns: Columns = {
        "expiries": "Expiries",
        "method": "Method",
        "vol_deviation": ("Vol., pts", ".3f"),
        "premium_deviation": ("Price, total", "points"),
        "largest_premium_deviation": ("Price, largest", "points"),
        "wins": ("Better", ".0%"),
        "arbitrage": ("Arbitrage", ".0%"),
    }
    caption = "Means per fit, in volatility and in index points; then shares of the fits."
    return table("Deviations from the market", rows, columns, caption=caption, text_columns=2)


def _followed(smiles: pl.DataFrame) -> pl.DataFrame:
    """Each day's fitted expiry that is nearest to 60 days."""
    distance = (days - FOLLOWED_DAYS).abs()
    return smiles.filter(status="ok").filter(distance == distance.min().over("date"))


def shown_terms(smiles: pl.DataFrame, chosen: Sequence[date]) -> pl.DataFrame:
    """A near and a far expiry of the `chosen` days, or of the latest and the most volatile."""
    near = _followed(smiles)
    if not chosen and near.height:
        chosen = [near["date"][-1], near.sort("atm_vol")["date"][-1]]
    own = smiles.filter(
        pl.col("date").is_in(pl.Series(chosen, dtype=pl.Date).implode()), status="ok"
    )
    far = (days - 3 * FOLLOWED_DAYS).abs()
    both = pl.concat([_followed(own), own.filter(far == far.min().over("date"))])
    return both.unique(["date", "expiry", "method"]).sort(
        "date", "expiry", "method", descending=[True, False, True]
    )


def _smile_chart(fits: pl.DataFrame, options: pl.DataFrame) -> Chart:
    day, expiry, forward = fits["date", "expiry", "forward"].row(0)
    rows = options.filter(
        (pl.col("type") == "C") == (pl.col("strike") > forward),
        pl.any_horizontal(pl.col(f"{method}_price").is_not_null() for method in METHODS),
        date=day,
        expiry=expiry,
    )
    traces = [charts.dots("Market", rows["strike"], rows["iv"], "#1c2430", size=4)]
    for fit in fits.to_dicts():
        method = fit["method"]
        name = METHODS[method]
        colour = COLOURS[list(METHODS).index(method)]
        fitted = rows[f"{method}_iv"]
        together = {"legendgroup": name, "showlegend": False}
        anchors = rows.filter(
            pl.col("strike").is_in([fit[f"anchor_{n}"] or 0.0 for n in range(1, 5)])
        )
        shape = "circle-open" if method == "vanna_volga" else "diamond-open"
        traces += [
            charts.line(name, rows["strike"], fitted, colour, markers=False)
            | {"legendgroup": name},
            charts.dots(name, anchors["strike"], anchors["iv"], colour, size=12, symbol=shape)
            | together
            | {"hoverinfo": "skip"},
            charts.line(name, rows["strike"], rows["iv"] - fitted, colour, panel=2, markers=False)
            | together,
        ]
    figure = charts.plot(traces, POINTS, "Market less fit", x_title="Strike", height=430)
    return Chart(
        f"{day}, expiry {expiry}",
        f"Forward {text(forward, 'points')}. Open marks are anchors.",
        figure,
        half=True,
    )


def smile_page(
    summary: Mapping[str, Any],
    smiles: pl.DataFrame,
    shown: pl.DataFrame,
    options: pl.DataFrame,
    calendar: Calendar,
    record: Mapping[str, Any],
) -> Page:
    followed = _followed(smiles)
    daily = followed.group_by("date").agg(
        pl.col("atm_vol", "risk_reversal", "butterfly").first(),
        *(
            pl.col("vol_deviation").filter(method=method).first().alias(method)
            for method in METHODS
        ),
    )
    daily = charts.on_trading_days(daily, calendar)
    overall = [row for row in summary["methods"] if row["expiries"] == "all"]
    figures = [
        Figure(METHODS[row["method"]], text(row["vol_deviation"], ".3f"), "mean deviation, points")
        for row in overall
    ]
    solved = summary["options"].get("ok", 0)
    total = sum(summary["options"].values())
    figures.append(
        Figure(
            "Smiles fitted",
            text(summary["fits"]),
            f"{summary['flags'].get('arbitrage', 0):,} allow arbitrage",
        )
    )
    figures.append(Figure("Implied volatilities", text(solved), f"of {total:,} options"))
    caption = f"For the expiry nearest to {FOLLOWED_DAYS} days."
    shape = charts.lines(daily, {"atm_vol": "At the money"}, ["#1c2430"], width=1.1)
    shape += charts.lines(
        daily,
        {"risk_reversal": "25-delta risk reversal", "butterfly": "25-delta butterfly"},
        COLOURS[2:],
        panel=2,
        width=1.1,
    )
    over_time = [
        charts.chart("Level and shape of the smile", caption, shape, POINTS, "Points", height=440),
        charts.chart(
            "Fit error",
            caption,
            charts.lines(daily, METHODS, width=1),
            "Vega-weighted, points",
            height=260,
        ),
    ]
    reasons = [
        [kind, name, text(count)]
        for kind, key in (("option", "options"), ("smile", "gaps"), ("smile flag", "flags"))
        for name, count in summary[key].items()
    ]
    sections = [
        *(_smile_chart(fits, options) for fits in shown.partition_by("date", "expiry")),
        methods_table(summary),
        *(_anchor_chart(summary, method) for method in METHODS),
        *(over_time if daily.height > 1 else []),
        ReportTable("Statuses and flags", ["Of", "Reason", "Count"], reasons, text_columns=2),
        rules_table(record),
    ]
    return Page(
        f"{summary['underlying']}: volatility smiles",
        span(summary["first"], summary["last"]),
        figures,
        sections,
    )
