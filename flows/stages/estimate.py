"""The estimate stage: every fit of the grids."""

import json
from pathlib import Path
from typing import Any

from ..compute import jobs
from ..compute.fanout import fan_out, outcome
from ..orchestration.session import workspace_flow
from ..workspace import RunError, Workspace, write_record
from .watch import previous_estimates


@workspace_flow("estimate")
def estimate(root: str) -> Any:
    """Fit each combination of dataset, model, estimator and error model."""
    workspace = Workspace(Path(root))
    wanted, previous = workspace.plan("estimate")["fits"], previous_estimates(workspace)[1]
    panels = {name: workspace.panel(name).read_bytes() for name in workspace.index("panels")["datasets"]}
    work = {
        name: (panels[fit["dataset"]], fit["settings"], previous.get(name, {}).get("params"))
        for name, fit in wanted.items()
    }
    done, failed = fan_out(workspace, "estimate", jobs.estimate, work)
    if not done:
        raise RunError("\n".join(["Every fit failed.", *(f"{name}: {why}" for name, why in failed.items())]))
    home, rows = workspace.fresh("fits"), {}
    for name, fit in wanted.items():
        rows[name] = {**fit, "error": failed.get(name)}
        if name in done:
            (home / f"{name}.json").write_bytes(done[name]["json"])
            rows[name] |= json.loads(done[name]["row"])
    write_record(home / "index.json", {"fits": rows})
    return outcome(failed)
