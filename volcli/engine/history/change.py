"""What a run has computed, and why it differs from what is stored."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import date, timedelta

import polars as pl

from volcli.engine.history.changed_files import input_files, recorded_files
from volcli.engine.scan.batches import Scan
from volcli.engine.sources.discovery import Inputs
from volcli.errors import abridged
from volcli.index.rules import Rules
from volcli.market.expressions import date_in
from volcli.settings.options import OPTION_READER
from volcli.settings.request import Request
from volcli.store.history import History, Stored
from volcli.store.manifest import OneOff
from volcli.version import __version__


@dataclass
class Change:
    """A run's effect on a history."""

    request: Request
    rules: Rules
    stored: Stored
    inputs: Inputs
    scan: Scan[pl.DataFrame]
    expiries: pl.DataFrame
    """The computed rows that are to be stored."""
    removed: set[date] = field(default_factory=set)
    """Stored days that their file no longer has."""
    held: dict[date, str] = field(default_factory=dict)
    """Stored days that the run would have made worse, each with the cause."""
    standing: dict[date, OneOff] = field(default_factory=dict)
    """One-off days whose files were read, and have not changed."""
    warnings: list[str] = field(default_factory=list)

    @property
    def old(self) -> History | None:
        """The history that the run builds on."""
        return None if self.request.options.overwrite else self.stored.history

    def days(self) -> set[date]:
        return set(self.expiries["date"].unique())

    def leave_out(self, days: Collection[date]) -> None:
        self.expiries = self.expiries.filter(~date_in(days))
        self.removed -= set(days)


def day_totals(expiries: pl.DataFrame, column: str) -> dict[date, float]:
    """One number a day that moves when any of the day's values in `column` does."""
    return dict(expiries.group_by("date").agg(pl.col(column).sum()).rows())


def same_total(one: float | None, other: float | None) -> bool:
    return one is not None and other is not None and math.isclose(one, other, rel_tol=1e-12)


def _other_rates(old: pl.DataFrame, new: pl.DataFrame) -> set[date]:
    """A rate from put-call parity moves with the prices, so only fixings count."""

    def fixed(expiries: pl.DataFrame) -> pl.DataFrame:
        rate = pl.when(pl.col("rate").ne_missing(pl.col("parity_rate"))).then(
            pl.col("rate").round(9)
        )
        return expiries.filter(pl.col("listed") > 0).select("date", "expiry", rate)

    both = fixed(old).join(fixed(new), on=["date", "expiry"])
    return set(both.filter(pl.col("rate").ne_missing(pl.col("rate_right")))["date"])


def other_reader_options(request: Request, old: History) -> list[str]:
    """The options by which `request` would read a file otherwise than `old` did."""
    stated = request.inputs()
    readers = (key for key in OPTION_READER if key != "skip_bad_rows")
    return [key for key in readers if stated.get(key) != old.inputs.get(key)]


def _common_causes(change: Change, old: History) -> list[str]:
    """What has changed for all days alike."""
    differences = old.rules.differences(change.rules).items()
    causes = [f"rule {key} from {before} to {now}" for key, (before, now) in differences]
    if change.inputs.calendar != old.calendar():
        lists = [source.label for source in change.inputs.catalog.of_kind("expiry dates")]
        causes.append(f"expiry days or closed days{''.join(f' in {name}' for name in lists[:1])}")
    return causes + [f"option {key}" for key in other_reader_options(change.request, old)]


def causes_of(change: Change, old: History, days: Collection[date]) -> dict[date, str]:
    """The file, rate or rule that makes each of the stored `days` come out otherwise."""
    if not days:
        return {}
    request = change.request
    files = input_files(change.inputs)
    records = recorded_files(old.files, change.inputs, change.scan, set())
    before = day_totals(old.expiries, "fingerprint")
    after = day_totals(change.expiries, "fingerprint")
    other_rates = _other_rates(old.expiries, change.expiries)
    common = _common_causes(change, old)

    def named(wanted: set[date], *, rates: bool) -> str:
        """The files of those days: the changed ones, if there are any."""
        paths = [
            path
            for path, record in sorted(records.items())
            if (record.kind == "rates") == rates and path in files and record.days & wanted
        ]
        changed = [
            p for p in paths if p not in old.files or old.files[p].signature != files[p].signature
        ]
        return abridged([files[path].label for path in changed or paths], 3)

    causes = {}
    for day in days:
        own = []
        if day not in after and request.options.overwrite:
            own.append("left out by --overwrite")
        elif not same_total(before[day], after.get(day)):
            own.append(f"prices in {named({day}, rates=False) or 'a frame'}")
        if day in other_rates and request.options.rate is not None:
            own.append(f"flat rate {request.options.rate:g}%")
        elif day in other_rates:
            recent = {day - timedelta(age) for age in range(change.rules.fixing_age + 1)}
            names = named(recent, rates=True)
            own.append(f"rates in {names}" if names else "rates, which no input file has")
        causes[day] = "; ".join(common + own) or old.held.get(day, f"volcli {__version__}")
    return causes
