"""Running a computation over any amount of prices, in batches of whole days.

Nothing says beforehand which days a file holds. So the first pass takes the files as they come
and trusts that a day's rows lie together, as they nearly always do. The days that turn up in
more than one batch are then read again and computed together.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Generic, TypeVar, cast

import polars as pl

from volcli.engine.scan.regrouping import as_completed, regrouped
from volcli.engine.sources.discovery import Inputs
from volcli.index.pipeline import method_for
from volcli.index.rules import Rules
from volcli.inputs.parse.vendors import OTHER_ROOTS
from volcli.inputs.read.chains import ChainReader, Extras
from volcli.inputs.read.joined import read_joined, runs_of_like
from volcli.inputs.read.merge import merge_rows, option_places
from volcli.inputs.reading import Findings, ReaderOptions
from volcli.inputs.recognise.columns import DATE_PARTS
from volcli.inputs.recognise.source import Source
from volcli.market.calendar import Calendar
from volcli.market.expressions import date_in, run_starts
from volcli.market.products import Product
from volcli.settings.period import Period
from volcli.settings.request import Request

BATCH_ROWS = 180_000
TASK_BYTES = 32 * 2**20

# A part of a Parquet file, which packs a row into a few bytes.
PART_ROWS = 1_000_000

# Each thread holds a batch, and beyond a few the interpreter's lock leaves nothing to gain.
MOST_THREADS = 8

Value = TypeVar("Value")


@dataclass
class Batch(Generic[Value]):
    """What one batch gave."""

    value: Value
    rows: dict[date, int]
    """The days for which `value` holds, with their number of rows."""
    repeats: dict[date, int]
    has_split_days: bool = False
    """Whether `value` also has days of which the batch saw only a part."""


@dataclass
class Scan(Generic[Value]):
    """What a pass over the price files gave."""

    batches: list[Batch[Value]] = field(default_factory=list)
    source_days: list[set[date]] = field(default_factory=list)
    """Each source's days, wanted or not."""
    findings: Findings = field(default_factory=Findings)
    places: list[pl.DataFrame] = field(default_factory=list)
    """Where each option was read, if that was asked for."""

    def days(self) -> set[date]:
        return {day for batch in self.batches for day in batch.rows}


@dataclass(frozen=True)
class Task(Generic[Value]):
    """Some tables and what to do with them, complete enough to run on another machine."""

    sources: Sequence[Source]
    compute: Callable[[pl.DataFrame], Value]
    product: Product
    calendar: Calendar
    reader: ReaderOptions
    extras: Extras
    wanted: Period | frozenset[date]
    batch_rows: int
    with_places: bool = False
    is_second_pass: bool = False

    def __call__(self) -> Scan[Value]:
        scan: Scan[Value] = Scan(source_days=[set() for _ in self.sources])
        blocks = self._blocks(scan)
        batches = regrouped if self.is_second_pass else as_completed
        for rows in batches(blocks, self.batch_rows):
            if self.with_places:
                scan.places.append(option_places(rows, self.sources))
            skip = self.reader.skip_bad_rows
            chain, repeats = merge_rows(rows, self.sources, scan.findings, skip_conflicts=skip)
            if chain.is_empty():
                continue
            counts = dict(chain["date"].rle().struct.unnest().select("value", "len").rows())
            scan.batches.append(Batch(self.compute(chain), counts, repeats))
        return scan

    def _blocks(self, scan: Scan[Value]) -> Iterator[pl.DataFrame]:
        for run in runs_of_like(self.sources):
            try:
                for rows in self._read(run, scan.findings):
                    held = (
                        rows["source", "date"][run_starts(rows["source"], rows["date"])]
                        .unique()
                        .rows()
                    )
                    for number, day in held:
                        scan.source_days[number].add(day)
                    days = {day for _, day in held}
                    if wanted := [day for day in days if day in self.wanted]:
                        yield rows if len(wanted) == len(days) else rows.filter(date_in(wanted))
            finally:
                # Also after a fault, which a file that is still being written would explain.
                for file in filter(None, (self.sources[number].file for number in run)):
                    file.check_unchanged()

    def _read(self, run: range, findings: Findings) -> Iterator[pl.DataFrame]:
        settings = self.product, self.calendar, self.reader, findings, self.extras
        readers = [ChainReader(self.sources[number], *settings) for number in run]
        if len(readers) > 1 and (together := read_joined(readers)) is not None:
            yield together.with_columns(pl.col("source") + run.start)
            return
        for number, reader in zip(run, readers, strict=True):
            yield from (
                rows.with_columns(source=pl.lit(number, pl.UInt32)) for rows in reader.chains()
            )


def thread_count() -> int:
    """The threads to use: as many as Polars does, which heeds the container's quota."""
    return min(pl.thread_pool_size(), MOST_THREADS)


def _is_part(source: Source) -> bool:
    return source.table.part_size is not None


def _parts(source: Source) -> list[Source]:
    """A large file in parts, so that threads and workers can share it."""
    dates = [
        source.columns[name] for name in ("date", *DATE_PARTS["date"]) if name in source.columns
    ]
    if not (source.file and dates):
        return [source]
    tables = source.table.parts(dates, rows=PART_ROWS, size=TASK_BYTES)
    return [replace(source, table=table) for table in tables]


def _size(source: Source) -> int:
    return max(TASK_BYTES, source.size) if _is_part(source) else source.size


def _divided(sources: Sequence[Source], cores: int) -> Iterator[list[Source]]:
    """Divide the tables into runs of neighbours, each large enough to be worth a task."""
    limit = min(TASK_BYTES, max(sum(map(_size, sources)) // cores, TASK_BYTES // 16))
    group: list[Source] = []
    size = 0
    for source in sources:
        if size >= limit:
            yield group
            group = []
            size = 0
        size += _size(source)
        group.append(source)
    if group:
        yield group


def _run(tasks: Sequence[Task[Value]], request: Request) -> Iterator[Scan[Value]]:
    if request.options.scheduler:
        from volcli.engine.scan.cluster import run_on_cluster

        yield from run_on_cluster(tasks, request.options.scheduler)
        return
    size = sum(_size(source) for task in tasks for source in task.sources)
    if request.workers and len(tasks) > 1 and request.workers.serve(size):
        yield from request.workers.run(tasks)
        return
    pool = ThreadPoolExecutor(thread_count())
    try:
        yield from pool.map(Task.__call__, tasks)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def known_symbols(products: Iterable[Product]) -> frozenset[str]:
    return frozenset(OTHER_ROOTS).union(*({*each.symbols, each.future} for each in products))


def scan_chains(
    request: Request,
    inputs: Inputs,
    compute: Callable[[pl.DataFrame], Value],
    wanted: Period | frozenset[date],
    settings: Sequence[Rules],
    batch_rows: int | None = None,
    *,
    with_places: bool = False,
    intraday: bool = False,
) -> Scan[Value]:
    """Apply `compute` to the chain of every `wanted` day, with all that the `settings` need."""
    extras = Extras(
        quotes=any(rules.prices != "settlement" for rules in settings),
        futures=any(method_for(rules).uses_futures for rules in settings),
        intraday=intraday,
        volumes=any(rules.min_volume for rules in settings),
        known_symbols=known_symbols(request.config.products.values()),
        only_mids=all(rules.prices == "mids" for rules in settings),
    )
    parts = [(number, part) for number, each in enumerate(inputs.sources) for part in _parts(each)]
    sources = [part for _, part in parts]
    whole = Task(
        sources,
        compute,
        request.product,
        inputs.calendar,
        request.reader,
        extras,
        wanted,
        batch_rows or BATCH_ROWS,
        with_places,
    )
    cores = request.workers.count if request.workers else thread_count()
    tasks = [replace(whole, sources=group) for group in _divided(sources, cores)]
    result: Scan[Value] = Scan()
    for done, scan in enumerate(_run(tasks, request), 1):
        result.batches += scan.batches
        result.source_days += scan.source_days
        result.findings.add(scan.findings)
        result.places += scan.places
        if request.progress:
            request.progress(done / len(tasks))
    seen = Counter(day for batch in result.batches for day in batch.rows)
    if split := frozenset(day for day, times in seen.items() if times > 1):
        for batch in result.batches:
            batch.has_split_days = not split.isdisjoint(batch.rows)
            batch.rows = {day: count for day, count in batch.rows.items() if day not in split}
        again = [each for each, own in zip(sources, result.source_days, strict=True) if own & split]
        (second,) = _run(
            [replace(whole, sources=again, wanted=split, is_second_pass=True)], request
        )
        result.batches += second.batches
        result.findings.rejected += second.findings.rejected
        result.findings.lost_rows |= second.findings.lost_rows
        result.findings.late_days |= second.findings.late_days
    late = result.findings.late_days
    result.findings.warnings += [*(late[d] for d in sorted(late)), *result.findings.doubts.values()]
    for batch in result.batches:
        batch.has_split_days |= not late.keys().isdisjoint(batch.rows)
        batch.rows = {day: count for day, count in batch.rows.items() if day not in late}
    source_days: list[set[date]] = [set() for _ in inputs.sources]
    for (number, _), own in zip(parts, result.source_days, strict=True):
        source_days[number] |= own
    result.source_days = source_days
    held = set[date]().union(*source_days)
    result.findings.strange_days = {
        day: found
        for day, found in result.findings.strange_days.items()
        if day in wanted and day not in held and not inputs.calendar.is_closed(day)
    }
    result.batches = [batch for batch in result.batches if batch.rows]
    repeats = sum(batch.repeats.get(day, 0) for batch in result.batches for day in batch.rows)
    result.findings.left_out += Counter({"repeated": repeats})
    return result


def concat_batches(
    scan: Scan[Value], pick: Callable[[Value], pl.DataFrame] | None = None
) -> pl.DataFrame:
    """The batches' frames as one, each for the days that it holds for.

    `pick` chooses the frame where a batch gave several.
    """
    frames = [pick(each.value) if pick else cast(pl.DataFrame, each.value) for each in scan.batches]
    return pl.concat(
        frame.filter(date_in(each.rows)) if each.has_split_days else frame
        for frame, each in zip(frames, scan.batches, strict=True)
    )
