"""Fits that a study makes by the hundred, and of which it keeps only the estimates."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_brief = ContextVar("brief", default=False)


@contextmanager
def estimates_only() -> Iterator[None]:
    """Fits in the block raise no warnings, and leave out their likelihood's `details` and `cautions`.

    A Monte Carlo error, or that of a grid, can cost as much as the search.
    """
    token = _brief.set(True)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        _brief.reset(token)


def wants_details() -> bool:
    return not _brief.get()
