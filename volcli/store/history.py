"""A stored index history.

`STEM.expiries.parquet` is the truth, and the series and the page are derived from it. The log of
revisions is moved into place before it and `STEM.parquet` last, so a run that died in between
shows in their checksums.
"""

import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from volcli.index.frames import EXPIRIES, conform
from volcli.index.rules import Rules
from volcli.index.slots import assign_slots
from volcli.market.calendar import Calendar, month_number
from volcli.market.products import Product, product_from_record
from volcli.store.folder import Content
from volcli.store.manifest import FileRecord, Manifest, OneOff, to_read_again
from volcli.store.parquet import FORMAT_VERSION, damaged, parquet_bytes, read_table, stamped
from volcli.store.provenance import Provenance, recorded_rules
from volcli.store.revisions import as_revisions, changed_values, no_revisions, series_values


@dataclass(frozen=True)
class History:
    """An index's values on every stored day, and where they came from."""

    product: Product
    preset: str
    rules: Rules
    synthetic: bool
    inputs: dict[str, Any]
    """The options that find and read the input, which `update` takes as its defaults."""
    expiries: pl.DataFrame
    tenors: list[int] = field(default_factory=list)
    formats: list[str] = field(default_factory=list)
    script_prefix: str | None = None
    """What stands before the names of the R script's files, once they have been exported."""
    expiry_dates: list[str] = field(default_factory=list)
    """The listed expiry days that were not the calendar's."""
    config: str | None = None
    from_config: list[str] = field(default_factory=list)
    """The keys that `config` stated, which apply only as long as it does."""
    files: Manifest = field(default_factory=dict)
    held: Mapping[date, str] = field(default_factory=dict)
    """The days that `update` keeps as they are, each with the input that would make it worse."""
    one_offs: Mapping[date, OneOff] = field(default_factory=dict)

    def days(self) -> set[date]:
        return set(self.expiries["date"].unique())

    def calendar(self) -> Calendar:
        listed = map(date.fromisoformat, self.expiry_dates)
        return self.product.trading_calendar({month_number(day): day for day in listed})

    def continues(self, old: "History") -> bool:
        """Whether both are of one market, so that this one can be a revision of the other."""
        return old.product.name == self.product.name and old.synthetic == self.synthetic

    def provenance(self) -> Provenance:
        product = self.product
        return Provenance(
            self.synthetic, product.name, product, self.preset, self.rules, self.inputs
        )


_PLAIN_FIELDS = ("tenors", "formats", "script_prefix", "expiry_dates", "config", "from_config")


@dataclass(frozen=True)
class HistoryFiles:
    """What a folder holds under one name."""

    history: History | None = None
    revisions: pl.DataFrame = field(default_factory=no_revisions)
    migrated: pl.DataFrame = field(default_factory=no_revisions)
    """The revisions that opening an older format made, which are not yet on disk."""
    is_current: bool = False
    """Whether the files are of this format version, and all from the same run."""
    orphans: set[date] = field(default_factory=set)
    """Days that only the series file has, as when the expiries file was deleted."""
    checksum: str | None = None
    """Of the expiries file."""
    series_source: str | None = None
    """The checksum of the expiries file that the series was derived from."""
    folder: str | None = None
    """Where the files were written."""

    def log_for(self, history: History) -> pl.DataFrame:
        """The revisions that `history` takes over: none, if it is of another market."""
        is_other = self.history is not None and not history.continues(self.history)
        return no_revisions() if is_other else self.revisions


def series_path(folder: Path, stem: str) -> Path:
    return folder / f"{stem}.parquet"


def expiries_path(folder: Path, stem: str) -> Path:
    return folder / f"{stem}.expiries.parquet"


def revisions_path(folder: Path, stem: str) -> Path:
    return folder / f"{stem}.revisions.parquet"


def _read(path: Path, kind: str) -> tuple[pl.DataFrame, dict[str, Any]] | None:
    if not path.exists():
        return None
    frame, record = read_table(path)
    if record.get("kind") != kind:
        raise damaged(path, f"it holds another result, of kind {record.get('kind')}")
    return frame, record


def _by_day(record: Mapping[str, Any]) -> dict[date, Any]:
    return {date.fromisoformat(day): each for day, each in record.items()}


def _history(expiries: pl.DataFrame, record: Mapping[str, Any]) -> History:
    rules = recorded_rules(record)
    assert rules
    return History(
        product_from_record(record["product"]),
        record["preset"],
        rules,
        record["synthetic"],
        record["inputs"],
        # Columns that an earlier version did not have are null.
        pl.concat([pl.DataFrame(schema=EXPIRIES), expiries], how="diagonal"),
        files={path: FileRecord.decoded(each) for path, each in record.get("files", {}).items()},
        held=_by_day(record.get("held", {})),
        one_offs={day: OneOff(**each) for day, each in _by_day(record.get("one_offs", {})).items()},
        **{key: record[key] for key in _PLAIN_FIELDS if key in record},
    )


def _from_version_1(history: History) -> tuple[History, pl.DataFrame]:
    """Put right the slots that version 1 shifted, and say what that changed."""
    old = new = history.expiries
    if history.rules.slots == "cycle":
        terms = old.filter(pl.col("listed") > 0).drop("slot")
        slots = assign_slots(terms, history.calendar(), history.rules, old)
        new = conform(slots.with_columns(pl.col("flags").fill_null("")), EXPIRIES)
    changes = changed_values(*(series_values(e, history.rules, history.tenors) for e in (old, new)))
    cause = "migration to format version 2: slots roll by the calendar"
    return replace(history, expiries=new), as_revisions(
        changes, dict.fromkeys(changes["date"], cause)
    )


def load_revisions(folder: Path, stem: str, checksum: str | None = None) -> pl.DataFrame:
    """The log, without the rows of a run that died before it replaced the file of `checksum`."""
    if (found := _read(revisions_path(folder, stem), "revisions")) is None:
        return no_revisions()
    revisions, record = found
    never_applied = checksum is not None and record["follows"] == checksum
    return revisions.head(record["earlier_rows"]) if never_applied else revisions


def load(folder: Path, stem: str) -> HistoryFiles:
    series, series_record = _read(series_path(folder, stem), "series") or (None, {})
    expiries, record = _read(expiries_path(folder, stem), "expiries") or (None, {})
    checksum = record.get("checksum")
    source = series_record.get("source")
    history, migrated = None, no_revisions()
    if expiries is not None:
        history = _history(expiries, record)
        if record["format_version"] == 1:
            history, migrated = _from_version_1(history)
        if record["format_version"] < FORMAT_VERSION:
            # Its files are to be read again, for the columns and flags that it did not have.
            history = replace(history, files=to_read_again(history.files))
    elif series is not None:
        history = _history(pl.DataFrame(), series_record)
    orphans: set[date] = set()
    if history and series is not None and source not in (checksum, record.get("replaces")):
        orphans = set(series["date"]) - history.days()
    return HistoryFiles(
        history,
        load_revisions(folder, stem, checksum),
        migrated,
        is_current=source == checksum and record.get("format_version") == FORMAT_VERSION,
        orphans=orphans,
        checksum=checksum,
        series_source=source,
        folder=record.get("folder"),
    )


def settings_record(history: History) -> dict[str, Any]:
    """All that is stored of a history besides its values and its input files."""
    return {
        **history.provenance().record(),
        **{key: getattr(history, key) for key in _PLAIN_FIELDS},
        "held": {str(day): cause for day, cause in sorted(history.held.items())},
        "one_offs": {str(day): asdict(each) for day, each in sorted(history.one_offs.items())},
    }


def history_files(
    folder: Path,
    stem: str,
    on_disk: HistoryFiles,
    history: History,
    frames: Mapping[str, pl.DataFrame],
    derived: Iterable[tuple[str, Content]],
) -> dict[str, Content]:
    """Every file of a history by name, in the order in which they must appear.

    `frames` has the `series` and the whole log of `revisions`.
    """
    files: dict[str, Content] = {}

    def add(path: Path, frame: pl.DataFrame, record: Mapping[str, Any]) -> str:
        record = stamped(record, frame)
        files[path.name] = parquet_bytes(frame, record)
        return str(record["checksum"])

    log = revisions_path(folder, stem)
    if frames["revisions"].height or log.exists():
        link = {"follows": on_disk.checksum, "earlier_rows": on_disk.log_for(history).height}
        add(log, frames["revisions"], history.provenance().record() | {"kind": "revisions"} | link)
    settings = settings_record(history)
    truth = {
        "kind": "expiries",
        "folder": os.path.abspath(folder),  # noqa: PTH100
        "files": {path: each.encoded() for path, each in sorted(history.files.items())},
        "replaces": on_disk.series_source,
    }
    source = add(expiries_path(folder, stem), history.expiries, settings | truth)
    files.update(derived)
    add(
        series_path(folder, stem), frames["series"], settings | {"kind": "series", "source": source}
    )
    return files
