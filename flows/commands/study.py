"""A Monte Carlo study as a Prefect flow, on the workers or the cluster of params.yaml."""

from pathlib import Path

from prefect import flow
from prefect.artifacts import create_markdown_artifact, create_progress_artifact, update_progress_artifact

import atsm
from atsm.simulation import read_design

from ..config import load_config
from ..failures import explained
from ..workspace import RunError, Workspace

_UPDATES = 20


@flow(name="montecarlo", flow_run_name="study {design.name}", persist_result=False)
def montecarlo(root: Path, design: Path, output: Path) -> None:
    """Run the study of a design file into the folder `output`, or resume it there."""
    with explained():
        compute, settings = load_config(Workspace(root)).compute, read_design(design)
        recorded = create_progress_artifact(0, description="Fits done")

        def progress(done: int, total: int) -> None:
            if done * _UPDATES // total > (done - 1) * _UPDATES // total:
                update_progress_artifact(recorded, 100 * done / total)  # type: ignore[arg-type]

        study = atsm.monte_carlo(
            **settings, folder=output, workers=compute.workers, address=compute.dask, progress=progress
        )
    print(study)
    create_markdown_artifact(f"```\n{study}\n```", key="atsm-montecarlo", description="Simulated data")
    if study.estimates.empty:
        raise RunError("Every fit of the study failed.")
