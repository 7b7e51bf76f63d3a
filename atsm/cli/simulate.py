"""`atsm simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from atsm.cli import _shared as shared


def simulate(
    model: shared.ModelName,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="PANEL", help="A .csv or .parquet file.")],
    at: shared.At = None,
    dates: Annotated[int, typer.Option(min=1, metavar="N", help="The number of dates.")] = 240,
    step: shared.Step = "monthly",
    maturities: Annotated[str, typer.Option(metavar="LIST", help="The maturities.")] = "3m,6m,1y,2y,5y,10y",
    start: Annotated[
        str, typer.Option(metavar="DATE", help="The dates begin on or after this one.")
    ] = "2000-01",
    noise: Annotated[
        float | None,
        typer.Option(
            min=0,
            metavar="SD",
            help="The errors' standard deviation, as a decimal. It replaces those of --at.",
        ),
    ] = None,
    state: shared.FirstState = None,
    measure: shared.Measure = "actual",
    seed: shared.Seed = 0,
) -> None:
    """Write a simulated panel of zero yields with measurement errors.

    The names in --at choose the error model: h; h_3m and so on; a0, a1 and a2; or none. Errors by maturity
    need the fit's --maturities, and autocorrelated ones need --noise.

    Examples:
        atsm simulate --model vasicek2 --at fit.json --dates 520 --step weekly -o panel.csv
    """
    from atsm.data.units import doubt_units
    from atsm.models import get_model
    from atsm.simulation import simulate_panel

    family, given = get_model(model), shared.load_params(at, model)
    shared.check_output(output, model, at)
    own = shared.without_errors(family, given)
    with shared.naming(at):
        family.at(own)
    params = given if noise is None else own | {"h": noise}
    factors = None if state is None else state.split(",")
    panel = simulate_panel(
        family, params, dates, maturities, step=step, start=start, state=factors, measure=measure, seed=seed
    )
    panel.save(output)
    if params == own:
        shared.warn("The yields have no errors, since neither h nor --noise is given.")
    for text in doubt_units(panel):
        shared.warn(text)
    print(f"Wrote {output}: {panel}")
