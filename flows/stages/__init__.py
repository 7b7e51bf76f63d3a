"""The stages of dvc.yaml, each a function of that name in the module of that name."""

from importlib import import_module

from ..failures import explained
from ..workspace import Workspace

STAGES = ("prepare", "ingest", "watch", "estimate", "diagnose", "forecast", "report", "publish", "track")
# The others start no server and import little, which keeps a run with nothing to do short.
FLOWS = ("ingest", "estimate", "diagnose", "forecast", "report")


def execute(stage: str, workspace: Workspace, **options: bool) -> list[str]:
    """Do one stage. Returns the problems that did not stop it, but that the run's status must show."""
    function = getattr(import_module(f"{__name__}.{stage}"), stage)
    with explained():
        if stage in FLOWS:
            function(str(workspace.root))
            return []
        return function(workspace, **options) or []
