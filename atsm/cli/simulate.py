"""`atsm simulate`."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from atsm._files import check_writable
from atsm.cli import _shared as shared


def simulate(
    model: shared.ModelName,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="PANEL", help="A .csv or .parquet file.")],
    at: shared.At = None,
    dates: Annotated[int, typer.Option(min=1, help="The number of dates.")] = 240,
    step: Annotated[str, typer.Option(help="monthly, weekly or daily (weekdays).")] = "monthly",
    maturities: Annotated[str, typer.Option(metavar="3m,6m,10y")] = "3m,6m,1y,2y,5y,10y",
    start: Annotated[
        str, typer.Option(metavar="DATE", help="The dates begin on or after this one.")
    ] = "2000-01",
    noise: Annotated[
        float | None, typer.Option(min=0, help="The errors' standard deviation h, as a decimal.")
    ] = None,
    state: Annotated[
        str | None, typer.Option(metavar="0.03,0.01", help="The first factors; by default a stationary draw.")
    ] = None,
    measure: Annotated[str, typer.Option(help="actual or risk-neutral.")] = "actual",
    seed: shared.Seed = 0,
) -> None:
    """Write a simulated panel of zero yields with measurement errors."""
    from atsm.models import get_model
    from atsm.simulation._paths import PanelLaw

    family, given = get_model(model), shared.load_params(at)
    check_writable(output)
    shared.refuse_overwriting(output, Path(model), *([at] if at else []))
    own = {parameter.name for parameter in family.parameters}
    with shared.naming(at):
        family.at({name: value for name, value in given.items() if name in own})
    given |= {} if noise is None else {"h": noise}
    factors = None if state is None else state.split(",")
    law = PanelLaw(family, given, dates, maturities, step=step, start=start, state=factors, measure=measure)
    panel = law.draw(seed)[0]
    panel.save(output)
    if given.keys() <= own:
        warnings.warn("The yields have no errors, since neither h nor --noise is given.", stacklevel=1)
    print(f"Wrote {output}: {panel}")
