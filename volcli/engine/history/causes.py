"""Why a stored day comes out otherwise, and the revisions that record it."""

from collections.abc import Collection
from datetime import date, timedelta

import polars as pl

from volcli.engine.history.change import Change, day_totals, same_total
from volcli.engine.history.changed_files import input_files, other_reader_options, recorded_files
from volcli.errors import abridged
from volcli.market.expressions import date_in
from volcli.store.history import History
from volcli.store.revisions import as_revisions, changed_values, no_revisions, series_values
from volcli.version import __version__


def _other_rates(old: pl.DataFrame, new: pl.DataFrame) -> set[date]:
    """The days whose fixings differ. A rate from put-call parity just moves with the prices."""

    def fixed(expiries: pl.DataFrame) -> pl.DataFrame:
        rate = pl.when(pl.col("rate").ne_missing(pl.col("parity_rate"))).then(
            pl.col("rate").round(9)
        )
        return expiries.filter(pl.col("listed") > 0).select("date", "expiry", rate)

    both = fixed(old).join(fixed(new), on=["date", "expiry"])
    return set(both.filter(pl.col("rate").ne_missing(pl.col("rate_right")))["date"])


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


def revisions_of(change: Change, history: History) -> pl.DataFrame:
    """Each stored value that differs in `history`, with the cause."""
    old = change.on_disk.history
    if old is None or not history.continues(old):
        return no_revisions()
    replaced = old.days() if change.request.options.overwrite else change.settled()
    before = old.expiries.filter(date_in(replaced))
    after = history.expiries.filter(date_in(replaced & old.days()))
    if before.equals(after) and old.rules == history.rules:
        return change.on_disk.migrated
    tenors = [tenor for tenor in old.tenors if tenor in history.tenors]
    changes = changed_values(
        series_values(before, old.rules, tenors), series_values(after, history.rules, tenors)
    )
    revisions = as_revisions(changes, causes_of(change, old, set(changes["date"])))
    return pl.concat([change.on_disk.migrated, revisions])
