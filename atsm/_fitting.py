"""`atsm.fit`: from a panel and three names to a `Fit`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from atsm._results import Fit
from atsm.estimators._registry import Choice, check
from atsm.estimators.base import Likelihood, Pilot
from atsm.estimators.coordinates import Coordinates
from atsm.estimators.kalman import Kalman, KalmanOptions
from atsm.estimators.optimisation.optima import OUTSIDE_ALLOWED, SAME, Optima, Optimum, outside_share
from atsm.estimators.optimisation.search import Fixed, GlobalSearch
from atsm.exceptions import (
    BoundaryWarning,
    ConvergenceWarning,
    DomainWarning,
    InputError,
    ModelError,
    unknown,
)
from atsm.models._registry import ModelLike
from atsm.models.base import Params, checked
from atsm.models.errors import get_errors
from atsm.panel import YieldPanel

Note = tuple[type[UserWarning], str]


def fit(
    panel: YieldPanel,
    model: ModelLike,
    estimator: str = "kalman",
    errors: str = "common",
    *,
    fixed: Mapping[str, float | None] | None = None,
    start: Fit | Params | None = None,
    starts: int | None = None,
    seed: int = 0,
    at: Params | None = None,
    **options: Any,
) -> Fit:
    """Estimate `model` on `panel`.

    `fixed` holds parameters at given values. `start`, an earlier fit or some parameter values, is
    tried besides the default starts; `starts` sets how many fresh ones there are, and 0 leaves
    `start` alone. `at` evaluates at given values without optimising. Other keywords are options
    of the estimator, such as `dt`, `exact` or `draws`.
    """
    choice = check(model, estimator, errors, **options)
    for name, count in (("starts", 0 if starts is None else starts), ("seed", seed)):
        if not isinstance(count, int | np.integer) or count < 0:
            raise InputError(f"{name} must be a whole number, zero or more, not {count!r}.")
    if "seed" in type(choice.options).model_fields:
        choice = choice._replace(options=choice.options.model_copy(update={"seed": int(seed)}))
    held = dict(({} if fixed is None else fixed).items())
    if at is not None:
        result, notes = _evaluate(choice, panel, dict(at.items()), held)
    else:
        result, notes = _estimate(choice, panel, held, start, starts, seed)
    for category, message in notes:
        warnings.warn(f"{result.name}: {message}", category, stacklevel=2)
    return result


def _evaluate(
    choice: Choice, panel: YieldPanel, params: dict[str, Any], fixed: Fixed
) -> tuple[Fit, list[Note]]:
    params |= {name: value for name, value in fixed.items() if value is not None}
    options, remaining = choice.estimator.absorb(panel, choice.model, choice.options, params)
    likelihood = choice._replace(options=options).on(panel)
    loglik, vector = likelihood.value(remaining), likelihood.vector(remaining)
    values = dict(zip(likelihood.names, vector.tolist(), strict=True))
    held = {name: values[name] for name in Coordinates(likelihood.parameters, fixed).fixed}
    outside = outside_share(likelihood, likelihood.factors(likelihood.system(vector)))
    notes = _domain_notes(outside, "")
    given = ["The parameters were given, not estimated.", *(message for _, message in notes)]
    return Fit.of(likelihood, values, held, loglik, False, (), outside, [], 0, given), notes


def _estimate(
    choice: Choice, panel: YieldPanel, fixed: Fixed, start: Fit | Params | None, starts: int | None, seed: int
) -> tuple[Fit, list[Note]]:
    is_kalman = choice.estimator is Kalman
    errors = get_errors(choice.estimator.pilot_errors(choice.errors, choice.options))
    options = choice.options if is_kalman else KalmanOptions(dt=choice.options.dt)
    pilot = Choice(Kalman, choice.model, errors, options).on(panel)
    _check_sample(pilot)
    given = [] if start is None else [_start_values(start, pilot, strict=is_kalman)]
    held = {name: value for name, value in fixed.items() if is_kalman or name in pilot.names}
    optima = GlobalSearch(panel, options, seed, starts).run(choice.model, errors, held, given)
    if not is_kalman:
        params = _best(optima).params
        estimate = Pilot(params, np.sqrt(np.diag(pilot.errors.covariance(params))))
        own = params if errors is choice.errors else {p.name: params[p.name] for p in choice.model.parameters}
        settled = choice.estimator.settle(panel, choice.model, choice.options, estimate)
        likelihood = choice._replace(options=settled).on(panel)
        optima = Optima(likelihood, Coordinates(likelihood.parameters, fixed))
        defaults = likelihood.starts(Pilot(own, estimate.deviations))
        earlier = start is not None and getattr(start, "estimator", likelihood.name) == likelihood.name
        if start is not None and earlier:
            optima.climb(defaults[0] | _start_values(start, likelihood, strict=False))
        for point in [] if starts == 0 and optima.ranked() else defaults:
            optima.climb(point)
    return _result(optima)


def _check_sample(likelihood: Likelihood) -> None:
    panel = likelihood.panel
    seen = ~np.isnan(panel.yields)
    if empty := [
        label
        for label, any_seen in zip(panel.labels, np.ravel(seen.any(axis=0)), strict=True)
        if not any_seen
    ]:
        raise InputError(
            f"The panel has no {', '.join(empty)} yield on any date; select the other maturities."
        )
    if seen.any(axis=1).sum() < 3 or seen.sum() <= len(likelihood.names):
        raise InputError(
            f"{seen.sum()} yields on {seen.any(axis=1).sum()} dates are too few to estimate "
            f"{len(likelihood.names)} parameters."
        )
    if (typical := np.nanmedian(np.abs(panel.yields))) > 1:
        raise InputError(
            f"The median yield is {typical:.3g}, or {typical:.0%}: yields must be decimals, not percent."
        )


def _start_values(start: Fit | Params, likelihood: Likelihood, *, strict: bool) -> dict[str, float]:
    known = {parameter.name: parameter for parameter in likelihood.parameters}
    values = start.params if isinstance(start, Fit) else start
    for name, _ in values.items():
        if strict and name not in known and not isinstance(start, Fit):
            raise unknown("parameter to start from,", name, known)
    return {name: checked(known[name], value) for name, value in values.items() if name in known}


def _best(optima: Optima) -> Optimum:
    if not optima.ranked():
        likelihood = optima.likelihood
        raise ModelError(
            likelihood.failure
            or f"The {likelihood.name} likelihood of {likelihood.model.name} is not finite at any "
            "starting point: "
            "fixed values must leave the model stationary and admissible, with errors above zero."
        )
    return optima.ranked()[0]


def _domain_notes(outside: float, context: str) -> list[Note]:
    if outside <= OUTSIDE_ALLOWED:
        return []
    return [(DomainWarning, f"A square-root factor is clearly negative on {outside:.0%} of dates.{context}")]


def _result(optima: Optima) -> tuple[Fit, list[Note]]:
    best, ranked = _best(optima), optima.ranked()
    on_boundary = optima.coordinates.on_boundary(best.point)
    notes: list[Note] = []
    if not best.converged:
        notes.append((ConvergenceWarning, "The optimiser did not converge: the likelihood was still rising."))
    if on_boundary:
        values = ", ".join(f"{name} = {best.params[name]:.3g}" for name in on_boundary)
        notes.append((BoundaryWarning, f"On the boundary of the parameter space: {values}."))
    none = "No optimum found keeps the factors in their domain"
    if any(optimum.respects_domain for optimum in ranked):
        none += " and fits as well as the models nested in this one"
    notes += _domain_notes(
        best.outside, f" {none}; rates near or below zero need a Gaussian or shifted model."
    )
    messages = [message for _, message in notes]
    highest = max(ranked, key=lambda optimum: optimum.loglik)
    if highest.loglik > best.loglik + SAME:
        messages.append(
            f"A higher likelihood, {highest.loglik:.2f}, was passed over, because there a square-root factor "
            f"is clearly negative on {highest.outside:.0%} of dates."
        )
    others = [
        {
            "loglik": o.loglik,
            "starts": o.starts,
            "converged": o.converged,
            "outside": o.outside,
            "params": o.params,
        }
        for o in ranked
    ]
    result = Fit.of(
        optima.likelihood, best.params, optima.coordinates.fixed, best.loglik, best.converged,
        on_boundary, best.outside, others, optima.tried, messages,
    )  # fmt: skip
    return result, notes
