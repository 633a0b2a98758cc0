"""The record of input files that lets `update` tell what is new."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

from volcli.engine.batches import Scan
from volcli.engine.discovery import Inputs
from volcli.inputs.tables.files import InputFile
from volcli.store.history import FileRecord

Manifest = Mapping[str, FileRecord]


def is_done(file: InputFile, manifest: Manifest) -> bool:
    """Whether a file's days are stored as it now has them. Rates are always read again."""
    record = manifest.get(str(file.path))
    return record is not None and record.kind == "prices" and record.signature == file.signature


def days_by_file(inputs: Inputs, scan: Scan[Any]) -> dict[str, set[date]]:
    held: dict[str, set[date]] = defaultdict(set)
    for source, days in zip(inputs.sources, scan.source_days, strict=True):
        if source.file:
            held[str(source.file.path)] |= days
    return dict(held)


def archived_days(manifest: Manifest, inputs: Inputs, kind: str) -> set[date]:
    """The days of the recorded files that are no longer among the inputs."""
    present = {str(file.path) for file in inputs.files}
    present |= {str(source.file.path) for source, _ in inputs.rate_tables if source.file}
    gone = (each for path, each in manifest.items() if each.kind == kind and path not in present)
    return {day for record in gone for day in record.days}


def recorded_files(
    old: Manifest, inputs: Inputs, scan: Scan[Any], computed: set[date]
) -> dict[str, FileRecord]:
    """The manifest after a run. A file counts as done only if all its days are."""
    files = {str(file.path): file for file in inputs.files}
    manifest = {}
    for path, record in old.items():
        if path not in files and record.kind == "prices":
            record = replace(record, days=record.days - computed)
        if path in files or record.days:
            manifest[path] = record
    small = [each for each in inputs.catalog.of_kind("rates", "expiry dates") if each.file]
    always_read = {str(each.file.path) for each in small if each.file}
    held = days_by_file(inputs, scan)
    scanned = scan.days()
    for path, days in held.items():
        done = days <= scanned or is_done(files[path], old)
        if not done and path in old:
            days = days | old[path].days
        signature = tuple(files[path].signature) if done else None
        kind = "prices and rates" if path in always_read else "prices"
        manifest[path] = FileRecord(kind, signature, frozenset(days))
    for source, fixings in inputs.rate_tables:
        if source.file and (path := str(source.file.path)) not in held:
            manifest[path] = FileRecord("rates", None, frozenset(fixings["date"].unique()))
    return manifest
