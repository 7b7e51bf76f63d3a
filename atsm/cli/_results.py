"""What the commands that publish a saved fit's results share."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from atsm.cli import _shared as shared
from atsm.exceptions import FitWarning, InputError
from atsm.support.advice import advising, as_flags
from atsm.support.files import Record

if TYPE_CHECKING:
    import pandas as pd

    from atsm.data.panel import YieldPanel
    from atsm.fitting.result import Fit

FitFile = Annotated[Path, typer.Argument(metavar="FIT.json", help="A fit, as `atsm fit -o` saves it.")]
On = Annotated[
    Path | None,
    typer.Option(metavar="PANEL", help="Apply the fit to these yields, at any frequency, and not its own."),
]
NewSurveys = Annotated[
    list[Path] | None,
    typer.Option("--surveys", metavar="FILE", help="Later issues of the fit's surveys. Repeatable."),
]
Given = Annotated[
    Path | None,
    typer.Option(metavar="VIEWS.csv", help="Yields to take as given: step, maturity and yield, in decimals."),
]
Level = Annotated[float, typer.Option(metavar="P", help="The probability of the band from lower to upper.")]


def applied(path: Path, on: Path | None, surveys: list[Path] | None, units: str) -> Fit:
    from atsm.fitting.estimation import load_fit

    fit = load_fit(path)
    if not (on or surveys):
        return fit
    # The other flags of a command, such as its --sheet, are not for these files.
    with advising(as_flags({"--units"})):
        panel = _panel(on, fit, units) if on else fit.panel
    return fit.apply(panel, shared.load_surveys(surveys))


@contextmanager
def opened(
    path: Path, on: Path | None, surveys: list[Path] | None, units: str, *outputs: Path | None
) -> Iterator[Fit]:
    """The fit, on the dates asked for. Its warnings follow the block's work, once each."""
    named = [output for output in outputs if output]
    for output in named:
        if (
            output.suffix.lower() != ".csv"
            or [other.resolve() for other in named].count(output.resolve()) > 1
        ):
            raise InputError(f"{output}: each output needs a name of its own that ends in .csv.")
        shared.check_output(output, path, on, *surveys or ())
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        yield (fit := applied(path, on, surveys, units))
        texts = fit.warnings
    for text in texts:
        shared.warn(f"{fit.name}: {text}")


def _panel(path: Path, fit: Fit, units: str) -> YieldPanel:
    """At the fit's maturities where the file has them all, as a file of curve parameters does."""
    from atsm.data.forwards import maturities_behind

    try:
        return shared.load_panel(path, None, None, ",".join(maturities_behind(fit.panel)), units)
    except InputError:
        return shared.load_panel(path, None, None, None, units, fit.model)


def publish(
    fit: Fit,
    table: pd.DataFrame,
    title: str,
    others: Mapping[Path | None, pd.DataFrame | None],
    *,
    percent: bool = True,
) -> None:
    """Write the tables that have a file, and print `table`."""
    from atsm.support.csv import to_csv
    from atsm.support.files import write_text

    texts = {path: to_csv(rows) for path, rows in others.items() if path and rows is not None}
    for path, text in texts.items():
        write_text(path, text)
    print(f"{fit.name}{', on simulated data' * fit.panel.simulated}: {title}")
    print(
        table.to_string(
            index=False, na_rep="-", float_format=lambda x: f"{100 * x:z.3f}" if percent else f"{x:.5g}"
        )
    )
    for path in texts:
        print(f"Wrote {path}{', in decimals' * percent}.")


def print_views(surprise: Record) -> None:
    from atsm.simulation.views.surprise import as_table, in_words

    print(f"\n{as_table(surprise).text()}\n{in_words(surprise)}")
