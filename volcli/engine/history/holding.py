"""The stored days that an unattended run leaves as they are."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl

from volcli.engine.history.causes import causes_of
from volcli.engine.history.change import Change, Decision, day_totals, same_total
from volcli.engine.history.changed_files import input_files, recorded_files, withdrawn_days
from volcli.engine.history.moves import same_inputs
from volcli.errors import abridged, counted
from volcli.index.check.earlier_days import with_earlier_days
from volcli.index.frames import FAULT_FLAGS
from volcli.index.rules import SLOTS
from volcli.inputs.tables.files import shown
from volcli.market.expressions import date_in, has_flag
from volcli.store.history import History
from volcli.store.manifest import OneOff
from volcli.store.revisions import changed_values, series_values

_CAUSES_SHOWN = 10


def _standing_one_offs(change: Change, old: History) -> dict[date, OneOff]:
    """The days from one-off runs whose prices have not changed in the history's own files."""
    standing: dict[date, OneOff] = {}
    if not old.one_offs:
        return standing
    stated = change.request.inputs()
    fingerprints = day_totals(change.expiries, "fingerprint")
    changed_at: dict[date, int] = defaultdict(int)
    for source, days in zip(change.inputs.sources, change.scan.source_days, strict=True):
        for day in days & old.one_offs.keys():
            moment = source.file.signature.changed if source.file else change.request.started
            changed_at[day] = max(changed_at[day], moment)
    for day in fingerprints.keys() & old.one_offs.keys():
        one_off = old.one_offs[day]
        is_unchanged = changed_at[day] < one_off.since or same_total(
            one_off.fingerprint, fingerprints[day]
        )
        if is_unchanged and not same_inputs(stated, one_off.inputs, but=("prices",)):
            standing[day] = replace(one_off, fingerprint=fingerprints[day])
    return standing


def _values(expiries: pl.DataFrame, history: History, weeklies: pl.Expr) -> pl.DataFrame:
    """Each value by its series. Weeklies go by their expiry, since their numbers can shift."""
    by_expiry = expiries.filter(weeklies).select(
        "date", series=pl.col("expiry").cast(pl.String), value="value", flags="flags"
    )
    return pl.concat([series_values(expiries, history.rules, history.tenors), by_expiry])


def worse_days(old: History, expiries: pl.DataFrame) -> set[date]:
    """The stored days on which a value would become null, or would change and gain a fault flag.

    A value that loses one fault flag and gains another is not worse: its input may be mending.
    """
    days = date_in(expiries["date"].unique())
    if (stored := old.expiries.filter(days)).is_empty():
        return set()
    merged = pl.concat([old.expiries.filter(~days), expiries]).sort("date", maintain_order=True)
    expiries = with_earlier_days(merged).filter(days)
    changes = changed_values(
        _values(stored, old, ~pl.col("slot").is_in(SLOTS)),
        _values(expiries, old, pl.col("expiry").is_not_null()),
    )
    before = [has_flag("old_flags", flag) for flag in FAULT_FLAGS]
    after = [has_flag("new_flags", flag) for flag in FAULT_FLAGS]
    gains = pl.any_horizontal(now & ~then for then, now in zip(before, after, strict=True))
    loses = pl.any_horizontal(then & ~now for then, now in zip(before, after, strict=True))
    is_worse = pl.col("old").is_not_null() & (pl.col("new").is_null() | (gains & ~loses))
    return set(changes.filter(is_worse)["date"])


def _held_warnings(change: Change, held: Mapping[date, str]) -> list[str]:
    by_cause: dict[str, list[date]] = defaultdict(list)
    for day, cause in sorted(held.items()):
        by_cause[cause].append(day)
    warnings = []
    for cause, days in list(by_cause.items())[:_CAUSES_SHOWN]:
        period = f"{days[0]} {days[-1]}" if len(days) > 1 else days[0]
        warnings.append(
            f"Held {counted(len(days), 'stored day')} ({abridged(days, 3)}) unchanged: the {cause} "
            "would now drop a value or give it a fault flag. Correct that, or accept the change "
            f"with: volcli backfill -u {change.request.name} {period}"
        )
    if len(by_cause) > _CAUSES_SHOWN:
        warnings.append(f"{len(held):,} days are held in all; --json lists them.")
    return warnings


def days_to_keep(change: Change, old: History) -> Decision:
    """Keep each one-off day that still stands, and each day that would get worse or be dropped."""
    standing = _standing_one_offs(change, old)
    change = change.without(standing)
    withdrawn = withdrawn_days(old.files, change.inputs, change.scan) - change.scan.days()
    worse = worse_days(old, change.expiries) | (withdrawn & old.days() - old.one_offs.keys())
    if not worse:
        return Decision(frozenset(standing), standing=standing)
    present = input_files(change.inputs)
    records = recorded_files(old.files, change.inputs, change.scan, set())
    prices = {path: record for path, record in records.items() if record.kind != "rates"}
    rolled_off = worse & {day for record in prices.values() for day in record.rolled_off}
    archived = {
        day: path for path in prices.keys() - present.keys() for day in prices[path].days & worse
    }
    causes = causes_of(change, old, worse - rolled_off - archived.keys())
    # Tonight's cause may only be a guess, since the file at fault has not changed again.
    held = {day: old.held.get(day, cause) for day, cause in causes.items()}
    warnings = [
        f"Kept {counted(len(archived), 'stored day')} from {first} on, since "
        f"{shown(Path(archived[first]))} is gone and the other files give less. "
        "volcli backfill replaces them."
        for first in sorted(archived)[:1]
    ]
    warnings += _held_warnings(change, held)
    return Decision(frozenset(worse | standing.keys()), held, standing, warnings=tuple(warnings))
