"""Writing a result's files: one writer at a time, and each file whole or not at all."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from volcli.errors import LockedError, VolcliError

Content = bytes | Callable[[Path], None]
"""A file's bytes, or a function that writes them to a path."""


@contextmanager
def refusing_unwritable(place: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror or error
        raise VolcliError(
            f"Cannot write to {place}: {cause}. Make room or allow writing there, or choose "
            "another folder with --out."
        ) from None


def scratch_path(folder: Path, stem: str, name: str) -> Path:
    """Where the holder of `stem`'s lock may keep a file until the run ends."""
    return folder / f".{stem}~{name}.tmp"


def _clear_scratch(folder: Path, stem: str) -> None:
    for path in folder.iterdir():
        if path.name.startswith(f".{stem}~") and path.suffix == ".tmp":
            path.unlink()


@contextmanager
def locked(folder: Path, stem: str, *, wait: bool = False) -> Iterator[None]:
    """Hold a result's lock. The system frees it when a process dies, so it cannot go stale."""
    from filelock import FileLock, Timeout

    with refusing_unwritable(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / f".{stem}.lock")
        try:
            lock.acquire(blocking=wait)
        except Timeout:
            raise LockedError(
                f"Another run is writing {folder / stem}. Try again later, or pass --wait."
            ) from None
    try:
        with refusing_unwritable(folder):
            _clear_scratch(folder, stem)
        yield
    finally:
        with suppress(OSError):
            _clear_scratch(folder, stem)
        lock.release()


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_files(folder: Path, stem: str, files: Mapping[str, Content]) -> list[Path]:
    """Under `stem`'s lock, write every file aside, and only then move them into place in order."""
    for name, content in files.items():
        target = folder / name
        scratch = scratch_path(folder, stem, name)
        with refusing_unwritable(target):
            if target.is_dir():
                raise OSError("it is a folder")
            if isinstance(content, bytes):
                scratch.write_bytes(content)
            else:
                content(scratch)
            _flush(scratch)
            if target.exists():
                scratch.chmod(target.stat().st_mode)
    for name in files:
        with refusing_unwritable(folder / name):
            scratch_path(folder, stem, name).replace(folder / name)
    # Not every file system can flush a folder.
    with suppress(OSError):
        _flush(folder)
    return [folder / name for name in files]
