"""Choose a robust mix of short volatility positions."""

from importlib.util import find_spec
from typing import Any

import polars as pl

from volcli.errors import UsageError, VolcliError, install_extra
from volcli.jobs.publish import publish
from volcli.jobs.report import load_histories
from volcli.jobs.request import Request
from volcli.jobs.result import Result
from volcli.jobs.simulate import Settings, stated_settings
from volcli.jobs.stored_markets import stored_market
from volcli.report.optimize import optimize_page
from volcli.trading.scenarios import Portfolio, moments


def optimize(portfolio: Settings = None, **options: Any) -> Result:
    """The frontiers of the worst case, the average case and the case with cash, in `.optimize`.

    `portfolio` is a TOML file or its content; without one it is the paper's standard case.
    `from_` names stored series to take the markets from.
    """
    return run(Request.of("optimize", None, options), portfolio)


def _portfolio(request: Request, settings: Settings) -> tuple[Portfolio, list[str]]:
    """With the names of the stored series that are synthetic."""
    values, place = stated_settings(request, settings)
    portfolio = Portfolio.checked(
        values | {"index_correlation": None, "jump_correlation": None}, place
    )
    histories = (
        load_histories(request.folder, request.options.stored) if request.options.stored else {}
    )
    if histories:
        names = {name.upper(): name for name in histories}
        stated = portfolio.markets if "markets" in values else {}
        for name in (name for name in stated if name.upper() not in names):
            raise UsageError(
                f"{place or 'portfolio'}: markets.{name} is none of the series after --from. "
                "Rename or remove it."
            )
        # The file's order comes first, since its correlation matrices follow that.
        own = {names[name.upper()]: keys for name, keys in stated.items()}
        values["markets"] = {
            name: stored_market(request.folder, name, histories[name]) | own.get(name, {})
            for name in dict.fromkeys([*own, *histories])
        }
    return Portfolio.checked(values, place), [
        name for name, each in histories.items() if each.synthetic
    ]


def _frontiers(portfolio: Portfolio) -> list[dict[str, Any]]:
    from volcli.trading.optimizer import Optimizer

    groups = moments(portfolio)
    worst = Optimizer(groups)
    average = Optimizer([group.averaged() for group in groups])
    required = portfolio.required_return
    highest = worst.highest_return()
    if required is not None and required > highest:
        raise VolcliError(
            f"A return of {required:g} cannot be required: in the worst case the highest is "
            f"{highest // 1e-4 * 1e-4:.4f}. Ask for less, or allow other instruments or markets."
        )
    names = [
        f"weight_{market}_{each}" for market in portfolio.markets for each in portfolio.instruments
    ]
    rows: list[dict[str, Any]] = []
    for case, optimizer in (
        ("worst", worst),
        ("average", average),
        ("cash", Optimizer(groups, portfolio.cash_return)),
    ):
        points = optimizer.frontier(portfolio.points)
        if required is not None:
            points.append((required, optimizer.weights(required)))
        for beta, weights in sorted(points, key=lambda point: point[0]):
            expected, risk = optimizer.assess(weights)
            average_return, average_risk = average.assess(weights)
            cash = max(1 - float(weights.sum()), 0.0) if case == "cash" else 0.0
            rows.append(
                {
                    "case": case,
                    "required_return": beta,
                    "risk": risk,
                    "expected_return": expected,
                    "average_return": average_return + cash * portfolio.cash_return,
                    "average_risk": average_risk,
                    "total_return": expected * portfolio.periods,
                    "total_risk": risk * portfolio.periods**0.5,
                    "cash": cash,
                    **dict(zip(names, weights.ravel().tolist(), strict=True)),
                }
            )
    return rows


def run(request: Request, settings: Settings) -> Result:
    portfolio, made = _portfolio(request, settings)
    sets = portfolio.sets
    if not (find_spec("cvxpy") and find_spec("clarabel")):
        raise VolcliError(f"optimize needs CVXPY and Clarabel. {install_extra('research')}")
    with request.writing():
        rows = _frontiers(portfolio)
        summary = {
            "markets": {
                name: {"sets": len(own), **values}
                for (name, values), own in zip(portfolio.markets.items(), sets, strict=True)
            },
            **portfolio.model_dump(
                include={"instruments", "paths", "periods", "cash_return", "required_return"}
            ),
            "correlated": portfolio.is_correlated,
            "frontier": rows,
        }
        result = Result({"optimize": pl.DataFrame(rows)}, summary, synthetic=True)
        if made:
            result.warnings.append(f"The markets come from synthetic series: {', '.join(made)}.")
        record = {"synthetic": True, "settings": portfolio.model_dump()}
        return publish(
            request,
            request.stem,
            result,
            tables={request.stem: result.optimize},
            record=record,
            page=optimize_page(summary, record),
        )
