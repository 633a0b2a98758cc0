"""Timing whole processes against each other."""

import os
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from tests.benchmarks.tree import Watch

WORK = Path(__file__).parents[2] / ".bench"
ROUNDS = int(os.environ.get("ROUNDS", "5"))


@dataclass
class Cost:
    seconds: float
    gibibytes: float
    cpu_seconds: float


def volcli(line):
    return [sys.executable, "-m", "volcli", *line.split(), "--quiet"]


def python(program):
    return [sys.executable, "-c", program]


def once(command):
    started = time.perf_counter()
    process = subprocess.Popen(
        command, cwd=WORK, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    watch = Watch(process.pid)
    watch.start()
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - started
    watch.ended.set()
    watch.join()
    if status:
        sys.exit(f"failed: {' '.join(map(str, command))}")
    unit = 1 if sys.platform == "darwin" else 1024
    # Samples can miss a peak, and the kernel misses descendants that nobody waited for.
    return Cost(
        seconds,
        max(watch.peak_bytes, usage.ru_maxrss * unit) / 2**30,
        max(sum(watch.cpu_seconds.values()), usage.ru_utime + usage.ru_stime),
    )


def printed(command):
    return subprocess.check_output(command, cwd=WORK, text=True)


def side_by_side(*commands, rounds=ROUNDS):
    """Median time and largest memory of each. They take turns, so that load hits all alike.

    A command may be a function that prepares a round and returns the command.
    """
    costs = [[once(c() if callable(c) else c) for c in commands] for _ in range(rounds)]
    return [
        Cost(
            statistics.median(c.seconds for c in each),
            max(c.gibibytes for c in each),
            statistics.median(c.cpu_seconds for c in each),
        )
        for each in zip(*costs, strict=True)
    ]


def row(case, cost, baseline=None, *, ratio=None, memory=None, seconds=None, gibibytes=None):
    """Print one result. The keywords are targets, `ratio` and `memory` against the baseline."""
    times = cost.seconds / baseline.seconds if baseline else None
    held = [(times, ratio, "x"), (cost.seconds, seconds, " s"), (cost.gibibytes, gibibytes, " GiB")]
    if memory:
        held.append((cost.gibibytes / baseline.gibibytes, memory, "x memory"))
    verdicts = [
        f"{'met' if v <= limit else 'MISSED'} {limit}{unit}" for v, limit, unit in held if limit
    ]
    against = f"{times:6.2f}x of {baseline.seconds:6.2f} s" if baseline else ""
    against += f", CPU {cost.cpu_seconds / baseline.cpu_seconds:.2f}x" if baseline else ""
    against += f", memory {cost.gibibytes / baseline.gibibytes:.2f}x" if baseline else ""
    measured = f"{cost.seconds:7.2f} s {cost.gibibytes:5.2f} GiB {against:46}"
    print(f"{case:44}{measured} {', '.join(verdicts)}", flush=True)
