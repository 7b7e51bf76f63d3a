"""The stages of dvc.yaml, each a function of that name in the module of that name."""

import os
from importlib import import_module

from atsm.exceptions import unknown

from .failures import explained, minding_disk
from .locks import exclusive
from .prefect_server import LocalServer
from .processes import exit_with, run_owner
from .relay import hand_over
from .session import close_abandoned, connected
from .workspace import RunError, Workspace

STAGES = ("prepare", "ingest", "watch", "estimate", "diagnose", "forecast", "report", "publish", "track")
# The others start no server and import little, which keeps a run with nothing to do short.
FLOWS = ("ingest", "estimate", "diagnose", "forecast", "report")


def execute(stage: str, workspace: Workspace, **options: bool) -> list[str]:
    """Do one stage. Returns the problems that did not stop it, but that the run's status must show."""
    function = getattr(import_module(f"{__package__}.{stage}"), stage)
    with explained():
        if stage in FLOWS:
            function(str(workspace.root))
            return []
        return function(workspace, **options) or []


def command(stage: str, workspace: Workspace) -> bool:
    """What `atsm stage` does for DVC. Returns False if the stage failed in a run that will say why."""
    if stage not in STAGES:
        raise unknown("stage", stage, STAGES)
    if (done := hand_over(stage, workspace)) is not None:
        return done
    exit_with(run_owner())
    is_last = True
    try:
        with minding_disk(workspace.root), exclusive(workspace):
            if stage in FLOWS:
                from .fanout import keeping_workers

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
    return True


def conclude(workspace: Workspace, problems: list[str]) -> None:
    """Print the ranking and where the report is, then fail if anything went wrong."""
    from .printing import print_summary

    print_summary(workspace)
    # DVC throws away an experiment whose last stage fails, with the fits that did succeed.
    if problems and "DVC_EXP_NAME" in os.environ:
        print(*problems, sep="\n")
    elif problems:
        raise RunError("\n".join(problems))
