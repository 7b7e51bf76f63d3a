"""`atsm compare`."""

from pathlib import Path
from typing import Annotated

import typer

from atsm.cli import _shared as shared
from atsm.exceptions import InputError


def compare(
    fits: Annotated[list[Path], typer.Argument(metavar="FIT.json...", help="Saved fits of one market.")],
    first_dates: Annotated[
        str,
        typer.Option(
            metavar="LIST",
            help="Estimate each fit again from these dates, as in 1990,2000; or none. auto takes two "
            "within its sample.",
        ),
    ] = "auto",
    maturity: Annotated[
        str, typer.Option(metavar="TERM", help="Of the premium. 5y5y is a forward yield.")
    ] = "10y",
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="RANGE.csv", help="Save every date, in decimals.")
    ] = None,
) -> None:
    """Show how far a term premium depends on the model and on the sample's first date.

    Examples:
        atsm compare afns.json acm.json --first-dates 1990,2000 -o range.csv
    """
    from atsm.fitting.estimation import load_fit
    from atsm.studies.premium_range import premium_range
    from atsm.support.csv import to_csv
    from atsm.support.files import write_text

    if output and output.suffix.lower() != ".csv":
        raise InputError(f"{output}: the output must end in .csv.")
    shared.check_output(output, *fits)
    loaded = [load_fit(path) for path in fits]
    found = premium_range(loaded, {"none": (), "auto": None}.get(first_dates, first_dates), maturity)
    print(found)
    if output:
        write_text(output, to_csv(found.table))
        print(f"Wrote {output}, in decimals.")
