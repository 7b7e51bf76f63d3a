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
        Path | None,
        typer.Argument(
            metavar="DESIGN.yaml",
            help="The study, as the keywords of atsm.monte_carlo. Options override its keys.",
        ),
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(metavar="MODEL", help="The true model: a name from `atsm models`, or a YAML file."),
    ] = None,
    at: shared.At = None,
    dates: Annotated[int | None, typer.Option(metavar="N", help="In each panel; 240 by default.")] = None,
    step: Annotated[
        str | None,
        typer.Option(metavar="STEP", help="Between dates: monthly (the default), weekly or daily."),
    ] = None,
    maturities: Annotated[
        str | None, typer.Option(metavar="LIST", help="By default 3m,6m,1y,2y,5y,10y.")
    ] = None,
    state: shared.FirstState = None,
    estimator: Annotated[
        list[str] | None,
        shared.estimation(metavar="NAME", help="As for `atsm fit`; kalman by default. Repeat it to compare."),
    ] = None,
    errors: Annotated[
        str | None, shared.estimation(metavar="NAME", help="The error model to fit; by default the true one.")
    ] = None,
    replications: Annotated[
        int | None, typer.Option(metavar="N", help="How many panels; 500 by default.")
    ] = None,
    starts: Annotated[
        int | None,
        shared.estimation(
            metavar="N",
            help="Fresh starting points of a fit. 0 is one guess from the data, and several times faster.",
        ),
    ] = None,
    start_at_truth: Annotated[
        bool,
        shared.estimation(
            "--start-at-truth", help="Start at the true values, and only there unless --starts is given."
        ),
    ] = False,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="Seed of the random numbers; 0 by default.")
    ] = None,
    workers: Annotated[
        int | None, shared.estimation(min=1, metavar="N", help="Local processes; by default one a core.")
    ] = None,
    dask: Annotated[
        str | None, shared.estimation(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    output: Annotated[
        Path | None,
        shared.saving("--output", "-o", metavar="FOLDER", help="Keep the study here, and resume it."),
    ] = None,
    json: shared.Json = False,
) -> None:
    """Estimate many simulated panels: bias, spread, coverage and the size of the LM test.

    Examples:
        atsm montecarlo --model vasicek2 --at fit.json --replications 100 -o study
        atsm montecarlo design.yaml -o study
    """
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
