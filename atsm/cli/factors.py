"""`atsm factors`."""

from pathlib import Path
from typing import Annotated

import typer

from atsm.cli import _results as results
from atsm.cli import _shared as shared


def factors(
    fit: results.FitFile,
    on: results.On = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FACTORS.csv", help="Save every date, with standard deviations."
        ),
    ] = None,
    surveys: results.NewSurveys = None,
    units: shared.Units = "auto",
) -> None:
    """Estimate a saved fit's factors on each date: filtered, and smoothed over all dates.

    Examples:
        atsm factors fit.json -o factors.csv
    """
    from atsm.forecast.tables import factors_table

    with results.opened(fit, on, surveys, units, output) as model:
        table, last = factors_table(model), model.filtered_states.tail().reset_index()
        results.publish(model, last, "the last filtered factors", {output: table}, percent=False)
