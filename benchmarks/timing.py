"""Timing that is fair on a machine whose speed wanders."""

import time
from collections.abc import Callable, Mapping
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
