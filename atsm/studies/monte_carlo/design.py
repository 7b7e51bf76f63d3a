"""The design of a Monte Carlo study: how panels are simulated, and how each is estimated."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypedDict

import pydantic

from atsm.data.horizons import listed
from atsm.data.series import Maturities
from atsm.estimators.registry import check
from atsm.exceptions import InputError, unknown
from atsm.models import get_model
from atsm.simulation.paths import PanelLaw
from atsm.support.files import PathLike, Record, plain
from atsm.support.limits import REPLICATIONS, STARTS
from atsm.support.yaml import read_yaml

_SETTINGS = pydantic.ConfigDict(extra="forbid", frozen=True, defer_build=True)


def _methods(value: object) -> object:
    items = (
        value.split(",")
        if isinstance(value, str)
        else value
        if isinstance(value, Iterable) and not isinstance(value, Mapping)
        else [value]
    )
    return [{"estimator": item.strip()} if isinstance(item, str) else item for item in items]


Family = Annotated[Any, pydantic.BeforeValidator(get_model), pydantic.PlainSerializer(lambda m: m.spec())]
Starts = Annotated[pydantic.NonNegativeInt, pydantic.AfterValidator(STARTS.check)]


class Method(pydantic.BaseModel):
    """One way to estimate each panel: arguments of `atsm.fit`, the design's own where they are None."""

    model_config = _SETTINGS

    estimator: str = "kalman"
    label: str | None = None
    model: Family | None = None
    errors: str | None = None
    fixed: dict[str, float | None] = {}
    starts: Starts | None = None
    options: Record = {}

    @property
    def name(self) -> str:
        return self.label or (f"{self.model.name} {self.estimator}" if self.model else self.estimator)


class Design(pydantic.BaseModel):
    """The keywords of `monte_carlo`, and the keys of a design file."""

    model_config = _SETTINGS

    model: Family
    params: Annotated[
        dict[str, float], pydantic.BeforeValidator(lambda p: {} if p is None else plain(p))
    ] = {}
    dates: Annotated[int, pydantic.Field(ge=3)] = 240
    step: str = "monthly"
    dt: float | None = None
    maturities: Annotated[list[str | float], pydantic.BeforeValidator(listed)] = [
        "3m",
        "6m",
        "1y",
        "2y",
        "5y",
        "10y",
    ]
    state: Annotated[list[float], pydantic.BeforeValidator(listed)] | None = None
    errors: str | None = None
    estimators: Annotated[list[Method], pydantic.BeforeValidator(_methods), pydantic.Field(min_length=1)] = [
        Method()
    ]
    starts: Starts | None = None
    start_at_truth: bool = False
    inference: bool = True
    replications: Annotated[pydantic.PositiveInt, pydantic.AfterValidator(REPLICATIONS.check)] = 500
    seed: pydantic.NonNegativeInt = 0

    def law(self) -> PanelLaw:
        timing: Record = {"step": self.step, "dt": self.dt, "state": self.state}
        return PanelLaw(self.model, self.params, self.dates, self.maturities, **timing)

    def arguments(self, method: Method, law: PanelLaw) -> Record:
        """What `atsm.estimators.check` takes for this method."""
        errors = method.errors or self.errors or law.errors.name
        names = {"model": method.model or self.model, "estimator": method.estimator, "errors": errors}
        return names | {"dt": self.dt} | method.options


class DesignKeywords(TypedDict, total=False):
    """`Design`, in all the forms that `monte_carlo` takes."""

    dates: int
    step: str
    dt: float | None
    maturities: Maturities
    state: float | Sequence[float] | None
    errors: str | None
    estimators: str | Sequence[str | Mapping[str, object]]
    starts: int | None
    start_at_truth: bool
    inference: bool
    replications: int
    seed: int


def settle(given: Record) -> Design:
    """The design, with whatever is wrong in it refused before any replication is run."""
    try:
        design = Design(**given)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        if isinstance(cause := first.get("ctx", {}).get("error"), InputError):
            raise cause from None
        if first["type"] == "extra_forbidden":
            keys = (Method if len(first["loc"]) > 1 else Design).model_fields
            raise unknown("setting of a study,", first["loc"][-1], keys) from None
        raise InputError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}.") from None
    law, names = design.law(), [method.name for method in design.estimators]
    if not law.errors.covariance(law.params).any():
        raise InputError("A study needs measurement errors: add a positive h to the parameters.")
    panel = law.draw(0)[0]
    for method in design.estimators:
        if names.count(method.name) > 1:
            raise InputError(f"Two estimators are called {method.name!r}; give each a label.")
        if taken := sorted(method.options.keys() & {"model", "estimator", "errors", "seed"}):
            raise InputError(f"{method.name}: {taken[0]} is a setting of the study, not one of the options.")
        if design.start_at_truth and method.model and method.model.spec() != design.model.spec():
            raise InputError(f"{method.name} cannot start at the truth, since it fits another model.")
        choice = check(**design.arguments(method, law))
        if exact := getattr(choice.options, "exact", None):
            panel.columns(exact)
        known = [p.name for p in (*choice.model.parameters, *choice.errors(panel.maturities).parameters)]
        for name in method.fixed:
            if name not in known and not name.startswith("rho"):
                raise unknown("parameter to fix,", name, known)
    return design


def read_design(path: PathLike) -> Record:
    """Return the keywords for `monte_carlo` that a file holds.

    Args:
        path: A YAML file. Model files are looked for beside it.

    Example:
        >>> study = atsm.monte_carlo(**atsm.simulation.read_design("design.yaml"), workers=1)
    """
    content = read_yaml(path)
    if not isinstance(content, dict):
        raise InputError(f"{path}: a design holds keys such as model, params, dates and estimators.")
    for name in content:
        if name not in Design.model_fields:
            raise InputError(f"{path}: {unknown('setting of a study,', name, Design.model_fields)}")
    methods = content.get("estimators")
    for part in [content, *(methods if isinstance(methods, list) else [])]:
        if isinstance(part, dict) and str(part.get("model")).lower().endswith((".yaml", ".yml")):
            part["model"] = Path(path).parent / part["model"]
    return content
