"""A stage's jobs: each a Prefect task that waits for a worker, each cached as it finishes."""

from collections.abc import Mapping
from concurrent.futures import CancelledError
from contextlib import ExitStack
from functools import partial
from typing import Any, Self

from prefect import State, get_run_logger, task
from prefect.futures import PrefectFuture, as_completed
from prefect.states import Completed
from prefect.task_runners import ThreadPoolTaskRunner

from atsm.exceptions import InputError
from atsm.support.parallel import WorkerDied, worker_count
from atsm.support.progress import tracked

from ..config import load_config
from ..failures import describe
from ..fingerprint import digest
from ..workspace import RunError, Workspace
from .cache import MEMORY, Cache
from .jobs import Arguments, Files, Job, perform
from .workers import workers

# How many jobs wait on a cluster at once.
_CLUSTER_JOBS = 128


def task_runner(workspace: Workspace) -> ThreadPoolTaskRunner[Any]:
    """A thread for each worker, so that a task is shown as running only while its job is."""
    compute = load_config(workspace).compute
    return ThreadPoolTaskRunner(_CLUSTER_JOBS if compute.dask else worker_count(compute.workers))


class Batch:
    """Each job for each named set of arguments. Within its block, workers stand by for those `missing`."""

    def __init__(self, workspace: Workspace, stage: str, work: Mapping[Job, Mapping[str, Arguments]]) -> None:
        self._stage, self._open = stage, ExitStack()
        # By the title of its task, such as "estimate us.cir1.kalman.common".
        self._work = {f"{job.__name__} {name}": (job, x) for job in work for name, x in work[job].items()}
        self._cache, self._code = Cache(workspace), workspace.plan(stage)["code"]
        self._compute = load_config(workspace).compute
        self._keys = {name: digest(self._code, job.__name__, *x) for name, (job, x) in self._work.items()}
        # A job's memory outlives its arguments: that is how a backtest goes on from its last origin.
        self._memories = {name: digest(self._code, MEMORY, name) for name in self._work}
        self._data = digest(workspace.index("panels"))
        self._done = {name: files for name, key in self._keys.items() if (files := self._cache.get(key))}
        self._failed: dict[str, str] = {}
        self.missing = [name for name in self._work if name not in self._done]

    def __enter__(self) -> Self:
        tally = f"{self._stage}: {len(self.missing)} to compute, {len(self._done)} from the cache"
        print(tally, flush=True)
        get_run_logger().info(tally)
        if self.missing:
            try:
                self._pool = self._open.enter_context(workers(self._compute))
            except InputError as error:
                raise RunError(str(error)) from None
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def do(self, name: str) -> None:
        job, arguments = self._work[name]
        resume = partial(perform, memory=self._cache.memory(self._memories[name]))
        files = self._pool.submit(resume, self._stage, self._code, job, *arguments).result()
        if MEMORY in files:
            self._cache.put(self._memories[name], {MEMORY: files.pop(MEMORY)})
        self._cache.put(self._keys[name], files)
        self._done[name] = files

    def gather(self, futures: list[PrefectFuture[None]]) -> None:
        """Wait for the tasks of `missing`.

        A job that the machine stopped is no result: the stage fails, once the other jobs are in the cache.
        """
        list(tracked(as_completed(futures), self._stage, len(futures), "jobs"))
        self._cache.note_use(self._stage, self._data, [*self._keys.values(), *self._memories.values()])
        self._cache.prune()
        failed, stopped = self._failed, []
        for name, future in zip(self.missing, futures, strict=True):
            if name not in self._done:
                error: Any = future.result(raise_on_failure=False)
                failed[name] = str(error) if isinstance(error, WorkerDied) else describe(error)
                if future.state.is_crashed() or _is_machines(error):
                    stopped.append(f"{name.partition(' ')[2]}: {failed[name]}")
        if stopped:
            heading = f"The {self._stage} stage was cut short; what it finished is kept."
            raise RunError("\n".join([heading, *stopped]))

    def results(self, job: Job) -> tuple[dict[str, Files], dict[str, str]]:
        """By name, this job's files, and the messages of those that failed."""
        own = {title: title.partition(" ")[2] for title, call in self._work.items() if call[0] is job}
        done = {name: self._done[title] for title, name in own.items() if title in self._done}
        return done, {name: self._failed[title] for title, name in own.items() if title in self._failed}


def _worker_died(task: object, task_run: object, state: State) -> bool:
    """Any other failure would only come again."""
    if died := isinstance(state.data, WorkerDied):
        print(f"{state.data} Trying its job once more.", flush=True)
    return died


@task(task_run_name="{name}", retries=1, retry_condition_fn=_worker_died, persist_result=False)
def compute(name: str, batch: Batch) -> None:
    """One job, on a worker. Prefect's own cache cannot see our code, and would store pickles."""
    batch.do(name)


def _is_machines(error: BaseException) -> bool:
    """Whether the cause is not the job's input, so that another run may well succeed."""
    is_services = type(error).__module__.startswith(("distributed", "prefect", "httpx"))
    return is_services or isinstance(error, WorkerDied | RunError | OSError | MemoryError | CancelledError)


def outcome(failed: Mapping[str, str]) -> State:
    """The final state of a stage's flow. Failed jobs show in it, but the later stages go on."""
    if failed:
        return Completed(name="CompletedWithFailures", message=f"Failed: {', '.join(failed)}")
    return Completed()
