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

from volcli.index.frames import EXPIRIES
from volcli.index.rules import Rules, preset_rules
from volcli.index.slots import assign_slots
from volcli.market.calendar import Calendar, month_number
from volcli.market.products import Product, stored_product
from volcli.store.folder import Content
from volcli.store.manifest import FileRecord, Manifest, OneOff
from volcli.store.parquet import FORMAT_VERSION, damaged, parquet_bytes, read_stored, stamped
from volcli.store.revisions import as_revisions, changed_values, no_revisions, series_values


@dataclass
class History:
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
    held: dict[date, str] = field(default_factory=dict)
    """The days that `update` keeps as they are, each with the input that would make it worse."""
    one_offs: dict[date, OneOff] = field(default_factory=dict)

    def days(self) -> set[date]:
        return set(self.expiries["date"].unique())

    def calendar(self) -> Calendar:
        listed = map(date.fromisoformat, self.expiry_dates)
        return self.product.trading_calendar({month_number(day): day for day in listed})

    def provenance(self) -> dict[str, Any]:
        return provenance(
            self.product, self.preset, self.rules, self.inputs, synthetic=self.synthetic
        )


_PLAIN_FIELDS = ("tenors", "formats", "script_prefix", "expiry_dates", "config", "from_config")


def provenance(
    product: Product, preset: str, rules: Rules, inputs: Mapping[str, Any], *, synthetic: bool
) -> dict[str, Any]:
    """What every stored file says of its making."""
    return {
        "underlying": product.name,
        "product": product.model_dump(mode="json"),
        "preset": preset,
        "rules": rules.values(),
        "synthetic": synthetic,
        "inputs": inputs,
    }


@dataclass
class Stored:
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


def series_path(folder: Path, stem: str) -> Path:
    return folder / f"{stem}.parquet"


def expiries_path(folder: Path, stem: str) -> Path:
    return folder / f"{stem}.expiries.parquet"


def revisions_path(folder: Path, stem: str) -> Path:
    return folder / f"{stem}.revisions.parquet"


def _read(path: Path, kind: str) -> tuple[pl.DataFrame, dict[str, Any]] | None:
    if not path.exists():
        return None
    frame, record = read_stored(path)
    if record.get("kind") != kind:
        raise damaged(path, f"it holds another result, of kind {record.get('kind')}")
    return frame, record


def _by_day(record: Mapping[str, Any]) -> dict[date, Any]:
    return {date.fromisoformat(day): each for day, each in record.items()}


def _history(expiries: pl.DataFrame, record: Mapping[str, Any]) -> History:
    product = stored_product(record["product"])
    rules = Rules.stored(record["rules"])
    if "use_stamps" not in record["rules"]:
        usual = preset_rules(record["preset"], product).snapshot_time
        rules = rules.changed({"use_stamps": rules.snapshot_time == usual})
    return History(
        product,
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
    """Version 1 let stored days move the roll. Put the slots right, and say what that changed.

    Its files are to be read again, for the columns and flags that it did not have.
    """
    old = new = history.expiries
    if history.rules.slots == "cycle":
        terms = old.filter(pl.col("listed") > 0).drop("slot")
        new = assign_slots(terms, history.calendar(), history.rules, old)
    changes = changed_values(*(series_values(e, history.rules, history.tenors) for e in (old, new)))
    cause = "migration to format version 2: slots roll by the calendar"
    files = {path: replace(each, signature=None) for path, each in history.files.items()}
    migrated = replace(history, expiries=new, files=files)
    return migrated, as_revisions(changes, dict.fromkeys(changes["date"], cause))


def load_revisions(folder: Path, stem: str, checksum: str | None = None) -> pl.DataFrame:
    """The log, without the rows of a run that died before it replaced the file of `checksum`."""
    if (found := _read(revisions_path(folder, stem), "revisions")) is None:
        return no_revisions()
    revisions, record = found
    never_applied = checksum is not None and record["follows"] == checksum
    return revisions.head(record["earlier_rows"]) if never_applied else revisions


def load(folder: Path, stem: str) -> Stored:
    series, series_record = _read(series_path(folder, stem), "series") or (None, {})
    expiries, record = _read(expiries_path(folder, stem), "expiries") or (None, {})
    checksum = record.get("checksum")
    source = series_record.get("source")
    stored = Stored(checksum=checksum, series_source=source, folder=record.get("folder"))
    stored.revisions = load_revisions(folder, stem, checksum)
    if expiries is not None:
        stored.history = _history(expiries, record)
        stored.is_current = source == checksum and record["format_version"] == FORMAT_VERSION
        if record["format_version"] == 1:
            stored.history, stored.migrated = _from_version_1(stored.history)
    elif series is not None:
        stored.history = _history(pl.DataFrame(), series_record)
    if stored.history and series is not None and source not in (checksum, record.get("replaces")):
        stored.orphans = set(series["date"]) - stored.history.days()
    return stored


def settings_record(history: History) -> dict[str, Any]:
    """All that is stored of a history besides its values and its input files."""
    return {
        **history.provenance(),
        **{key: getattr(history, key) for key in _PLAIN_FIELDS},
        "held": {str(day): cause for day, cause in sorted(history.held.items())},
        "one_offs": {str(day): asdict(each) for day, each in sorted(history.one_offs.items())},
    }


def history_files(
    folder: Path,
    stem: str,
    stored: Stored,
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
        link = {"follows": stored.checksum, "earlier_rows": stored.revisions.height}
        add(log, frames["revisions"], history.provenance() | {"kind": "revisions"} | link)
    settings = settings_record(history)
    truth = {
        "kind": "expiries",
        "folder": os.path.abspath(folder),  # noqa: PTH100
        "files": {path: each.encoded() for path, each in sorted(history.files.items())},
        "replaces": stored.series_source,
    }
    source = add(expiries_path(folder, stem), history.expiries, settings | truth)
    files.update(derived)
    add(
        series_path(folder, stem), frames["series"], settings | {"kind": "series", "source": source}
    )
    return files
