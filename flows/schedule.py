"""The flow that a schedule or a work pool starts."""

from prefect import flow

from .commands.run import Run
from .config import load_config
from .failures import explained, redact_logs
from .processes import apply_defaults
from .workspace import Workspace


@flow(name="atsm", persist_result=False)
def pipeline(root: str = ".") -> None:
    """Refresh the sources and reproduce what changed, then commit and push if params.yaml says so."""
    apply_defaults()
    redact_logs()
    with explained():
        workspace = Workspace.find(root)
        schedule = load_config(workspace).schedule
    Run(workspace, refresh=True, commit=schedule.commit, push=schedule.push).start(inside_flow=True)
