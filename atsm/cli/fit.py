"""`atsm fit`."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from atsm.cli import _shared as shared
from atsm.exceptions import InputError
from atsm.support.files import Record

if TYPE_CHECKING:
    from atsm.fitting.result import Fit
from atsm.support.files import to_json


def fit(
    panel: shared.PanelFile,
    model: Annotated[
        str | None,
        typer.Option(
            metavar="MODEL",
            help="A name from `atsm models`, or a YAML file. Required, unless --at is a saved fit.",
        ),
    ] = None,
    estimator: Annotated[str | None, shared.ESTIMATOR] = None,
    errors: Annotated[str | None, shared.ERRORS] = None,
    exact: shared.Exact = None,
    draws: shared.Draws = None,
    noise: shared.Noise = None,
    dt: shared.Dt = None,
    option: shared.Options = None,
    fix: shared.Fix = None,
    surveys: Annotated[
        list[Path] | None,
        shared.selection(metavar="FILE", help="Survey forecasts, which steady the term premium. Repeatable."),
    ] = None,
    starts: shared.Starts = None,
    seed: Annotated[
        int | None,
        shared.estimation(
            min=0, metavar="N", help="Of the starting points and any simulation; 0 by default."
        ),
    ] = None,
    at: shared.At = None,
    output: Annotated[
        Path | None,
        shared.saving(
            "--output", "-o", metavar="FIT.json", help="Save the fit, with its data, for the other commands."
        ),
    ] = None,
    json: shared.Json = False,
    start: shared.Start = None,
    end: shared.End = None,
    maturities: shared.Maturities = None,
    units: shared.Units = "auto",
) -> None:
    """Estimate a model, or with --at evaluate it at given parameters.

    No starting values are needed. It prints the estimates, their standard errors, tests and warnings.

    Examples:
        atsm fit yields.csv --model afns -o fit.json
        atsm fit yields.csv --model afns-correlated --surveys surveys.csv -o fit.json
        atsm fit yields.csv --model shadow-afns --fix lower_bound=0 -o shadow.json
    """
    from atsm.estimators import check
    from atsm.fitting import estimation
    from atsm.models import get_model

    options = shared.estimator_options(option, exact=exact, draws=draws, noise=noise, dt=dt)
    fixed, given = shared.fixed_values(fix), shared.load_given(at) if at else None
    if given is None or isinstance(given, dict):
        if model is None:
            raise InputError("Name a model with --model; `atsm models` lists them.")
        check(model, estimator or "kalman", errors or "common", **options)
    shared.check_output(output, panel, model, at, *surveys or ())
    family = get_model(model) if model else getattr(given, "model", None)
    data = shared.load_panel(panel, start, end, maturities, units, family)
    forecasts = shared.load_surveys(surveys)
    with warnings.catch_warnings(), shared.naming(at):
        # The summary and the JSON object carry these warnings.
        warnings.simplefilter("ignore")
        result = estimation.fit(
            data,
            model,
            estimator,
            errors,
            fixed=fixed,
            surveys=forecasts,
            starts=starts,
            seed=seed,
            at=given,
            **options,
        )
        text = to_json(_as_object(result), sort_keys=False) if json else f"{result.summary()}\n"
    if output:
        result.save(output)
    print(text, end="")


def _as_object(fit: "Fit") -> Record:
    from atsm.estimators.estimate import can_test
    from atsm.inference import lm_test
    from atsm.inference.uncertainty import is_serially_correlated, newey_west

    names = ("estimator", "errors", "loglik", "params", "std_errors", "converged", "warnings", "aic", "bic")
    content = {"model": fit.model.name} | {name: getattr(fit, name) for name in names}
    content |= {
        name: getattr(fit, name) for name in ("n_dates", "fixed", "on_boundary", "comparable", "options")
    }
    content |= {"simulated": fit.panel.simulated, "quasi": fit.is_quasi, **fit.details}
    if not can_test(fit):
        return content
    if is_serially_correlated(fit):
        content["newey_west"] = {"lags": newey_west(fit).lags, "std_errors": newey_west(fit).std_errors}
    test = lm_test(fit)
    return content | ({"lm_test": test} if test else {})
