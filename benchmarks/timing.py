"""Timing that is fair on a machine whose speed wanders."""

import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple


class Row(NamedTuple):
    work: str
    peer: str
    ours: float
    theirs: float
    at_least: float | None = None
    aim: float | None = None

    @property
    def ratio(self) -> float:
        return self.theirs / self.ours


def race(
    calls: Mapping[str, Callable[[], object]], rounds: int = 15, seconds: float = 0.03
) -> dict[str, float]:
    """Each call's best mean time over a short burst. The calls take turns, after one run to warm up."""
    best = dict.fromkeys(calls, float("inf"))
    for call in calls.values():
        call()
    for _ in range(rounds):
        for name, call in calls.items():
            began, count = time.perf_counter(), 0
            while not count or time.perf_counter() - began < seconds:
                call()
                count += 1
            best[name] = min(best[name], (time.perf_counter() - began) / count)
    return best


def peak_megabytes() -> float:
    """On Linux, `ru_maxrss` would include the peak of the process that started this one."""
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
