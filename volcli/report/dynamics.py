"""The tables of Hafner and Schmid (2005), for a series of daily surfaces."""

from collections.abc import Mapping
from typing import Any

from volcli.models.surface.factors import FACTORS
from volcli.report.page import Columns, ReportTable, table, text

PAPER_ERROR = 0.45
FACTOR_NAMES = {
    "log_level": "Log level",
    "slope": "Slope",
    "curvature": "Curvature",
    "term_slope": "Term slope",
}

_TABLES: dict[str, tuple[str, str, Columns]] = {
    "mean_reversion": (
        "Mean reversion",
        "Ornstein-Uhlenbeck processes, per year of 251 days, with standard errors.",
        {
            "speed": "Speed",
            "speed_error": "±",
            "level": ("Level", ".3f"),
            "level_error": ("±", ".3f"),
            "volatility": ("Volatility", ".3f"),
            "half_life": ("Half-life, days", ".0f"),
        },
    ),
    "statistics": (
        "The factors",
        "",
        {
            key: (key.replace("_", " ").capitalize(), ".3f")
            for key in (
                "mean",
                "std",
                "minimum",
                "median",
                "maximum",
                "skewness",
                "excess_kurtosis",
            )
        },
    ),
    "unit_roots": (
        "Unit-root tests",
        "A small p rejects a random walk with drift and trend.",
        {
            "adf": "Dickey-Fuller",
            "adf_p": ("p", ".3f"),
            "pp": "Phillips-Perron",
            "pp_p": ("p", ".3f"),
        },
    ),
    "normality": (
        "Normality",
        "A small p rejects a normal distribution. Both tests take the days as independent.",
        {
            "jarque_bera": ("Jarque-Bera", ".1f"),
            "jarque_bera_p": ("p", ".3f"),
            "kolmogorov_smirnov": ("Kolmogorov-Smirnov", ".3f"),
            "kolmogorov_smirnov_p": ("p", ".3f"),
        },
    ),
    "ljung_box": (
        "Ljung-Box tests",
        "A small p says that a factor's daily shocks are not white noise.",
        {
            key: column
            for lag in (5, 10, 20)
            for key, column in ((f"q{lag}", (f"Q, {lag} lags", ".1f")), (f"q{lag}_p", ("p", ".3f")))
        },
    ),
    "leverage": (
        "Leverage",
        "Each factor on its previous value and the index's return.",
        {
            "b0": ("Constant", ".4f"),
            "b1": ("Previous", ".4f"),
            "b2": ("Return", ".3f"),
            "t2": ("Its t", ".1f"),
            "r2": ("Adjusted R²", ".3f"),
        },
    ),
    "forecasts": (
        "Rolling forecasts",
        "From 250 days each. Outcome = b0 + b1 forecast; F tests b0 = 0 and b1 = 1.",
        {
            "horizon": "Days",
            "b0": ("b0", ".3f"),
            "b1": ("b1", ".3f"),
            "t": ("t", ".1f"),
            "f": "F",
            "f_p": "p",
            "r2": "R²",
            "durbin_watson": "Durbin-Watson",
            "right_direction": ("Right direction", ".1%"),
            "direction_p": "p",
        },
    ),
}


def factor_table(summary: Mapping[str, Any], key: str) -> ReportTable | None:
    title, caption, columns = _TABLES[key]
    rows = [row | {"factor": FACTOR_NAMES[row["factor"]]} for row in summary.get(key, [])]
    return table(title, rows, {"factor": "Factor", **columns}, caption=caption) if rows else None


def matrix_table(summary: Mapping[str, Any], key: str, title: str) -> ReportTable | None:
    names = ["Index", *FACTOR_NAMES.values()]
    rows = [
        [name, *(text(each) for each in row)]
        for name, row in zip(names, summary.get(key, []), strict=False)
    ]
    return ReportTable(title, ["", *names], rows, half=True) if rows else None


def components_table(summary: Mapping[str, Any]) -> ReportTable | None:
    columns: Columns = {
        "component": "Component",
        "share": ("Share of variance", ".1%"),
        "cumulative": ("Cumulative", ".1%"),
        **{key: key.replace("_", " ").capitalize() for key in FACTORS},
    }
    rows = summary.get("principal_components")
    return table("Principal components", rows, columns) if rows else None


def scenario_table(summary: Mapping[str, Any]) -> ReportTable | None:
    rows = [
        row | {"of": row["of"].replace("_", " ").capitalize()}
        for row in summary.get("scenarios", [])
        if row["days"] in (21, 252)
    ]
    columns: Columns = {
        "of": "Of",
        "days": "Trading days",
        **{f"q{q:02}": (f"{q}%", ",.2f") for q in (5, 25, 50, 75, 95)},
    }
    return table("Quantiles of the scenarios", rows, columns) if rows else None


def calibration_text(calibration: Mapping[str, Any] | None) -> str | None:
    if not calibration:
        return None
    if calibration["procedure"] == "paper":
        return f"{calibration['error']:.2f}% mean error on ten calls; the paper has {PAPER_ERROR}%"
    level = calibration["parameters"]
    return (
        f"{calibration['volatility_error']:.2f} points of mean error on ten calls; the level's "
        f"volatility is {level['volatilities'][0]:.2f}, its correlation "
        f"{level['correlation'][0][1]:.2f}"
    )


def risk_table(summary: Mapping[str, Any]) -> ReportTable | None:
    if "calibration" not in summary:
        return None
    estimated = summary["risk_prices"]
    calibration = summary["calibration"]
    rows = [
        [name, *(text(each) for each in kappa)]
        for name, kappa in (
            ("From the history", estimated["kappa"]),
            (f"Calibrated on {calibration['date']}", calibration["kappa"]),
        )
    ]
    caption = f"The fit of ψ1 has an R² of {estimated['r2']:.2f}. {calibration_text(calibration)}."
    return ReportTable(
        "Market prices of risk", ["", *(f"κ{n}" for n in range(1, 9))], rows, caption
    )
