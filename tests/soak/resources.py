"""Memory, threads and open files of the gateway's processes, and whether they stay flat."""

import statistics
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import psutil

ALLOWED_GROWTH = {"memory, MB": 16, "threads": 4, "open files": 8}
"""Over the 4,000 ECGs that lie between the two medians of a full run, 16 MB is 4 kB an ECG.

An association comes and goes with three threads, and a pooled database connection with two files.
"""
_WORKER_MEMORY_MB = 48
"""What the allocator keeps of a page varies by this much from one page to the next."""
_FEWEST_SAMPLES = 10


@dataclass(frozen=True)
class Trend:
    process: str
    what: str
    medians: list[float]
    """Of each fifth of the samples."""
    peak: float
    ecgs: int
    """How many were sent while it was watched."""

    @property
    def is_flat(self):
        is_worker_memory = "worker" in self.process and self.what.startswith("memory")
        return self.medians[-1] - self.medians[1] <= (
            _WORKER_MEMORY_MB if is_worker_memory else ALLOWED_GROWTH[self.what]
        )

    def __str__(self):
        figures = ", ".join(f"{each:.0f}" for each in self.medians) + f"; at most {self.peak:.0f}"
        return f"{self.process}, {self.what}: {figures}, over {self.ecgs} ECGs"


class Resources:
    def __init__(self):
        self.samples = defaultdict(list)
        """For each life of a process: the ECGs sent so far, and the figures of ALLOWED_GROWTH."""
        self._cpu_s = {}

    def sample(self, sent, name, pid):
        with suppress(psutil.Error):
            process = psutil.Process(pid)
            with process.oneshot():
                figures = process.memory_info().rss / 1e6, process.num_threads(), process.num_fds()
                self._cpu_s[name, pid] = sum(process.cpu_times()[: 4 if "worker" in name else 2])
            self.samples[name, pid].append((sent, *figures))

    def cpu_s(self, kind):
        return sum(seconds for (name, _), seconds in self._cpu_s.items() if kind in name)

    def trends(self, first, last):
        """Of each process that lived through most of that stretch: its second fifth against its last.

        The first fifth is left for caches to fill.
        """
        for (name, _), samples in self.samples.items():
            # One sample for each count, so that an outage does not weigh more than the work.
            rows = list({row[0]: row for row in samples if first <= row[0] <= last}.values())
            if len(rows) < _FEWEST_SAMPLES or (ecgs := rows[-1][0] - rows[0][0]) < (last - first) / 2:
                continue
            fifths = list(pairwise(len(rows) * number // 5 for number in range(6)))
            for what, values in zip(ALLOWED_GROWTH, list(zip(*rows, strict=True))[1:], strict=True):
                medians = [statistics.median(values[start:end]) for start, end in fifths]
                yield Trend(name, what, medians, max(values), ecgs)
