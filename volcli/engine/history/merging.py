"""Merging a run's days into a history."""

from datetime import date

import polars as pl

from volcli.engine.history.change import Change, causes_of, day_totals, other_reader_options
from volcli.engine.history.changed_files import recorded_files, to_read_again
from volcli.engine.history.moves import same_inputs
from volcli.engine.history.opening import check_stored, config_origin, deleted_keys
from volcli.engine.mixing import recovery_advice, refuse_mixing
from volcli.engine.scan.expiries import used_sources
from volcli.engine.sources.discovery import is_synthetic
from volcli.errors import VolcliError, counted
from volcli.index.flags import with_stale_flag
from volcli.market.calendar import Calendar
from volcli.market.expressions import date_in
from volcli.settings.request import Request
from volcli.store.history import History, expiries_path, series_path
from volcli.store.manifest import Manifest, OneOff
from volcli.store.revisions import as_revisions, changed_values, no_revisions, series_values


def _kept_rows(change: Change, synthetic: bool) -> pl.DataFrame:
    """The stored days that stay, if they may stand beside the computed ones."""
    request = change.request
    if change.old is None:
        return change.expiries.clear()
    check_stored(request, change.old)
    path = series_path(request.folder, request.stem)
    if lost := change.stored.orphans - change.days():
        raise VolcliError(
            f"{path} has {counted(len(lost), 'day')} that "
            f"{expiries_path(request.folder, request.stem)} lacks, and they would be lost. "
            f"Restore that file. {recovery_advice('backfill')}"
        )
    kept = change.old.expiries.filter(~date_in(change.days() | change.removed))
    new = {"synthetic": synthetic, "rules": change.rules.values()}
    refuse_mixing(path, change.old.provenance(), new, "backfill", any_kept=kept.height > 0)
    return kept


def files_still_valid(request: Request, old: History, calendar: Calendar) -> Manifest:
    """The old manifest. Under other reader options or another calendar, no file is done."""
    is_alike = (
        not other_reader_options(request, old)
        and request.product.model_dump() == old.product.model_dump()
        and calendar == old.calendar()
    )
    return old.files if is_alike else to_read_again(old.files)


def _one_offs(change: Change, old: History) -> dict[date, OneOff]:
    """The run's days, each with the prices that the history's own files were last seen to have."""
    stated = change.request.inputs()
    reads_own_files = same_inputs(stated, old.inputs, but=("prices", "rate", "rates"))
    seen: dict[date, float | None] = {**day_totals(old.expiries, "fingerprint")}
    seen |= {day: each.fingerprint for day, each in old.one_offs.items()}
    if reads_own_files:
        seen |= day_totals(change.expiries, "fingerprint")
    return {day: OneOff(stated, change.request.started, seen.get(day)) for day in change.days()}


def _tenors(request: Request, old: History | None) -> list[int]:
    """Earlier ones stay, unless the config decides them."""
    decided = old is None or (
        "tenors" in old.from_config
        and "tenors" not in request.given
        and (bool(request.options.tenors) or "tenors" in deleted_keys(request, old))
    )
    return sorted({*request.options.tenors, *(old.tenors if old and not decided else ())})


def merge_history(change: Change) -> History:
    """The stored days and the computed ones, with the record of where they came from.

    A backfill of part of a history leaves the recorded inputs alone.
    """
    request = change.request
    old = change.old
    if old and not change.scan.batches:
        synthetic = old.synthetic
    else:
        synthetic = is_synthetic(used_sources(change.inputs, change.scan), change.inputs)
    kept = _kept_rows(change, synthetic)
    expiries = pl.concat([kept, change.expiries]).sort("date", maintain_order=True)
    settled = change.days() | change.removed
    calendar = change.inputs.calendar
    manifest = files_still_valid(request, old, calendar) if old else {}
    config, from_config = config_origin(request, old)
    history = History(
        product=request.product,
        preset=old.preset if old and not old.rules.differences(change.rules) else request.preset,
        rules=change.rules,
        synthetic=synthetic,
        inputs=request.inputs(),
        expiries=with_stale_flag(expiries),
        tenors=_tenors(request, old),
        expiry_dates=[str(day) for day in calendar.expiries.values()],
        config=config,
        from_config=from_config,
        files=recorded_files(manifest, change.inputs, change.scan, settled),
        held=change.held,
    )
    if old is None:
        return history
    one_offs = {day: each for day, each in old.one_offs.items() if day not in settled}
    history.one_offs = one_offs | change.standing
    if request.command == "update" or kept.is_empty():
        return history
    history.held = {day: cause for day, cause in old.held.items() if day not in settled}
    history.inputs = old.inputs
    history.config = old.config
    history.from_config = old.from_config
    if not same_inputs(request.inputs(), old.inputs, but=("prices",)):
        history.one_offs |= _one_offs(change, old)
        history.files = old.files
        history.expiry_dates = old.expiry_dates
    if request.options.config is None or history.one_offs.keys() & settled:
        history.product = old.product
    return history


def revisions_of(change: Change, history: History) -> pl.DataFrame:
    """Each stored value that differs in `history`, with the cause."""
    old = change.stored.history
    if old is None or not continues(old, history):
        return no_revisions()
    replaced = old.days() if change.request.options.overwrite else change.days() | change.removed
    before = old.expiries.filter(date_in(replaced))
    after = history.expiries.filter(date_in(replaced & old.days()))
    if before.equals(after) and old.rules == history.rules:
        return change.stored.migrated
    tenors = [tenor for tenor in old.tenors if tenor in history.tenors]
    changes = changed_values(
        series_values(before, old.rules, tenors), series_values(after, history.rules, tenors)
    )
    revisions = as_revisions(changes, causes_of(change, old, set(changes["date"])))
    return pl.concat([change.stored.migrated, revisions])


def continues(old: History, new: History) -> bool:
    """Whether both are histories of one market, so that one can be a revision of the other."""
    return old.product.name == new.product.name and old.synthetic == new.synthetic
