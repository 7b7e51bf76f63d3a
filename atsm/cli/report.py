"""`atsm report`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from atsm.cli import _shared as shared
from atsm.exceptions import InputError

_EXPORTS = {".csv": "to_csv", ".md": "to_markdown", ".tex": "to_latex"}


def report(
    fits: Annotated[list[Path] | None, typer.Argument(metavar="FIT.json...", help="Saved fits.")] = None,
    forecasts: Annotated[
        Path | None, typer.Option(metavar="FORECASTS.csv", help="What `atsm backtest` wrote.")
    ] = None,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="An .html file; or .csv, .md or .tex for one fit's summary.",
        ),
    ] = Path("report.html"),
    title: Annotated[
        str, typer.Option(metavar="TEXT", help="The report's heading.")
    ] = "Term structure report",
    first_dates: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="For the term premium's range, estimate each fit again from these dates, as in 1990,2000; "
            "or auto.",
        ),
    ] = None,
    latest: Annotated[
        Path | None,
        typer.Option(
            metavar="LATEST.csv", help="What `atsm backtest --blend --latest` wrote, to open with the blend."
        ),
    ] = None,
) -> None:
    """Write the HTML report of saved fits, or export one fit's summary.

    Examples:
        atsm report afns.json acm.json --forecasts forecasts.csv -o report.html
        atsm report fit.json -o table.tex
    """
    from atsm.fitting.estimation import load_fit
    from atsm.report import write_report
    from atsm.report.forecast_file import read_forecasts, read_latest

    paths, suffix = fits or [], output.suffix.lower()
    shared.check_output(output, *paths, forecasts, latest)
    if suffix in _EXPORTS:
        if len(paths) != 1 or forecasts or latest or first_dates:
            raise InputError(
                f"{output}: a {suffix} file holds the summary of exactly one fit, "
                "and no forecasts or first dates."
            )
        getattr(load_fit(paths[0]).summary(), _EXPORTS[suffix])(output)
    elif suffix in (".html", ".htm"):
        table = read_forecasts(forecasts) if forecasts else None
        later = None if first_dates == "auto" else first_dates or ()
        ahead, loaded = read_latest(latest) if latest else None, [load_fit(x) for x in paths]
        write_report(output, loaded, forecasts=table, title=title, first_dates=later, latest=ahead)
    else:
        raise InputError(f"{output}: the output must end in .html, {', '.join(_EXPORTS)}.")
    print(f"Wrote {output}")
