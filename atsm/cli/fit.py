"""`atsm fit`."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from atsm._files import to_json
from atsm.cli import _shared as shared


def fit(
    panel: shared.PanelFile,
    model: shared.ModelName,
    estimator: shared.Estimator = "kalman",
    errors: shared.Errors = "common",
    exact: shared.Exact = None,
    draws: shared.Draws = None,
    noise: shared.Noise = None,
    dt: shared.Dt = None,
    option: shared.Options = None,
    fix: shared.Fix = None,
    starts: shared.Starts = None,
    seed: shared.Seed = 0,
    at: shared.At = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FIT.json", help="Save the fit.")
    ] = None,
    json: shared.Json = False,
    start: shared.Start = None,
    end: shared.End = None,
    maturities: shared.Maturities = None,
    units: shared.Units = "auto",
) -> None:
    """Estimate a model, or with --at evaluate it at given parameters."""
    from atsm import _fitting
    from atsm.estimators import check

    options = shared.estimator_options(option, exact=exact, draws=draws, noise=noise, dt=dt)
    fixed = shared.assignments("--fix", fix)
    family = check(model, estimator, errors, **options).model
    shared.check_output(output, panel, model, at)
    given = shared.load_params(at) if at else None
    data = shared.load_panel(panel, start, end, maturities, units)
    with warnings.catch_warnings(), shared.naming(at):
        # The summary and the JSON object carry these warnings.
        warnings.simplefilter("ignore")
        result = _fitting.fit(
            data, family, estimator, errors, fixed=fixed, starts=starts, seed=seed, at=given, **options
        )
        text = to_json(_as_object(result), sort_keys=False) if json else f"{result.summary()}\n"
    if output:
        result.save(output)
    print(text, end="")


def _as_object(fit: Any) -> dict[str, Any]:
    from atsm.inference import lm_test

    names = ("estimator", "errors", "loglik", "params", "std_errors", "converged", "warnings", "aic", "bic")
    content = {"model": fit.model.name} | {name: getattr(fit, name) for name in names}
    content |= {
        name: getattr(fit, name) for name in ("n_dates", "fixed", "on_boundary", "comparable", "options")
    }
    content |= {"simulated": fit.panel.simulated, **fit.details}
    test = lm_test(fit)
    return content | ({"lm_test": test} if test else {})
