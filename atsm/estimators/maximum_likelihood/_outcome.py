"""From a point of a likelihood to an `Estimate`, with what there is to say about it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from atsm.estimators.base import Reading
from atsm.estimators.brevity import wants_details
from atsm.estimators.estimate import Estimate, Evidence, Found, Note, SearchRecord
from atsm.estimators.maximum_likelihood._optima import Optima, Optimum
from atsm.estimators.sense import Implications, shadow_to_try
from atsm.exceptions import BoundaryWarning, ConvergenceWarning, DomainWarning, ModelError
from atsm.likelihoods.base import SAME
from atsm.likelihoods.domain import OUTSIDE_ALLOWED, outside_share
from atsm.likelihoods.position import Position
from atsm.support.files import plain

GIVEN = "The parameters were given, not estimated."
_TOO_EXACT = (
    "More yields are fitted exactly than there are factors, so the likelihood is unbounded: its value is "
    "set by the floor under the errors, and cannot rank the fit. Leave out yields computed from others."
)


def best_of(optima: Optima) -> Optimum:
    if not optima.ranked():
        likelihood = optima.likelihood
        raise ModelError(
            likelihood.failure
            or f"The {likelihood.name} likelihood of {likelihood.model.name} is not finite at any "
            "starting point: "
            "fixed values must leave the model stationary and admissible, with errors above zero."
        )
    return optima.ranked()[0]


def reading(at: Position, loglik: float, outside: float | None = None, context: str = "") -> Reading:
    """`context` is what to add to a warning that factors are `outside` their domain."""
    likelihood = at.likelihood
    outside = outside_share(likelihood, at.factors) if outside is None else outside
    negative = f"A square-root factor is clearly negative on {outside:.0%} of dates.{context}"
    negative += f" For rates near or below zero, try {shadow_to_try(likelihood)}."
    notes = [Note(negative, DomainWarning)] * (outside > OUTSIDE_ALLOWED)
    implied = Implications(at)
    texts = (
        *_unused_surveys(at),
        *implied.doubts(),
        *likelihood.doubts(at.system),
        *implied.below_any_bound(),
    )
    notes += map(Note, texts)
    evidence = Evidence(float(loglik), likelihood.comparable, likelihood.is_quasi)
    return Reading(at.own_factors(), at.error_covariance(), outside, tuple(notes), evidence)


def _unused_surveys(at: Position) -> Iterator[str]:
    if (surveys := at.likelihood.surveys) is None:
        return
    dates = at.likelihood.panel.dates
    used = np.isfinite(surveys.on(dates)).sum()
    due = np.isfinite(surveys.values[(surveys.dates >= dates[0]) & (surveys.dates <= dates[-1])]).sum()
    if not used:
        yield f"No survey falls within the panel's dates, {dates[0].date()} to {dates[-1].date()}."
    elif used < due:
        yield f"{due - used} of {due} survey forecasts are left out: the panel's dates are too far apart."


def given(at: Position, loglik: float, fixed: dict[str, float]) -> Estimate:
    found = reading(at, loglik)
    return _estimate(at, found, fixed, [Note(GIVEN, None), *found.notes], None)


def searched(optima: Optima, done: list[str]) -> Estimate:
    """`done` says what was held by default."""
    best, ranked = best_of(optima), optima.ranked()
    at, on_boundary = Position(optima.likelihood, best.params), optima.coordinates.on_boundary(best.point)
    notes = [Note(text) for text in done]
    if not best.converged:
        notes.append(
            Note("The optimiser did not converge: the likelihood was still rising.", ConvergenceWarning)
        )
    if on_boundary:
        values = ", ".join(f"{name} = {best.params[name]:.3g}" for name in on_boundary)
        notes.append(Note(f"On the boundary of the parameter space: {values}.", BoundaryWarning))
    if optima.likelihood.too_many_exact(at.system):
        notes.append(Note(_TOO_EXACT))
    untold = optima.likelihood.unidentified(at.system)
    notes += [Note(text) for name, text in untold.items() if name not in optima.coordinates.fixed]
    none = "No optimum found keeps the factors in their domain"
    if any(optimum.respects_domain for optimum in ranked):
        none += " and fits as well as the models nested in this one"
    read = reading(at, best.loglik, best.outside, f" {none}.")
    notes += read.notes
    highest = max(ranked, key=lambda optimum: optimum.loglik)
    if highest.loglik > best.loglik + SAME:
        reason = (
            "a factor is too fast for these dates to show, and the curve or forecasts make no sense"
            if highest.loglik in optima.passed_over
            else f"a square-root factor is clearly negative on {highest.outside:.0%} of dates"
        )
        text = f"A higher likelihood, {highest.loglik:.2f}, was passed over, because there {reason}."
        notes.append(Note(text, None))
    found = [
        Found(loglik=o.loglik, starts=o.starts, converged=o.converged, outside=o.outside, params=o.params)
        for o in ranked
    ]
    search = SearchRecord(bool(best.converged), on_boundary, optima.tried, plain(found))
    return _estimate(at, read, optima.coordinates.fixed, notes, search)


def _estimate(
    at: Position, read: Reading, fixed: dict[str, float], notes: list[Note], search: SearchRecord | None
) -> Estimate:
    likelihood = at.likelihood
    cautions, details = (
        (likelihood.cautions(at.system), likelihood.details(at.system)) if wants_details() else ([], {})
    )
    return Estimate(
        panel=likelihood.panel,
        model=likelihood.model,
        estimator=likelihood.name,
        errors=likelihood.errors.name,
        options=likelihood.options.model_dump(mode="json", exclude_none=True),
        estimates=tuple(at.params.items()),
        fixed=fixed,
        factors=read.factors,
        error_covariance=read.error_covariance,
        outside_domain=read.outside_domain,
        notes=(*notes, *(Note(text, None) for text in cautions)),
        details=plain(details),
        evidence=read.evidence,
        search=search,
        surveys=likelihood.surveys,
    )
