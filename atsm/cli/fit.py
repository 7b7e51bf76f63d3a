"""`atsm fit`."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from atsm._files import check_writable, to_json
from atsm.cli import _shared as shared
from atsm.exceptions import InputError


def _assignments(option: str, texts: list[str] | None) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts or []]
    for name, sign, _ in pairs:
        if not sign:
            raise InputError(f"{option} takes NAME=VALUE, not {name!r}.")
    return {name.strip(): value.strip() for name, _, value in pairs}


def fit(
    panel: shared.PanelFile,
    model: shared.ModelName,
    estimator: Annotated[
        str, typer.Option(help="kalman, inversion, inversion-qml, sml, continuous or continuous-ito.")
    ] = "kalman",
    errors: shared.Errors = "common",
    exact: Annotated[str | None, typer.Option(metavar="6m,5y", help="Inversion: the exact yields.")] = None,
    draws: Annotated[int | None, typer.Option(help="sml: the number of simulated paths.")] = None,
    noise: Annotated[float | None, typer.Option(help="continuous: the yields' noise, as a decimal.")] = None,
    option: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Any estimator option.")
    ] = None,
    fix: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Hold a parameter fixed.")
    ] = None,
    starts: Annotated[int | None, typer.Option(min=0, help="The number of fresh starting points.")] = None,
    dt: Annotated[float | None, typer.Option(help="Years between dates, if not as the dates say.")] = None,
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

    options: dict[str, Any] = {"exact": exact, "draws": draws, "noise": noise, "dt": dt}
    options |= _assignments("--option", option)
    if own := sorted(options.keys() & {"model", "estimator", "errors", "seed", "starts", "at"}):
        raise InputError(f"Use --{own[0]}, not --option {own[0]}=...")
    fixed: dict[str, Any] = _assignments("--fix", fix)
    family = check(model, estimator, errors, **options).model
    if output:
        check_writable(output)
        shared.refuse_overwriting(output, panel)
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
