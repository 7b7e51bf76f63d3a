"""Saved fits: versioned JSON that holds the data and the model, and never any code."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import cast

import numpy as np
import pandas as pd
import pydantic

from atsm.data.forwards import ForwardPanel
from atsm.data.panel import YieldPanel
from atsm.data.surveys import Surveys
from atsm.estimators.base import Choice
from atsm.estimators.estimate import Estimate, Evidence, Found, Note, Recorded, SearchRecord, new_notes
from atsm.estimators.origin import Origin
from atsm.estimators.registry import check
from atsm.exceptions import InputError
from atsm.models.affine import AffineModel
from atsm.models.base import Model
from atsm.models.families.shadow import BOUND
from atsm.models.registry import ModelLike, get_model
from atsm.models.shadow import ShadowModel
from atsm.models.stored import StoredModel
from atsm.support.files import PathLike, Record, read_stored, to_json, write_text
from atsm.support.version import __version__

# Version 2 adds surveys, estimates without a likelihood, and estimates on other dates; version 3, models
# with a lower bound and panels of forward rates. Each is written as the earliest that holds it, which earlier
# releases read too.
_VERSION = 3


class _Panel(pydantic.BaseModel, defer_build=True):
    name: str
    simulated: bool
    dates: list[str]
    maturities: list[float]
    yields: list[list[float | None]]
    forwards: bool = False


class _Surveys(pydantic.BaseModel, defer_build=True):
    """`forecasts` has the columns of `Surveys.to_frame`."""

    simulated: bool
    forecasts: dict[str, list[str | float]]

    def opened(self) -> Surveys:
        return Surveys.from_frame(pd.DataFrame(self.forecasts), simulated=self.simulated)


class _Saved(pydantic.BaseModel, defer_build=True):
    """Any change here needs a new version and a migration from this one."""

    model: Record
    estimator: str
    errors: str
    options: Record
    params: dict[str, float]
    std_errors: dict[str, float | None]
    fixed: dict[str, float]
    loglik: float | None
    converged: bool
    on_boundary: tuple[str, ...]
    outside_domain: float
    warnings: list[str]
    notes: tuple[str, ...]
    comparable: str
    details: Record
    n_starts: int
    optima: list[Record]
    model_parameters: list[str]
    affine: Record
    panel: _Panel
    surveys: _Surveys | None = None
    source: _Saved | None = None


def _content(fit: Estimate) -> Record:
    assert fit.recorded is not None
    panel = fit.panel
    whole_days = (panel.dates == panel.dates.normalize()).all()
    names = [name for name, field in _Saved.model_fields.items() if field.is_required()]
    content = {name: getattr(fit, name, None) for name in names} | {
        "model": fit.model.spec(),
        "notes": [note.text for note in fit.notes],
        **fit.recorded._asdict(),
        "model_parameters": [parameter.name for parameter in fit.model.parameters],
        "affine": {field.name: getattr(fit.affine, field.name) for field in fields(AffineModel)},
        "panel": {
            name: getattr(panel, name) for name, field in _Panel.model_fields.items() if field.is_required()
        }
        | ({"forwards": True} if isinstance(panel, ForwardPanel) else {})
        | {"dates": panel.dates.strftime("%Y-%m-%d" if whole_days else "%Y-%m-%dT%H:%M:%S")},
    }
    if fit.surveys:
        table = fit.surveys.to_frame().astype({"date": str}).to_dict("list")
        content["surveys"] = {"simulated": fit.surveys.simulated, "forecasts": table}
    return content | ({"source": _content(fit.source)} if fit.source else {})


def write_estimate(fit: Estimate, path: PathLike) -> None:
    """Write an estimate that has its `recorded` results, as has its source."""
    is_plain = fit.evidence and not (fit.surveys or fit.source or "clock" in fit.options)
    header = {
        "format": "atsm-fit",
        "version": _VERSION if fit.model.has_lower_bound or "filter" in fit.options else 1 if is_plain else 2,
        "written_by": f"atsm {__version__}",
    }
    # A line for each key keeps the estimates readable above the data.
    entries = (header | _content(fit)).items()
    lines = (f' "{key}": {to_json(value, sort_keys=False, indent=None).strip()}' for key, value in entries)
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_estimate(path: PathLike, model: ModelLike | None) -> Estimate:
    content = read_stored(path, "fit", _VERSION)
    try:
        return _restore(_Saved(**content), model)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{path}: damaged at {'.'.join(map(str, first['loc']))}: {first['msg']}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: damaged: {error!r}.") from None


def _restore(saved: _Saved, model: ModelLike | None) -> Estimate:
    own = {name: saved.params[name] for name in saved.model_parameters}
    if model is None and "class" in saved.model:
        affine = AffineModel(**saved.affine)
        bounded = ShadowModel.of(affine, own[BOUND]) if saved.model.get("shadow") else affine
        family: Model = StoredModel(saved.model["class"], own, bounded)
    else:
        family = get_model(model or saved.model.get("name") or saved.model["file"])
    if [parameter.name for parameter in family.parameters] != list(own):
        raise InputError(f"the model {family.name} does not have the saved parameters, {', '.join(own)}.")
    data = saved.panel
    panel = (ForwardPanel if data.forwards else YieldPanel)(
        pd.DatetimeIndex(data.dates), np.array(data.maturities), np.array(data.yields, dtype=float),
        data.name, data.simulated,
    )  # fmt: skip
    surveys = saved.surveys.opened() if saved.surveys else None
    choice = check(family, saved.estimator, saved.errors, surveys=surveys, **saved.options)
    read = choice.estimator.read(choice, panel, saved.params, saved.details)
    if not _is_intact(saved, family, read.evidence):
        return _as_given(saved, choice, panel)
    # An earlier release made fewer checks.
    new = [note.text for note in new_notes(read.notes, saved.notes)]
    search = SearchRecord(
        saved.converged, saved.on_boundary, saved.n_starts, cast("list[Found]", saved.optima)
    )
    return Estimate(
        panel=panel,
        model=family,
        estimator=saved.estimator,
        errors=saved.errors,
        options=saved.options,
        estimates=tuple(saved.params.items()),
        fixed=saved.fixed,
        factors=read.factors,
        error_covariance=read.error_covariance,
        outside_domain=saved.outside_domain,
        notes=tuple(Note(text, None) for text in (*saved.notes, *new)),
        details=saved.details,
        evidence=read.evidence and read.evidence._replace(value=saved.loglik or 0.0),
        search=search if saved.optima or saved.converged else None,
        surveys=surveys,
        source=_restore(saved.source, model) if saved.source else None,
        recorded=Recorded(saved.std_errors, [*saved.warnings, *new]),
    )


def _is_intact(saved: _Saved, family: Model, evidence: Evidence | None) -> bool:
    """Whether the stored likelihood is that of the stored parameters, data and settings."""
    if saved.optima and saved.optima[0]["params"] != saved.params:
        return False
    if evidence is None or saved.loglik is None:
        built = family.build(saved.params)
        return not evidence and all(
            np.allclose(getattr(built, k), x, 1e-9, 1e-15) for k, x in saved.affine.items()
        )
    # Another machine rounds differently, and another NumPy may draw other random numbers.
    slack = 1e-3 + 1e-12 * abs(saved.loglik) + 6 * (saved.details.get("mc_error") or 0.0)
    # Rounding can also take the iterated filter over one of its ledges.
    slack += 1.0 * (saved.options.get("filter") == "iterated")
    return saved.comparable == evidence.measure and abs(evidence.value - saved.loglik) <= slack


def _as_given(saved: _Saved, choice: Choice, panel: YieldPanel) -> Estimate:
    if saved.loglik is None:
        raise InputError("it was changed after it was saved; estimate it again.")
    if isinstance(choice.model, StoredModel):
        raise InputError(
            f"it was changed after it was saved, and its model, {choice.model.name}, is a Python class; to "
            "evaluate it anew, pass that: atsm.load_fit(path, model=...)."
        )
    note = Note(
        "The file was changed after it was saved, or is opened with another model: the likelihood is "
        "computed anew, and the stored search and standard errors no longer apply."
    )
    origin = Origin(choice.model.spec(), saved.estimator, saved.options, saved.fixed)
    held = origin.held(choice.model, saved.estimator, saved.params)
    estimate = choice.estimator.evaluate(choice, panel, saved.params, held)
    return replace(estimate, notes=(note, *estimate.notes))
