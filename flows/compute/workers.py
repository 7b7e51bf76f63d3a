"""A stage's workers. Local ones start before it loads Prefect, while it can still be forked."""

import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from contextvars import ContextVar

from atsm.support.parallel import Pool, executor, worker_count

from ..config import Compute, load_config
from ..workspace import Workspace
from . import jobs

_started: ContextVar[Executor | None] = ContextVar("started", default=None)


@contextmanager
def starting_early(workspace: Workspace) -> Iterator[None]:
    """Start the workers now: one for each fit at most. Any others start when needed.

    Where it is safe they are copies of the stage, so that the library is loaded once for all.
    """
    compute = load_config(workspace).compute
    if compute.dask:
        yield
        return
    count = min(worker_count(compute.workers), len(workspace.plan("estimate")["fits"]))
    token = _started.set(pool := Pool(compute.workers))
    try:
        # Prefect's threads hold locks, which would stay locked in a copy.
        if "prefect" not in sys.modules:
            pool.fork(count)
        for _ in range(count):
            pool.submit(jobs.load_library)
        yield
    finally:
        _started.reset(token)
        pool.shutdown(cancel_futures=True)


@contextmanager
def workers(compute: Compute) -> Iterator[Executor]:
    """Those that started early, or else new ones. Jobs still open when the block ends are abandoned."""
    if pool := _started.get():
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)
        return
    with executor(compute.workers, compute.dask) as pool:
        yield pool
