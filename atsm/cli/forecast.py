"""`atsm forecast`."""

from pathlib import Path
from typing import Annotated, cast

import typer

from atsm.cli import _results as results
from atsm.cli import _shared as shared


def forecast(
    fit: results.FitFile,
    on: results.On = None,
    horizon: Annotated[int, typer.Option(min=1, metavar="N", help="How many dates of the panel ahead.")] = 12,
    maturities: Annotated[
        str | None, typer.Option(metavar="LIST", help="As in 3m,1y..10y; by default the fit's.")
    ] = None,
    level: results.Level = 0.9,
    carry: Annotated[
        str,
        typer.Option(
            metavar="HOW",
            help="Add today's pricing error: none, full, or fading at its past autocorrelation.",
        ),
    ] = "none",
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FORECAST.csv",
            help="Save date, horizon, maturity, forecast, sd, lower and upper, in decimals.",
        ),
    ] = None,
    surveys: results.NewSurveys = None,
    units: shared.Units = "auto",
    given: results.Given = None,
) -> None:
    """Forecast yields from a saved fit. `atsm backtest --blend` has a forecast that does less harm.

    Examples:
        atsm forecast fit.json --horizon 24 --maturities 2y,10y -o forecast.csv
    """
    from atsm.forecast.predict import Carry
    from atsm.forecast.tables import forecast_table

    shared.check_output(output, given)
    with results.opened(fit, on, surveys, units, output) as model:
        parts = model.forecast(
            horizon, maturities=maturities, level=level, carry=cast(Carry, carry), given=given
        )
        table = forecast_table(parts)
        title = f"percent, from {model.panel.dates[-1].date()}, with {100 * level:g}% intervals"
        title += f", given {given}" * bool(given)
        results.publish(model, table[table["horizon"] == horizon], title, {output: table})
        if given:
            results.print_views(parts.attrs["surprise"])
