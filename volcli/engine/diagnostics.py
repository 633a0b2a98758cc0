"""What a user should be told about the input: why it gave nothing, or what looks wrong."""

from typing import Any

import polars as pl

from volcli.engine.batches import Scan
from volcli.engine.discovery import EXPIRY_FILE, Inputs
from volcli.errors import VolcliError, abridged, counted
from volcli.index.rules import SLOTS
from volcli.inputs.tables.files import shown
from volcli.market.calendar import Calendar, month_number
from volcli.market.terms import has_flag
from volcli.settings.request import Request


def require_days(request: Request, inputs: Inputs, scan: Scan[Any]) -> None:
    """Raise if nothing was computed, with the likeliest cause."""
    if scan.batches:
        inputs.catalog.check_chosen()
        return
    name = request.product.name
    data = request.options.data
    place = ", ".join(shown(each) if hasattr(each, "parts") else "the frame" for each in data)
    held = sorted(day for days in scan.source_days for day in days)
    passed = {name: str(reason) for name, reason in inputs.catalog.passed_over.items()}
    outside = sorted(name for name, reason in passed.items() if reason == "outside the period")
    if held or outside:
        has = f"days run from {held[0]} to {held[-1]}" if held else ""
        has = has or f"files run from {outside[0]} to {outside[-1]}"
        raise VolcliError(
            f"{place} has no {name} prices for {request.period}: its {has}. "
            "Choose a period within them, or other --data."
        )
    if rejected := scan.findings.rejected:
        cause = f"every row was rejected, the first since {rejected[0].reason}. Correct the file."
    elif others := sorted(scan.findings.other_products):
        cause = (
            f"it has {abridged(others, 8)}. Choose another "
            "--underlying, or pass --column product= to take every row."
        )
    elif "of another product" in passed.values():
        cause = "its files are named after other products. Choose another --underlying or --data."
    else:
        cause = f"see what it holds with: volcli inspect {place}"
    raise VolcliError(f"{place} has no {name} option prices: {cause}")


def _rate_warnings(expiries: pl.DataFrame) -> list[str]:
    """Short terms say little of the rate, since the tick is large beside their discount."""
    rate = pl.col("rate")
    parity = pl.col("parity_rate")
    given, implied, off, off_if_fractions = (
        expiries.filter((pl.col("status") == "ok") & ~has_flag("flags", "implied_rate"))
        .filter(pl.col("years") > 0.05, parity.is_not_null())
        .select(
            rate.median(),
            parity.median(),
            off=(parity - rate).abs().median(),
            scaled=(parity - 100 * rate).abs().median(),
        )
        .row(0)
    )
    if off is None or off < 0.2:
        return []
    said = f"The rates are about {given:.3g}%, but put-call parity gives about {implied:.3g}%."
    if off_if_fractions < off / 2:
        return [f"{said} They look like fractions: give rates in per cent, 3.2 for 3.2%."]
    return [f"{said} Check their currency and unit."] if abs(implied - given) > 5 else []


def _shift_warnings(listed: pl.DataFrame) -> list[str]:
    weekend = listed["date"].filter(listed["date"].dt.weekday() > 5).unique().sort()
    expiries = listed["expiry"].unique()
    if weekend.len():
        sign = f"Prices are dated on {counted(weekend.len(), 'weekend day')}, first {weekend[0]}."
    elif expiries.len() > 1 and (expiries.dt.weekday() == 4).all():
        sign = "Every expiry is a Thursday."
    else:
        return []
    return [f"{sign} If midnights were written in UTC, dates are a day early: export plain dates."]


def _calendar_warnings(listed: pl.DataFrame, calendar: Calendar) -> list[str]:
    expiries = listed.filter(pl.col("slot").is_in(SLOTS))["expiry"].unique().sort()
    due = {expiry: calendar.expiry(month_number(expiry)) for expiry in expiries}
    others = [expiry for expiry in due if 0 < abs((expiry - due[expiry]).days) <= 3]
    if not others:
        return []
    return [
        f"The data and the calendar disagree on {counted(len(others), 'expiry day')}, such as "
        f"{others[0]} against {due[others[0]]}. Values use the data's day, but slots roll after "
        f"the calendar's. If the data are right, list their days in {EXPIRY_FILE}."
    ]


def input_warnings(inputs: Inputs, expiries: pl.DataFrame) -> list[str]:
    """Warnings about computed rows that point to a fault in the input as a whole."""
    first, last = expiries["date"].sort().gather([0, -1])
    warnings = inputs.rate_warnings(first, last) + _rate_warnings(expiries)
    listed = expiries.filter(pl.col("listed") > 0)
    implausible = int((listed["status"] == "implausible_prices").sum())
    if listed.is_empty():
        warnings.append(
            "No expiry in the data is one of the listing cycle's, so there are no values. "
            "Check the expiry column, or pass --set slots=first."
        )
    elif 2 * implausible > listed.height:
        warnings.append(
            f"The prices of {implausible:,} of {counted(listed.height, 'chain')} break put-call "
            "parity. Check the price column, the sides and the price scale with volcli inspect."
        )
    elif listed["status"].is_in(["no_forward", "expiring"]).all():
        warnings.append(
            "No expiry has a forward, which needs calls and puts with prices above zero. See "
            "which columns were read with volcli inspect, and choose with --column price=HEADER."
        )
    if (spiked := listed.filter(has_flag("flags", "spike"))).height:
        warnings.append(
            f"In {counted(spiked.height, 'chain')} one price is far above both its neighbours, "
            f"so the value is too high. See the first with volcli explain {spiked['date'][0]} "
            f"--slot {spiked['slot'][0]}."
        )
    return warnings + (_shift_warnings(listed) or _calendar_warnings(listed, inputs.calendar))
