"""A stored index history.

`STEM.expiries.parquet` is the truth: every other file is derived from it. It is moved into place
first and `STEM.parquet` last, so a run that died between them shows in their checksums.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import polars as pl

from volcli.index.rules import Rules
from volcli.market.products import Product
from volcli.store.folder import Content
from volcli.store.parquet import damaged, parquet_bytes, read_stored, stamped


@dataclass(frozen=True)
class FileRecord:
    """What an input file gave. Without a signature, not all of its days are stored yet."""

    kind: str
    signature: tuple[int, ...] | None
    days: frozenset[date]

    def encoded(self) -> dict[str, Any]:
        """The days go as the first one and a bit for each day from there."""
        first = min(self.days, default=None)
        bits = sum(1 << (day - first).days for day in self.days) if first else 0
        return {"kind": self.kind, "signature": self.signature, "first": first, "days": f"{bits:x}"}

    @classmethod
    def decoded(cls, record: Mapping[str, Any]) -> "FileRecord":
        first = date.fromisoformat(record["first"] or "2000-01-01")
        bits = reversed(f"{int(record['days'], 16):b}")
        days = frozenset(first + timedelta(offset) for offset, bit in enumerate(bits) if bit == "1")
        return cls(record["kind"], record["signature"] and tuple(record["signature"]), days)


@dataclass
class History:
    product: Product
    preset: str
    rules: Rules
    synthetic: bool
    inputs: dict[str, Any]
    """The options that found and read the input."""
    expiries: pl.DataFrame
    expiry_dates: list[str] = field(default_factory=list)
    """The listed expiry days that were not the calendar's."""
    files: dict[str, FileRecord] = field(default_factory=dict)
    tenors: list[int] = field(default_factory=list)
    formats: list[str] = field(default_factory=list)

    def days(self) -> set[date]:
        return set(self.expiries["date"].unique())

    def provenance(self) -> dict[str, Any]:
        return provenance(
            self.product, self.preset, self.rules, self.inputs, synthetic=self.synthetic
        )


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
    in_step: bool = False
    """Whether the series file was derived from this very expiries file."""
    orphans: set[date] = field(default_factory=set)
    """Days that only the series file has, as when the expiries file was deleted."""
    series_source: str | None = None


def series_path(folder: Path, stem: str) -> Path:
    return folder / f"{stem}.parquet"


def expiries_path(folder: Path, stem: str) -> Path:
    return folder / f"{stem}.expiries.parquet"


def _read(path: Path, kind: str) -> tuple[pl.DataFrame, dict[str, Any]] | None:
    if not path.exists():
        return None
    frame, record = read_stored(path)
    if record.get("kind") != kind:
        raise damaged(path, f"it holds another result, of kind {record.get('kind')}")
    return frame, record


def _history(expiries: pl.DataFrame, record: Mapping[str, Any]) -> History:
    return History(
        Product.checked(record["product"], "stored product"),
        record["preset"],
        Rules.checked(record["rules"], "stored rules"),
        record["synthetic"],
        record["inputs"],
        expiries,
        record["expiry_dates"],
        {path: FileRecord.decoded(each) for path, each in record.get("files", {}).items()},
        record["tenors"],
        record["formats"],
    )


def load(folder: Path, stem: str) -> Stored:
    series = _read(series_path(folder, stem), "series")
    expiries = _read(expiries_path(folder, stem), "expiries")
    if series is None:
        return Stored(_history(*expiries) if expiries else None)
    days = set(series[0]["date"])
    source = series[1]["source"]
    if expiries is None:
        return Stored(_history(series[0].select("date").clear(), series[1]), False, days, source)
    history = _history(*expiries)
    record = expiries[1]
    is_superseded = source in (record["checksum"], record["replaces"])
    orphans = set() if is_superseded else days - history.days()
    return Stored(history, source == record["checksum"], orphans, source)


def history_files(
    stem: str,
    history: History,
    series: pl.DataFrame,
    derived: Iterable[tuple[str, Content]],
    replaces: str | None,
) -> dict[str, Content]:
    """Every file of a history by name, in the order in which they must appear."""
    record = history.provenance()
    record |= {key: getattr(history, key) for key in ("expiry_dates", "tenors", "formats")}
    files = {path: each.encoded() for path, each in sorted(history.files.items())}
    truth = stamped(
        record | {"kind": "expiries", "files": files, "replaces": replaces}, history.expiries
    )
    daily = stamped(record | {"kind": "series", "source": truth["checksum"]}, series)
    return {
        expiries_path(Path(), stem).name: parquet_bytes(history.expiries, truth),
        **dict(derived),
        series_path(Path(), stem).name: parquet_bytes(series, daily),
    }
