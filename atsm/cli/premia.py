"""`atsm premia`."""

from pathlib import Path
from typing import Annotated

import typer

from atsm.cli import _results as results
from atsm.cli import _shared as shared


def premia(
    fit: results.FitFile,
    on: results.On = None,
    maturities: Annotated[
        str | None,
        typer.Option(
            metavar="LIST", help="As in 2y,10y,5y5y, where 5y5y is a forward yield; by default the fit's."
        ),
    ] = None,
    filtered: Annotated[
        bool, typer.Option("--filtered", help="Use only the yields up to each date.")
    ] = False,
    level: results.Level = 0.9,
    lags: Annotated[
        int | None,
        typer.Option(
            min=0,
            metavar="N",
            help="Dates of serial correlation that the band allows for; by default chosen from the data.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        shared.saving(
            "--output",
            "-o",
            metavar="PREMIA.csv",
            help="Save date, maturity, yield, expected, premium, convexity, risk_neutral, lower and upper, "
            "in decimals.",
        ),
    ] = None,
    short_rate: Annotated[
        Path | None,
        shared.saving(metavar="PATH.csv", help="Save the short rate expected at each horizon."),
    ] = None,
    returns: Annotated[
        Path | None,
        shared.saving(
            metavar="RETURNS.csv", help="Save bonds' expected excess returns over a month, at an annual rate."
        ),
    ] = None,
    surveys: results.NewSurveys = None,
    units: shared.Units = "auto",
) -> None:
    """Split each yield into expected short rates, a term premium and convexity.

    The New York Fed's premium is yield less risk_neutral, and Kim and Wright's is yield less expected.

    Examples:
        atsm premia fit.json --maturities 10y,5y5y -o premia.csv
        atsm premia fit.json --on daily.csv --filtered
    """
    from atsm.forecast.premia import offsetting, unanchored
    from atsm.forecast.tables import long
    from atsm.inference.delta import Lags

    window: Lags = "auto" if lags is None else lags
    with results.opened(fit, on, surveys, units, output, short_rate, returns) as model:
        table = long(split := model.term_premium(maturities, level=level, filtered=filtered, lags=window))
        files = {output: table}
        for path, parts in ((short_rate, model.short_rate_path), (returns, model.excess_returns)):
            if path:
                files[path] = long(parts(level=level, filtered=filtered, lags=window))
        last = table[table["date"] == model.panel.dates[-1]]
        results.publish(model, last, f"percent, with a {100 * level:g}% band around the premium", files)
    for text in offsetting(split) or unanchored(model):
        shared.warn(text)
