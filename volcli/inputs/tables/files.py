"""Finding input files, and the tables inside them."""

import io
import os
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import NamedTuple

import polars as pl

from volcli.errors import VolcliError
from volcli.inputs.tables.blob import (
    WHOLE_LIMIT,
    Blob,
    check_unpacked,
    refusing_unreadable,
    unpacked_limit,
)
from volcli.inputs.tables.decoding import detect_encoding
from volcli.inputs.tables.records import JsonTable
from volcli.inputs.tables.table import FEATHER_MARKS, FrameTable, Table, refusing_damage
from volcli.inputs.tables.text import TextTable
from volcli.inputs.tables.workbooks import SheetTable, check_extent

SYNTHETIC_MARK = "SYNTHETIC"

_TABLE_ENDINGS = re.compile(
    r"\.(csv|tsv|txt|parquet|pq|feather|arrow|xls[xmb]?|ods|gz|bz2|xz|zip)$", re.I
)
_JSON_ENDINGS = re.compile(r"\.(json|jsonl|ndjson)$", re.I)
_JSON_START = re.compile(rb'(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?\s*(\[\s*)?\{\s*"')
_UNREAD_ENDINGS = re.compile(r"\.(7z|rar|tar|tgz|tar\.\w+|zst|h5|hdf5|rds)$", re.I)
_OTHER_NAMES = re.compile(
    r"^(\.|~\$|_|readme|licen[cs]e|changelog|makefile$|synthetic$|thumbs\.db$)|~$|\.(md|rst|html?|pdf"
    r"|png|jpe?g|gif|svg|docx?|pptx?|toml|ya?ml|ini|xml|lock|log|py|pyc|ipynb|r|sh|bat|bak|tmp"
    r"|part|partial|filepart|crdownload|crc|md5|sha256)$",
    re.IGNORECASE,
)


class Signature(NamedTuple):
    """A file's size and times, which change whenever it does.

    The last time catches copies that keep the modified time.
    """

    size: int
    modified: int
    changed: int


class PassOver(Exception):
    """A file that holds no table. The argument says what it is; `doubtful` asks for a warning."""

    def __init__(self, what: str, *, doubtful: bool = False) -> None:
        super().__init__(what)
        self.doubtful = doubtful


@dataclass(frozen=True)
class InputFile:
    name: str
    """The path as the user would write it."""
    path: Path
    label: str
    """The path from the folder that the user named, that folder's own name included."""
    named: bool
    synthetic: bool
    signature: Signature

    def check_unchanged(self) -> None:
        with refusing_unreadable(self.name):
            if _signature(self.path) != self.signature:
                raise VolcliError(
                    f"{self.name} changed while it was being read. "
                    "Run again when it has been written whole."
                )


def _signature(path: Path) -> Signature:
    status = path.stat()
    return Signature(status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def shown(path: Path) -> str:
    """A path as short as it can be said from the working folder, in text that can be stored."""
    if path.is_absolute() and path.is_relative_to(Path.cwd()):
        path = path.relative_to(Path.cwd())
    return os.fsencode(path).decode(errors="replace")


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    if folder.resolve() in seen:
        return
    seen.add(folder.resolve())
    with refusing_unreadable(shown(folder)):
        entries = sorted(folder.iterdir())
    for entry in entries:
        if entry.is_dir():
            if not entry.name.startswith((".", "__", "_temporary", "lost+found")):
                yield from _walk(entry, seen)
        elif entry.is_file() or (entry.is_symlink() and _TABLE_ENDINGS.search(entry.name)):
            yield entry


def discover(roots: Iterable[Path], option: str) -> list[InputFile]:
    """The files that `roots` name or hold at any depth, each once, in the order of their paths."""
    found: dict[Path, InputFile] = {}
    marked: dict[Path, bool] = {}

    def is_marked(folder: Path) -> bool:
        if folder not in marked:
            above = folder != folder.parent and is_marked(folder.parent)
            marked[folder] = above or os.path.isfile(folder / SYNTHETIC_MARK)  # noqa: PTH113
        return marked[folder]

    for root in roots:
        with refusing_unreadable(shown(root)):
            if not (root.is_dir() or root.is_file()):
                what = "is not a regular file" if root.exists() else "does not exist"
                raise VolcliError(f"{shown(root)} {what}. Name a file or a folder for {option}.")
        named = root.is_file()
        base = root.absolute().parent if named else root.resolve()
        for path in [root] if named else _walk(root, set()):
            with refusing_unreadable(shown(path)):
                signature = _signature(path)
                real = path.resolve()
            below = path.name if named else path.relative_to(root).as_posix()
            label = shown(Path(base.name, below))
            synthetic = is_marked(real.parent) or is_marked(path.parent.resolve())
            if named or real not in found:
                found[real] = InputFile(shown(path), real, label, named, synthetic, signature)
    return list(found.values())


def members(file: InputFile) -> list[Blob]:
    """The file itself, or what it holds if it is a zip archive."""
    blob = Blob(file.name, file.path, size=file.signature.size)
    if not file.named and _OTHER_NAMES.search(PurePath(file.name).name):
        return [blob]
    with refusing_unreadable(file.name), file.path.open("rb") as stream:
        if stream.read(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
            return [blob]
        with zipfile.ZipFile(stream) as archive:
            entries = [entry for entry in archive.infolist() if not entry.is_dir()]
    if _is_workbook(entry.filename for entry in entries):
        return [blob]
    size = sum(entry.file_size for entry in entries)
    check_unpacked(file.name, size, unpacked_limit(file.signature.size))
    sizes = {entry.filename: entry.file_size for entry in entries}
    return [Blob(f"{file.name}/{name}", file.path, name, sizes[name]) for name in sorted(sizes)]


def _is_workbook(names: Iterable[str]) -> bool:
    return any(name.startswith("xl/workbook.") or name == "content.xml" for name in names)


def _workbook_tables(blob: Blob) -> Sequence[Table]:
    content = blob.path_or_bytes(as_bytes=True)
    with refusing_unreadable(blob.name), zipfile.ZipFile(io.BytesIO(content)) as archive:
        entries = archive.infolist()
    if not _is_workbook(entry.filename for entry in entries):
        raise VolcliError(f"{blob.name} is an archive inside an archive. Unpack the outer one.")
    limit = min(WHOLE_LIMIT, unpacked_limit(len(content)))
    check_unpacked(blob.name, sum(entry.file_size for entry in entries), limit)
    with refusing_unreadable(blob.name), zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_extent(blob.name, archive)
    return SheetTable.all_of(blob)


def may_be_other_json(blob: Blob) -> bool:
    """Whether a file is named as JSON.

    Folders hold JSON of all kinds, so a fault in such a file need not stop a run.
    """
    return _JSON_ENDINGS.search(blob.name) is not None


def _parquet_table(blob: Blob) -> Table:
    with refusing_damage(blob.name, "Parquet"):
        metadata = pl.read_parquet_metadata(blob.path_or_bytes())
    if "volcli" in metadata:
        raise PassOver("a result of volcli")
    return FrameTable.of(blob.name, blob)


def _check_is_text(blob: Blob, head: bytes, encoding: str | None) -> None:
    """Pass over binary data and web pages, or refuse them if they are named as tables are."""
    is_binary = head.count(0) > 1 and not detect_encoding(head, encoding)
    if is_binary or head.lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml")):
        if not _TABLE_ENDINGS.search(PurePath(blob.name).name):
            raise PassOver("not a table")
        what = "binary data" if is_binary else "a web page"
        raise VolcliError(
            f"{blob.name} holds {what}, not a table. Fetch it again, or move it away."
        )


def _first_bytes(blob: Blob, *, named: bool) -> bytes:
    """The start of a file. Raises `PassOver` if it is empty, or its name rules out a table."""
    name = PurePath(blob.name).name
    if not named and _OTHER_NAMES.search(name):
        raise PassOver("not a table")
    if _UNREAD_ENDINGS.search(name):
        raise PassOver("in a form that volcli does not read; unpack or convert it", doubtful=True)
    head = blob.head(2000)
    if not head.strip():
        raise PassOver("empty", doubtful=bool(_TABLE_ENDINGS.search(name)))
    return head


def tables_in(blob: Blob, *, named: bool, encoding: str | None) -> Sequence[Table]:
    """The tables of a file, known by its first bytes. Raises `PassOver` if it has none."""
    name = PurePath(blob.name).name
    head = _first_bytes(blob, named=named)
    if head.startswith(b"PAR1") or name.lower().endswith(".parquet"):
        return [_parquet_table(blob)]
    if head.startswith(FEATHER_MARKS):
        return [FrameTable.of(blob.name, blob)]
    if _JSON_START.match(head.replace(b"\0", b"")) or _JSON_ENDINGS.search(name):
        return [JsonTable.of(blob, encoding)]
    if head.startswith(b"PK\x03\x04"):
        return _workbook_tables(blob)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        return SheetTable.all_of(blob)
    _check_is_text(blob, head, encoding)
    return [TextTable.of(blob, encoding)]
