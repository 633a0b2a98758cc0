"""From blocks of rows as files have them to batches of whole days."""

import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain

import polars as pl

from volcli.errors import VolcliError
from volcli.market.expressions import run_starts

_BUCKETS = 96
_IN_MEMORY_BYTES = 16 * 2**20


def _is_scattered(block: pl.DataFrame) -> bool:
    days = block["date"].gather(run_starts(block["date"]))
    return days.len() > 4 * days.n_unique()


def as_completed(blocks: Iterator[pl.DataFrame], batch_rows: int) -> Iterator[pl.DataFrame]:
    """Batches of neighbouring blocks. The last day of each waits, as the next may continue it.

    Once a block shows that days do not lie together, the rest is regrouped.
    """
    waiting: list[pl.DataFrame] = []
    for block in blocks:
        if _is_scattered(block):
            yield from regrouped(chain(waiting, [block], blocks), batch_rows)
            return
        if sum(each.height for each in waiting) >= batch_rows:
            rows = pl.concat(waiting, how="diagonal")
            goes_on = rows["date"] == block["date"][0]
            whole, waiting = (
                (rows.filter(~goes_on), [rows.filter(goes_on)]) if goes_on.any() else (rows, [])
            )
            if whole.height:
                yield whole
        waiting.append(block)
    if waiting:
        yield pl.concat(waiting, how="diagonal")


def regrouped(blocks: Iterable[pl.DataFrame], batch_rows: int) -> Iterator[pl.DataFrame]:
    """Batches in the order of the days, by way of a nameless file that cannot be left behind."""
    pieces: dict[int, list[tuple[int, int]]] = defaultdict(list)
    day = pl.col("date").to_physical()
    span = None
    try:
        with tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES) as spill:
            for block in blocks:
                span = span or block["date"].n_unique() // _BUCKETS + 1
                buckets = block.with_columns(bucket=day // span)
                for (bucket,), rows in buckets.partition_by(
                    "bucket", as_dict=True, include_key=False
                ).items():
                    content = rows.write_ipc_stream(None).getvalue()
                    pieces[bucket].append((spill.tell(), spill.write(content)))
            frames: list[pl.DataFrame] = []
            for bucket in sorted(pieces):
                for start, length in pieces[bucket]:
                    spill.seek(start)
                    frames.append(pl.read_ipc_stream(spill.read(length)))
                if sum(frame.height for frame in frames) >= batch_rows:
                    yield pl.concat(frames, how="diagonal")
                    frames = []
            if frames:
                yield pl.concat(frames, how="diagonal")
    except OSError as error:
        raise VolcliError(
            f"Cannot sort the prices by day in the temporary folder: {error.strerror}. "
            "Make room there, or name another in TMPDIR."
        ) from None
