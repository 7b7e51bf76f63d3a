"""`atsm stage`: one stage in a process of its own, as DVC runs it."""

import os
import sys
import time
from contextlib import ExitStack, nullcontext
from importlib import import_module

from atsm.exceptions import InputError, unknown

from ..failures import explained, minding_disk
from ..orchestration.flow_runs import run_linked
from ..orchestration.journal import Journal, noting
from ..orchestration.locks import exclusive
from ..orchestration.prefect_server import LocalServer
from ..orchestration.session import connected
from ..processes import exit_with_run, within_run
from ..stages import FLOWS, PARALLEL, STAGES
from ..workspace import RunError, Workspace
from .printing import conclude


def run_stage(stage: str, workspace: Workspace) -> None:
    """Under `atsm run`, which holds the lock and the server, the outcome is left in its journal."""
    if stage not in STAGES:
        raise unknown("stage", stage, STAGES)
    exit_with_run()
    started, is_last = time.perf_counter(), True
    lock = nullcontext() if within_run() else exclusive(workspace)
    try:
        with minding_disk(workspace.root), explained(), lock:
            _say_skipped(stage, workspace)
            problems = _execute(stage, workspace)
            with noting(workspace) as journal:
                journal.problems += problems
                journal.seconds[stage] = time.perf_counter() - started
        is_last = stage == "track" or "DVC_STAGE" not in os.environ
    except (InputError, RunError) as error:
        if within_run():
            with noting(workspace) as journal:
                journal.failure, journal.is_mistake = str(error), isinstance(error, InputError)
            sys.exit(1)
        raise
    finally:
        if is_last and not within_run():
            LocalServer(workspace).release()
    if stage == "track" and not within_run():
        conclude(workspace, problems)


def _say_skipped(stage: str, workspace: Workspace) -> None:
    """Name the flows that DVC has passed over since the last stage that ran, unless it does so itself."""
    if within_run() and not (journal := Journal.read(workspace)).verbose:
        after = max((STAGES.index(name) + 1 for name in journal.seconds), default=0)
        for name in STAGES[after : STAGES.index(stage)]:
            if name in FLOWS:
                print(f"Stage '{name}' didn't change.", flush=True)


def _execute(stage: str, workspace: Workspace) -> list[str]:
    """Returns the problems that did not stop the stage, but that the run's status must show."""
    with ExitStack() as stack:
        if stage in PARALLEL:
            from atsm.support.parallel import ONE_THREAD

            # NumPy reads this on import. The cores are the workers', and they may be copies of this process.
            os.environ.update(ONE_THREAD)
            from ..compute.workers import starting_early

            stack.enter_context(starting_early(workspace))
        if stage in FLOWS:
            stack.enter_context(connected(workspace, release=False))
        # Prefect reads its settings on import, so that waits until they are made.
        function = getattr(import_module(f"..stages.{stage}", __package__), stage)
        if stage == "prepare":
            return function(workspace, within_run() and Journal.read(workspace).refresh)
        if stage not in FLOWS:
            return function(workspace) or []
        from ..compute.batch import task_runner

        run_linked(function.with_options(task_runner=task_runner(workspace)), workspace)
        return []
