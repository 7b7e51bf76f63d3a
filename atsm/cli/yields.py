"""`atsm yields`."""

import math
from dataclasses import replace
from typing import Annotated, cast

import typer

from atsm.cli import _shared as shared
from atsm.exceptions import InputError, ModelError, unknown
from atsm.support.files import to_json


def yields(
    model: shared.ModelName,
    state: Annotated[
        str, typer.Option(metavar="LIST", help="The factors' values in decimals, as in 0.03,0.01.")
    ],
    maturities: Annotated[str, typer.Option(metavar="LIST", help="Those to price, as in 3m,1y..10y.")],
    at: shared.At = None,
    option: Annotated[
        list[str] | None,
        typer.Option(
            metavar="pricing=NAME",
            help="For a shadow-rate model: option-based (the default), first-order or second-order.",
        ),
    ] = None,
    json: shared.Json = False,
) -> None:
    """Print a model's zero yields, forward rates, par rates and discount factors.

    Examples:
        atsm yields --model vasicek2 --at fit.json --state 0.03,0.01 --maturities 3m,1y..10y
    """
    import numpy as np

    from atsm.data.series import maturity_label, parse_maturities
    from atsm.data.units import HIGH
    from atsm.models import get_model
    from atsm.models.shadow import Pricing, ShadowModel

    family, years, given = get_model(model), parse_maturities(maturities), shared.load_params(at, model)
    with shared.naming(at):
        affine = family.at(shared.without_errors(family, given))
    for name, value in shared.assignments("--option", option).items():
        if name != "pricing":
            raise unknown("option", name, ["pricing"])
        if not isinstance(affine, ShadowModel):
            raise InputError(
                f"{family.name} has no lower bound, so its prices are exact; leave out --option."
            )
        affine = replace(affine, pricing=cast("Pricing", value))
    try:
        factors = [float(text) for text in state.split(",")]
    except ValueError:
        factors = [math.nan]
    if not all(map(math.isfinite, factors)):
        raise InputError(f"--state takes numbers separated by commas, not {state!r}.")
    with np.errstate(all="ignore"):
        curves = {
            "yields": affine.yields(factors, years),
            "forward_rates": affine.forward_rates(factors, years),
            "par_rates": affine.par_rates(factors, years),
            "discount_factors": affine.discount_factors(factors, years),
        }
    if (variances := affine.alpha + affine.beta @ factors).min() < -1e-12:
        raise ModelError(
            f"--state {state} is outside the domain: shock {variances.argmin() + 1} has a negative variance."
        )
    if (largest := np.abs(curves["yields"]).max()) > HIGH:
        shared.warn(f"Check the units: a yield is {largest:.0%}. Parameters and --state must be decimals.")
    labels = [maturity_label(tau) for tau in years]
    if json:
        content = {name: dict(zip(labels, curve, strict=True)) for name, curve in curves.items()}
        print(to_json(content, sort_keys=False), end="")
        return
    print(f"{'maturity':>8} {'zero %':>10} {'forward %':>10} {'par %':>10} {'discount':>12}")
    for label, *rates, discount in zip(labels, *curves.values(), strict=True):
        print(f"{label:>8}", *(f"{100 * rate:10.5f}" for rate in rates), f"{discount:12.9f}")
