"""Estimator names. A new estimator needs one line in `ESTIMATORS`."""

from __future__ import annotations

import pydantic

from atsm.data.panel import YieldPanel
from atsm.data.surveys import Surveys
from atsm.data.units import doubt_units
from atsm.estimators.base import Choice, Estimator, Filter
from atsm.estimators.estimate import Estimate
from atsm.estimators.maximum_likelihood.estimator import FromKalman, GloballySearched
from atsm.estimators.regression.estimator import Regression
from atsm.exceptions import InputError, repeat, unknown
from atsm.likelihoods.base import Likelihood
from atsm.measurement.errors import get_errors
from atsm.models.registry import ModelLike, get_model

ESTIMATORS: dict[str, Estimator] = {
    estimator.name: estimator
    for estimator in (
        GloballySearched("kalman"),
        FromKalman("inversion"),
        FromKalman("inversion-qml"),
        FromKalman("sml"),
        FromKalman("continuous"),
        FromKalman("continuous-ito"),
        Regression(),
    )
}


def check(
    model: ModelLike,
    estimator: str = "kalman",
    errors: str = "common",
    *,
    surveys: Surveys | None = None,
    **options: object,
) -> Choice:
    """Raise `InputError` if `atsm.fit` would refuse these names or options, without any data.

    Args:
        model, estimator, errors, surveys, **options: As for `atsm.fit`. An option of None is unset.

    Returns:
        What the names stand for, with the estimator's `options` filled in.

    Example:
        >>> atsm.estimators.check("cir1", "sml").options.draws
        500
    """
    if estimator not in ESTIMATORS:
        raise unknown("estimator", estimator, ESTIMATORS)
    family = get_model(model)
    if family.estimator and estimator == "kalman":
        estimator = family.estimator  # the default gives way, so that one call can name any models
    if surveys is not None and not isinstance(surveys, Surveys):
        raise InputError(f"Expected Surveys, not {type(surveys).__name__}: see atsm.read_surveys.")
    kind = ESTIMATORS[estimator]
    given = {key: value for key, value in options.items() if value is not None}
    for key in given:
        if key not in kind.options_type.model_fields:
            raise unknown(f"option of the {estimator} estimator,", key, kind.options_type.model_fields)
    try:
        settings = kind.options_type.model_validate(given)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        place = f"option {first['loc'][0]}" if first["loc"] else "options"
        raise InputError(f"The {estimator} estimator's {place}: {first['msg']}.") from None
    choice = Choice(kind, family, get_errors(errors), settings, surveys)
    kind.supports(choice)
    return choice


def likelihood(
    panel: YieldPanel,
    model: ModelLike,
    estimator: str = "kalman",
    errors: str = "common",
    *,
    surveys: Surveys | None = None,
    **options: object,
) -> Likelihood:
    """Prepare the log-likelihood as a function of named parameters, so that each call is quick.

    Args:
        panel, model, estimator, errors, surveys, **options: As for `atsm.fit`.

    Returns:
        An object with the methods `value(params)` and `value_and_gradient(params)`.

    Example:
        >>> atsm.likelihood(panel, fit.model).value(fit.params)
    """
    prepared = check(model, estimator, errors, surveys=surveys, **options).on(panel)
    repeat(prepared.model.name, doubt_units(panel))
    return prepared


def choice_of(estimate: Estimate) -> Choice:
    return check(
        estimate.model, estimate.estimator, estimate.errors, surveys=estimate.surveys, **estimate.options
    )


def filter_of(estimate: Estimate, panel: YieldPanel) -> Filter:
    choice = choice_of(estimate)
    return choice.estimator.filter(choice, panel, dict(estimate.estimates), estimate.details)
