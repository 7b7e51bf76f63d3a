"""Options and input handling that several commands share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from atsm._files import read_json
from atsm.exceptions import InputError

if TYPE_CHECKING:
    from atsm.panel import YieldPanel

PanelFile = Annotated[Path, typer.Argument(metavar="PANEL", help="A file of zero yields.")]
Start = Annotated[str | None, typer.Option(metavar="DATE", help="First date to use.")]
End = Annotated[str | None, typer.Option(metavar="DATE", help="Last date to use.")]
Maturities = Annotated[str | None, typer.Option(metavar="3m,6m,10y", help="Maturities to use.")]
Units = Annotated[str, typer.Option(help="Units of the file: auto, percent, decimal or bp.")]
ModelName = Annotated[str, typer.Option("--model", help="A name from `atsm models`, or a YAML file.")]
Errors = Annotated[str, typer.Option(help="Yield errors: common, per-maturity, log-quadratic or full.")]
At = Annotated[Path | None, typer.Option(metavar="PARAMS.json", help="Parameter values, by name.")]
Seed = Annotated[int, typer.Option(min=0, help="Seed of the random numbers.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def load_panel(
    path: Path, start: str | None, end: str | None, maturities: str | None, units: str = "auto"
) -> YieldPanel:
    from atsm.ingest import read_panel

    return read_panel(path, start=start, end=end, maturities=maturities, units=units)


def load_params(path: Path | None) -> dict[str, float]:
    """The flat object of a parameter file, or the estimates of a saved fit."""
    if path is None:
        return {}
    content = read_json(path)
    if isinstance(content, dict) and isinstance(content.get("params"), dict):
        content = content["params"]
    if not isinstance(content, dict):
        raise InputError(f'{path}: expected an object of parameters, such as {{"kappa_1": 0.1}}.')
    for name, value in content.items():
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InputError(f"{path}: {name} must be a number, not {value!r}.")
    return {name: float(value) for name, value in content.items()}


def refuse_overwriting(output: Path, *inputs: Path) -> None:
    if any(output.exists() and source.exists() and output.samefile(source) for source in inputs):
        raise InputError(f"{output}: is an input of this command; choose another output file.")


@contextmanager
def naming(path: Path | None) -> Iterator[None]:
    """Put the name of a parameter file in front of what is wrong with its values."""
    try:
        yield
    except InputError as error:
        if path is None:
            raise
        raise InputError(f"{path}: {error}") from error
