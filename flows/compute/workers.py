"""A stage's workers. Local ones start before it loads Prefect, so that the two waits overlap."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from contextvars import ContextVar

from atsm.support.parallel import executor, worker_count

from ..config import Compute, load_config
from ..workspace import Workspace
from . import jobs

_started: ContextVar[Executor | None] = ContextVar("started", default=None)


@contextmanager
def starting_early(workspace: Workspace) -> Iterator[None]:
    """Have the workers load the library now: one for each fit at most. Any others start when needed."""
    compute = load_config(workspace).compute
    if compute.dask:
        yield
        return
    with executor(compute.workers) as pool:
        for _ in range(min(worker_count(compute.workers), len(workspace.plan("estimate")["fits"]))):
            pool.submit(jobs.load_library)
        token = _started.set(pool)
        try:
            yield
        finally:
            _started.reset(token)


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
