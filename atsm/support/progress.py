"""What slow work is doing, on stderr: one line that is redrawn on a terminal, and plain lines elsewhere.

Work says what it is with `working` or `tracked`, which cost microseconds. A thread does the showing, so
a long step needs no cooperation, and quick work prints nothing. Work within work shares the line.
"""

import os
import shutil
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

Item = TypeVar("Item")

# Set to 0, this environment variable turns progress off.
SWITCH = "ATSM_PROGRESS"
# Seconds before anything is shown. A terminal's line is erased again, but a log's lines stay.
_TERMINAL_DELAY, _LOG_DELAY = 2.0, 5.0
# A log gets a line this often, or each time the work has grown older by this share, if later.
_LOG_SECONDS, _LOG_SHARE = 10.0, 0.1
_TICK_SECONDS = 0.25
# Inner work that is younger than this would only flicker.
_INNER_DELAY = 1.0

_silent = ContextVar("silent", default=False)


@dataclass(eq=False)
class Work:
    """`done` counts steps, of `total` if that is known. `resumed` of them were done in an earlier run."""

    title: str
    total: int | None
    unit: str
    began: float
    resumed: int = 0
    done: int = 0

    def describe(self) -> str:
        if self.total:
            return f"{self.title}: {self.done} of {self.total} {self.unit}".rstrip()
        unit = self.unit.removesuffix("s") if self.done == 1 else self.unit
        return f"{self.title}: {self.done} {unit}" if self.done else self.title

    def times(self, now: float) -> str:
        age, steps = now - self.began, self.done - self.resumed
        if not (self.total and steps and self.done < self.total):
            return _duration(age)
        return f"{_duration(age)}, about {_duration(age / steps * (self.total - self.done))} left"


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"


class _Display:
    """The work under way, outermost first, and the thread that shows it for as long as there is any."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._works: list[Work] = []
        self._thread: threading.Thread | None = None
        self._drawn, self._logged = 0, -float("inf")

    def add(self, work: Work) -> None:
        with self._lock:
            self._works.append(work)
            if self._thread is None:
                self._thread = threading.Thread(target=self._run, name="atsm-progress", daemon=True)
                self._thread.start()

    def remove(self, work: Work) -> None:
        with self._lock:
            if work in self._works:
                self._works.remove(work)
                if not self._works:
                    self.erase()

    def count(self, unit: str, steps: int) -> None:
        for work in reversed(self._works.copy()):
            if work.unit == unit:
                work.done += steps
                return

    def erase(self) -> None:
        with self._lock:
            if self._drawn:
                _write(f"{' ' * self._drawn}\r")
                self._drawn = 0

    def _run(self) -> None:
        while True:
            time.sleep(_TICK_SECONDS)
            with self._lock:
                if not self._works:
                    self._thread = None
                    return
                self.show()

    def show(self, *, at_once: bool = False) -> None:
        with self._lock:
            now, (outer, *inner) = time.monotonic(), self._works
            terminal, age = _is_terminal(), now - outer.began
            if age < (_TERMINAL_DELAY if terminal else _LOG_DELAY) and not at_once:
                return
            parts = [f"{outer.describe()} ({outer.times(now)})"]
            parts += [work.describe() for work in inner if at_once or now - work.began >= _INNER_DELAY]
            line = " | ".join(parts)
            if terminal:
                # A line that wraps cannot be drawn over.
                line = line.ljust(self._drawn)[: shutil.get_terminal_size().columns - 1]
                _write(f"{line}\r")
                self._drawn = len(line)
            elif at_once or now - self._logged >= max(_LOG_SECONDS, _LOG_SHARE * age):
                _write(f"{line}\n")
                self._logged = now


def _is_terminal() -> bool:
    with suppress(AttributeError, ValueError):
        return sys.stderr.isatty()
    return False


def _write(text: str) -> None:
    """A stderr that is missing, closed or full is no reason to stop the work."""
    with suppress(AttributeError, OSError, ValueError):
        sys.stderr.write(text)
        sys.stderr.flush()


_display = _Display()
if hasattr(os, "register_at_fork"):
    # A child has neither the thread nor the work, and the lock may be held.
    os.register_at_fork(after_in_child=lambda: _Display.__init__(_display))


@contextmanager
def working(
    title: str,
    total: int | None = None,
    unit: str = "",
    *,
    done: int = 0,
    seconds: float = 0.0,
    at_once: bool = False,
) -> Iterator[Work]:
    """Show `title` if the block takes long. The block counts its steps in `done` of what it is given.

    Work that continues gives the steps `done` or the `seconds` spent so far. `at_once` skips the wait.
    """
    work = Work(title, total, unit, time.monotonic() - seconds, done, done)
    try:
        if not _silent.get() and os.environ.get(SWITCH) != "0":
            _display.add(work)
            if at_once:
                _display.show(at_once=True)
        yield work
    finally:
        _display.remove(work)


def tracked(
    items: Iterable[Item], title: str, total: int, unit: str = "", *, at_once: bool = False
) -> Iterator[Item]:
    """`items`, as the steps of `working`. Loop over it at once: it shows until it ends or is dropped."""
    with working(title, total, unit, at_once=at_once) as work:
        for item in items:
            yield item
            work.done += 1


def count(unit: str, steps: int = 1) -> None:
    """Add `steps` to the innermost work that is counted in `unit`, if there is any."""
    _display.count(unit, steps)


@contextmanager
def silenced(silent: bool = True) -> Iterator[None]:
    """Show none of the work that the block starts in this thread."""
    token = _silent.set(silent or _silent.get())
    try:
        yield
    finally:
        _silent.reset(token)


def erase() -> None:
    """Clear the terminal's line, before other text is printed in the middle of some work."""
    _display.erase()
