"""`atsm stage`: one stage in a process of its own, as a plain `dvc repro` runs it."""

import os

from atsm.exceptions import unknown

from ..failures import minding_disk
from ..orchestration.locks import exclusive
from ..orchestration.prefect_server import LocalServer
from ..orchestration.session import close_abandoned, connected
from ..processes import exit_with, run_owner
from ..stages import FLOWS, STAGES, execute
from ..workspace import RunError, Workspace


def command(stage: str, workspace: Workspace) -> None:
    if stage not in STAGES:
        raise unknown("stage", stage, STAGES)
    exit_with(run_owner())
    is_last = True
    try:
        with minding_disk(workspace.root), exclusive(workspace):
            if stage in FLOWS:
                from ..compute.fanout import keeping_workers

                with connected(workspace, release=False), keeping_workers():
                    close_abandoned(workspace)
                    problems = execute(stage, workspace)
            else:
                problems = execute(stage, workspace)
        is_last = stage == "track" or "DVC_STAGE" not in os.environ
    finally:
        if is_last:
            LocalServer(workspace).release()
    if stage == "track":
        conclude(workspace, problems)


def conclude(workspace: Workspace, problems: list[str]) -> None:
    """Print the ranking and where the report is, then fail if anything went wrong."""
    from .printing import print_summary

    print_summary(workspace)
    # DVC throws away an experiment whose last stage fails, with the fits that did succeed.
    if problems and "DVC_EXP_NAME" in os.environ:
        print(*problems, sep="\n")
    elif problems:
        raise RunError("\n".join(problems))
