"""`volcli surface`."""

from typing import TYPE_CHECKING, Any

from volcli.cli.flags import with_flags
from volcli.cli.running import run
from volcli.cli.terminal import Brief, listed, period

if TYPE_CHECKING:
    from volcli.engine.results import SurfaceResult

_LATEST = (
    "{date}: level {level:.2f}, slope {slope:.3f}, curvature {curvature:.3f}, "
    "term slope {term_slope:.3f}"
)


def describe(result: "SurfaceResult") -> Brief:
    from volcli.report.dynamics import calibration_text, factor_table

    summary = result.summary
    latest = result.summary["latest"]
    facts = {
        "Period": period(summary),
        "Procedure": summary["procedure"],
        "Days": listed({"ok": summary["sound_days"], **summary["gaps"]}),
        "Fit": latest
        and "median R² {median_r2:.3f}, mean error {mean_error:.2f} points".format(**summary),
        "ϱ1, ϱ2": "{:.4f}, {:.4f} ({})".format(*summary["rho"], summary["rho_origin"]),
        "Last ok day": latest and _LATEST.format(**latest),
        "Calibration": calibration_text(summary.get("calibration")),
        "Not estimated": "\n".join(
            f"{what}: {why}" for what, why in summary["not_estimated"].items()
        ),
    }
    return Brief(
        f"Surface of {summary['underlying']}",
        facts,
        filter(None, [factor_table(summary, "mean_reversion")]),
    )


@with_flags("surface")
def surface(**flags: Any) -> None:
    """Fit the four-factor volatility surface each day, and estimate how it moves.

    Writes ODAX.surface.parquet, .surface.misses.parquet, .surface.json and .surface.html.

    Example: volcli surface -u ODAX
    """
    run("surface", flags, describe)
