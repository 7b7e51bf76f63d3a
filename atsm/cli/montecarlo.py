"""`atsm montecarlo`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from atsm.cli import _shared as shared
from atsm.exceptions import InputError
from atsm.support.files import Record, to_json


def montecarlo(
    design: Annotated[
        Path | None, typer.Argument(metavar="[DESIGN.yaml]", help="The study; options override its keys.")
    ] = None,
    model: Annotated[str | None, typer.Option(help="A name from `atsm models`, or a YAML file.")] = None,
    at: shared.At = None,
    dates: Annotated[int | None, typer.Option(help="The dates in each panel (240).")] = None,
    step: Annotated[str | None, typer.Option(help="monthly (the default), weekly or daily.")] = None,
    maturities: Annotated[
        str | None, typer.Option(metavar="3m,6m,10y", help="The maturities (3m,6m,1y,2y,5y,10y).")
    ] = None,
    state: shared.FirstState = None,
    estimator: Annotated[
        list[str] | None, typer.Option(help="Repeat it to compare estimators (kalman).")
    ] = None,
    errors: Annotated[
        str | None, typer.Option(help="The error model to fit; by default the true one.")
    ] = None,
    replications: Annotated[int | None, typer.Option(help="The number of panels (500).")] = None,
    starts: Annotated[int | None, typer.Option(help="The number of fresh starting points of a fit.")] = None,
    start_at_truth: Annotated[
        bool, typer.Option("--start-at-truth", help="Start at the true values.")
    ] = False,
    seed: Annotated[int | None, typer.Option(help="Seed of the random numbers (0).")] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Local processes; by default one a core.")
    ] = None,
    dask: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FOLDER", help="Keep the study here, and resume it."),
    ] = None,
    json: shared.Json = False,
) -> None:
    """Estimate many simulated panels: bias, spread, coverage and the size of the LM test."""
    from atsm.studies.monte_carlo.design import read_design, settle
    from atsm.studies.monte_carlo.run import run

    given: Record = {
        "model": model, "dates": dates, "step": step,
        "maturities": maturities, "state": state, "estimators": estimator or None,
        "errors": errors, "replications": replications, "starts": starts, "seed": seed,
        "start_at_truth": start_at_truth or None,
    }  # fmt: skip
    settings = (read_design(design) if design else {}) | {k: v for k, v in given.items() if v is not None}
    if "model" not in settings:
        raise InputError("A study needs --model, or a design file with the key model.")
    if at:
        settings["params"] = shared.load_params(at, settings["model"])
    with shared.naming(design):
        settled = settle(settings)
    study = run(settled, output, workers, dask, None)
    print(to_json(study.to_dict(), sort_keys=False) if json else f"{study}\n", end="")
    if study.estimates.empty:
        print("atsm: every fit of the study failed.", file=sys.stderr)
        raise typer.Exit(1)
