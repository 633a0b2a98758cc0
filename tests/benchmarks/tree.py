"""Watching the memory and CPU time of a process together with its descendants."""

import contextlib
import sys
import threading
import time

import psutil

INTERVAL = 0.05
# Reading PSS walks the page tables, so large trees are sampled less often.
LARGEST_SHARE_OF_A_CORE = 0.04


def _memory(process):
    """PSS counts once the libraries that workers share, but only Linux has it."""
    return process.memory_full_info().pss if sys.platform == "linux" else process.memory_info().rss


class Watch(threading.Thread):
    def __init__(self, pid):
        super().__init__(daemon=True)
        self.root = psutil.Process(pid)
        self.ended = threading.Event()
        self.peak_bytes = 0
        self.cpu_seconds = {}

    def run(self):
        pause = INTERVAL
        while not self.ended.wait(pause):
            started = time.thread_time()
            with contextlib.suppress(psutil.NoSuchProcess):
                self.sample()
            pause = max(INTERVAL, (time.thread_time() - started) / LARGEST_SHARE_OF_A_CORE)

    def sample(self):
        descendants = self.root.children(recursive=True)
        # The kernel's own figures for a lone process are exact, and cost nothing.
        if not descendants:
            return
        total = 0
        for process in (self.root, *descendants):
            with contextlib.suppress(psutil.NoSuchProcess):
                times = process.cpu_times()
                self.cpu_seconds[process.pid] = times.user + times.system
                total += _memory(process)
        self.peak_bytes = max(self.peak_bytes, total)
