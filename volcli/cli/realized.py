"""`volcli realized`."""

from typing import TYPE_CHECKING, Any

from volcli.cli.flags import with_flags
from volcli.cli.running import run
from volcli.cli.terminal import Brief, period

if TYPE_CHECKING:
    from volcli.engine.results import RealizedResult


def describe(result: "RealizedResult") -> Brief:
    from volcli.report.realized import NAMES, forecast_table, garch_symbols, swaps_table

    summary = result.summary
    premium = summary["premium"]
    fits = [fit for fit in summary["garch"] if fit["converged"]]
    latest = [
        f"{NAMES[name]} {value:.2f}"
        for name, value in summary["latest"].items()
        if value is not None
    ]
    facts = {
        "Prices": summary["prices"],
        "Index": summary["implied"],
        "Period": period(summary),
        "Latest": "\n".join(
            ", ".join(latest[start : start + 3]) for start in range(0, len(latest), 3)
        ),
        "Note": "\n".join(summary["notes"]),
    }
    if fits:
        last = fits[-1]
        values = (f"{symbol} {last[key]:.4f}" for key, symbol in garch_symbols(last).items())
        facts["GARCH"] = f"{', '.join(values)} on {last['date']}"
    if premium["days"]:
        facts["Premium"] = (
            "{mean:+.2f} points on average, positive on {positive:.0%} of {days:,} days".format(
                **premium
            )
        )
    tables = filter(None, [forecast_table(summary), swaps_table(summary)])
    return Brief(f"Realised volatility of {summary['underlying']}'s underlying", facts, tables)


@with_flags(
    "realized",
    data="Where to look for the prices without --prices (./data, else ./sample_data).",
    rules="The preset whose stored series is meant.",
    target_days="The horizon of the index in --implied (30).",
    column="Which column holds a field, such as close=SX5E.",
)
def realized(**flags: Any) -> None:
    """Set the index against realised volatility and GARCH forecasts.

    Writes ODAX.realized.parquet and .realized.html.

    Example: volcli realized -u ODAX
    """
    run("realized", flags, describe)
