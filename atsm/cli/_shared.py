"""Options and input handling that several commands share."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from atsm.exceptions import InputError, repeat
from atsm.support.advice import advising, as_keywords
from atsm.support.files import Record, check_writable, read_json
from atsm.support.progress import erase

if TYPE_CHECKING:
    from atsm.data.panel import YieldPanel
    from atsm.data.surveys import Surveys
    from atsm.fitting.result import Fit
    from atsm.models import Model
    from atsm.models.registry import ModelLike

# Options that `--help` lists under a heading.
selection = partial(typer.Option, rich_help_panel="Data to use")
estimation = partial(typer.Option, rich_help_panel="Estimation")
doubt = partial(typer.Option, rich_help_panel="Where a file leaves doubt")
saving = partial(typer.Option, rich_help_panel="Output")

PanelFile = Annotated[
    Path, typer.Argument(metavar="PANEL", help="A file of zero yields, such as `atsm ingest` writes.")
]
Start = Annotated[
    str | None, selection(metavar="DATE", help="The first day, month or year to use, as in 1990-06.")
]
End = Annotated[str | None, selection(metavar="DATE", help="The last day, month or year to use.")]
Maturities = Annotated[
    str | None,
    selection(
        metavar="LIST",
        help="Those to use, as in 3m,1y..10y; by default all. A range steps by its first unit.",
    ),
]
Units = Annotated[str, doubt(metavar="UNITS", help="Of the file's rates: percent, decimal or bp.")]
ModelName = Annotated[
    str, typer.Option("--model", metavar="MODEL", help="A name from `atsm models`, or a YAML file.")
]
FirstState = Annotated[
    str | None,
    typer.Option(
        metavar="LIST", help="The first date's factors, as in 0.03,0.01; by default a stationary draw."
    ),
]
Measure = Annotated[
    str,
    typer.Option(
        metavar="NAME", help="The factors' dynamics: actual, for risk; or risk-neutral, for prices."
    ),
]
Step = Annotated[
    str, typer.Option(metavar="STEP", help="Between dates: monthly, weekly or daily (weekdays).")
]
At = Annotated[
    Path | None,
    typer.Option(metavar="PARAMS.json", help="Parameters by name in one JSON object, or a saved fit."),
]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="Seed of the random numbers.")]
Json = Annotated[bool, saving("--json", help="Print one JSON object and nothing else.")]


ESTIMATOR = estimation(
    metavar="NAME",
    help="kalman, the default; inversion or inversion-qml, with some yields exact; sml, by "
    "simulation; continuous or continuous-ito.",
    show_default=False,
)
ERRORS = estimation(
    metavar="NAME",
    help="The yields' errors: of one common size, the default; per-maturity; log-quadratic in "
    "maturity; or with a full covariance.",
    show_default=False,
)
Estimator = Annotated[str, ESTIMATOR]
Errors = Annotated[str, ERRORS]
Exact = Annotated[
    str | None,
    estimation(
        metavar="LIST", help="For inversion: the yields with no error, one for each factor, as in 6m,5y."
    ),
]
Draws = Annotated[
    int | None, estimation(metavar="N", help="For sml: the draws for each date; 500 by default.")
]
Noise = Annotated[
    float | None,
    estimation(
        metavar="SD", help="For continuous: the yields' error, as a decimal; by default the Kalman fit's."
    ),
]
Dt = Annotated[
    float | None,
    estimation(
        metavar="YEARS", help="Between dates; by default months / 12 on a monthly panel, else days / 365.25."
    ),
]
Options = Annotated[
    list[str] | None,
    estimation(
        metavar="NAME=VALUE",
        help="Any option of the estimator, such as filter=extended; help(atsm.fit) lists them. Repeatable.",
    ),
]
Fix = Annotated[
    list[str] | None,
    estimation(
        metavar="NAME=VALUE", help="Hold a parameter at a value, or estimate it with NAME=free. Repeatable."
    ),
]
Starts = Annotated[
    int | None,
    estimation(
        min=0, metavar="N", help="Fresh starting points of the search; by default it depends on the model."
    ),
]

_ERROR_PARAMETER = re.compile(r"(h|rho|survey)(_.+)?|a[012]")


def warn(message: object) -> None:
    erase()
    print(f"atsm: warning: {message}", file=sys.stderr)


def assignments(option: str, texts: list[str] | None) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts or []]
    for name, sign, _ in pairs:
        if not sign:
            raise InputError(f"{option} takes NAME=VALUE, not {name!r}.")
    return {name.strip(): value.strip() for name, _, value in pairs}


def estimator_options(texts: list[str] | None, **flags: object) -> Record:
    """The options that have `flags` of their own, and those given with --option."""
    options = flags | assignments("--option", texts)
    if own := sorted(options.keys() & {"model", "estimator", "errors", "seed", "starts", "surveys"}):
        raise InputError(f"Use --{own[0]}, not --option {own[0]}=...")
    return options


def load_panel(
    path: Path,
    start: str | None,
    end: str | None,
    maturities: str | None,
    units: str = "auto",
    model: Model | None = None,
) -> YieldPanel:
    """Yields, or the forward rates that `model` may take."""
    from atsm.fitting.reading import forwards_for
    from atsm.ingest import read_panel

    if model and (forwards := forwards_for(model, path, units)):
        return forwards.select(start, end, maturities)
    # The reader checks the text.
    return read_panel(path, start=start, end=end, maturities=maturities, units=units)  # type: ignore[arg-type]


def load_surveys(paths: list[Path] | None) -> Surveys | None:
    from atsm.ingest import read_surveys

    def in_python(text: str) -> str:
        """No command has options for survey files."""
        worded = as_keywords(text)
        hint = "That is an option of `atsm.read_surveys`. In the file, mark units as in 3.5% and 6m."
        return text if worded == text else f"{worded} {hint}"

    with advising(in_python):
        return read_surveys(paths) if paths else None


def load_given(path: Path) -> Fit | dict[str, float]:
    """A saved fit, or the flat object of a parameter file."""
    from atsm.fitting.estimation import load_fit

    content = read_json(path)
    if isinstance(content, dict) and content.get("format") == "atsm-fit":
        return load_fit(path)
    if isinstance(content, dict) and isinstance(content.get("params"), dict):
        content = content["params"]
    if not isinstance(content, dict):
        raise InputError(f'{path}: expected an object of parameters, such as {{"kappa_1": 0.1}}.')
    for name, value in content.items():
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InputError(f"{path}: {name} must be a number, not {value!r}.")
    return {name: float(value) for name, value in content.items()}


def load_params(path: Path | None, model: ModelLike) -> dict[str, float]:
    """The values for `model` in such a file. A fit must be of that family, and repeats its warnings."""
    from atsm.estimators.origin import check_family
    from atsm.models import get_model

    if isinstance(given := load_given(path) if path else {}, dict):
        return given
    family = get_model(model)
    with naming(path):
        check_family(given.model, family, given.params)
    repeat(given.name, given.warnings)
    return given.params.to_dict()


def fixed_values(texts: list[str] | None) -> Record:
    """What --fix holds; None for a parameter that it frees."""
    return {name: None if text == "free" else text for name, text in assignments("--fix", texts).items()}


def without_errors(model: Model, params: dict[str, float]) -> dict[str, float]:
    """`params` less those of the measurement errors. A misspelt name stays, for the model to refuse."""
    own = {parameter.name for parameter in model.parameters}
    return {
        name: value for name, value in params.items() if name in own or not _ERROR_PARAMETER.fullmatch(name)
    }


def check_output(output: Path | None, *inputs: Path | str | None) -> None:
    """Refuse an output that cannot be written, or that would replace one of the command's `inputs`."""
    if output is None:
        return
    check_writable(output)
    if output.exists() and any(Path(path).exists() and output.samefile(path) for path in inputs if path):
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
