"""Running independent jobs on local processes or on a Dask cluster."""

from __future__ import annotations

import json
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, as_completed
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar

import cloudpickle
from threadpoolctl import threadpool_info, threadpool_limits

from atsm.exceptions import InputError
from atsm.support._fork import Fork
from atsm.support._worker import receive, send
from atsm.support.interrupts import is_interrupt
from atsm.support.limits import WORKERS, whole
from atsm.support.progress import SWITCH, silenced, tracked
from atsm.support.redact import redact

Progress = Callable[[int, int], None]
Job = TypeVar("Job")
Value = TypeVar("Value")
_Process = subprocess.Popen[bytes] | Fork

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_IN_WORKERS = ONE_THREAD | {SWITCH: "0"}
_CONNECT_SECONDS = 10


def serving(module: str) -> list[str]:
    """The command of a process that imports what this one would, and runs that module's `serve()`."""
    code = f"import json, sys; sys.path[:] = json.loads(sys.argv[1]); from {module} import serve; serve()"
    return [sys.executable, "-P", "-c", code, json.dumps([str(entry) for entry in sys.path])]


class WorkerDied(RuntimeError):
    """The process that ran a job ended without an answer."""


class Outcome(NamedTuple):
    """What became of the job at `position`: a `value`, or the `error` that it raised."""

    position: int
    value: Any
    error: Exception | None


def worker_count(workers: int | None) -> int:
    """`workers`, or by default the number of cores that this process may use."""
    if workers is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return min(cores, WORKERS.most)
    return whole("workers", workers, 1, WORKERS)


def _block_interrupts() -> None:
    """A process inherits this from its thread, so Ctrl-C cannot reach a worker that is still starting."""
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


def _interpreter() -> _Process:
    command = serving("atsm.support._worker")
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | _IN_WORKERS
    )


class Pool(Executor):
    """Fresh interpreters, started when needed, each served by one thread of this process.

    The standard pool imports the caller's main module in every worker, and loses all its jobs when
    one worker dies. Here a death fails one job, and the next job gets a new process.
    """

    def __init__(self, workers: int | None = None) -> None:
        self._threads = ThreadPoolExecutor(worker_count(workers), "atsm-worker", _block_interrupts)
        self._processes: dict[int, _Process] = {}
        self._forks: list[Fork] = []  # those that no thread serves yet
        self._lock = threading.Lock()
        self._aborted = False

    def fork(self, count: int) -> None:
        """Before any job, make so many of the workers as copies of this process, with all that it has loaded.

        No other thread may hold a lock that a job needs. This does nothing outside Linux, where a copy
        is not safe, or if BLAS has several threads here, since they change the order of sums.
        """
        if sys.platform == "linux" and all(library["num_threads"] == 1 for library in threadpool_info()):
            for _ in range(count):
                self._forks.append(Fork(_IN_WORKERS, self._forks))

    def submit(self, fn: Callable[..., Value], /, *args: object, **kwargs: object) -> Future[Value]:
        return self._threads.submit(self._call, partial(fn, *args, **kwargs))

    def _process(self) -> _Process:
        with self._lock:
            if self._aborted:
                raise WorkerDied("The pool was stopped.")
            process = self._processes.get(threading.get_ident())
            if process is None or process.poll() is not None:
                process = self._forks.pop() if self._forks else _interpreter()
                self._processes[threading.get_ident()] = process
            return process

    def _call(self, call: Callable[[], Value]) -> Value:
        message, process, answer = cloudpickle.dumps(call), self._process(), None
        assert process.stdin and process.stdout
        with suppress(OSError):
            send(process.stdin, message)
            answer = receive(process.stdout)
        if answer is None:
            raise WorkerDied(f"The worker process died with status {_close(process)}.")
        value, error = pickle.loads(answer)
        if error is not None:
            raise error
        return value

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Finish the jobs, or with `cancel_futures` abandon them, the running ones too."""
        if cancel_futures:
            self._threads.shutdown(wait=False, cancel_futures=True)
            with self._lock:
                self._aborted = True
                for process in self._processes.values():
                    process.kill()
        self._threads.shutdown()
        for process in (*self._processes.values(), *self._forks):
            _close(process)


def _close(process: _Process) -> int:
    for pipe in filter(None, (process.stdin, process.stdout)):
        with suppress(OSError):
            pipe.close()
    return process.wait()


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A Dask cluster needs the extra: pip install 'atsm[dask]'.") from None
    try:
        client = Client(address, set_as_default=False, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(redact(f"No Dask scheduler answers at {address}: {error}")) from None
    with client:
        yield client.get_executor(pure=False)


@contextmanager
def executor(workers: int | None = None, address: str | None = None) -> Iterator[Executor]:
    """A `Pool`, or the Dask scheduler at `address`. Jobs still open when the block ends are abandoned."""
    if address:
        with _cluster(address) as cluster:
            yield cluster
        return
    pool = Pool(workers)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _outcome(position: int, call: Callable[[], object]) -> Outcome:
    try:
        return Outcome(position, call(), None)
    except Exception as error:
        if is_interrupt(error):
            raise KeyboardInterrupt from None
        return Outcome(position, None, error)


def _silently(function: Callable[[Job], Value], job: Job) -> Value:
    """A cluster's workers do not have the environment that silences a `Pool`'s."""
    with silenced():
        return function(job)


def completed(
    function: Callable[[Job], object],
    jobs: Iterable[Job],
    workers: int | None = None,
    address: str | None = None,
) -> Generator[Outcome, None, None]:
    """`function(job)` for each job, as they finish. One worker and no address means this process.

    Close the generator, so that the workers stop if the loop over it is interrupted.
    """
    jobs = list(jobs)
    if not jobs or (min(worker_count(workers), len(jobs)) == 1 and not address):
        # Threads change the order of sums, and results must not depend on where a job ran.
        with threadpool_limits(1):
            for position, job in enumerate(jobs):
                yield _outcome(position, partial(function, job))
        return
    with executor(workers, address) as pool:
        positions = {pool.submit(_silently, function, job): position for position, job in enumerate(jobs)}
        for future in as_completed(positions):
            yield _outcome(positions[future], future.result)


def run_jobs(
    function: Callable[[Job], object],
    jobs: Iterable[Job],
    workers: int | None = None,
    address: str | None = None,
    progress: Progress | None = None,
    title: str = "Working",
) -> list[Outcome]:
    """`completed`, in the order of the jobs, shown as `title`. `progress(done, total)` follows each."""
    jobs, outcomes = list(jobs), []
    with closing(completed(function, jobs, workers, address)) as finished:
        for outcome in tracked(finished, title, len(jobs)):
            outcomes.append(outcome)
            if progress:
                progress(len(outcomes), len(jobs))
    return sorted(outcomes, key=lambda outcome: outcome.position)
