"""`atsm shadow`."""

from pathlib import Path
from typing import Annotated

import typer

from atsm.cli import _results as results
from atsm.cli import _shared as shared


def shadow(
    fit: results.FitFile,
    on: results.On = None,
    smoothed: Annotated[
        bool, typer.Option("--smoothed", help="Use all dates' yields, and not only those up to each date.")
    ] = False,
    level: results.Level = 0.9,
    output: Annotated[
        Path | None,
        shared.saving(
            "--output",
            "-o",
            metavar="SHADOW.csv",
            help="Save every date's shadow rate, band, bound and chance of being at it, in decimals.",
        ),
    ] = None,
    lift_off: Annotated[
        Path | None,
        shared.saving(metavar="LIFTOFF.csv", help="Save the chance of lift-off in each month."),
    ] = None,
    date: Annotated[
        str | None,
        typer.Option("--date", metavar="DATE", help="Look for lift-off from this date, not the last."),
    ] = None,
    margin: Annotated[
        float, typer.Option(metavar="RATE", help="How far above the bound counts as lift-off, as a decimal.")
    ] = 0.0,
    choices: Annotated[
        bool, typer.Option(help="Estimate again with other bounds, filters and models, to show their effect.")
    ] = True,
    surveys: results.NewSurveys = None,
    units: shared.Units = "auto",
) -> None:
    """Give a shadow-rate model's shadow rate, the chance of being at the bound, and the time to lift-off.

    Examples:
        atsm shadow shadow.json -o shadow.csv --lift-off lift-off.csv
    """
    from atsm.estimators.estimate import can_move
    from atsm.forecast.shadow import describe_lift_off
    from atsm.studies.shadow_range import shadow_range

    with results.opened(fit, on, surveys, units, output, lift_off) as model:
        table = model.shadow_rates(level=level, smoothed=smoothed).reset_index()
        months = model.lift_off(date=date, margin=margin)
        others = shadow_range(model).to_table() if choices and can_move(model) else None
        files = {output: table, lift_off: months.reset_index()}
        results.publish(model, table.tail(), f"percent, with a {100 * level:g}% band", files)
    print(describe_lift_off(months))
    if others:
        print(f"\n{others.text()}\n{others.note}")
