"""Fits against each other: the likelihood-ratio test, and rankings."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from atsm.estimators.optimisation.optima import SAME
from atsm.exceptions import InputError, unknown
from atsm.inference._statistics import chi_square
from atsm.models.base import Model
from atsm.models.errors import get_errors

if TYPE_CHECKING:
    from atsm._results import Fit

_CRITERIA = ("bic", "aic", "loglik")


def _within_model(model: Model) -> Iterator[str]:
    yield model.name
    for smaller in model.nested():
        yield from _within_model(smaller)


def _within_errors(name: str) -> Iterator[str]:
    yield name
    for smaller in get_errors(name).nested:
        yield from _within_errors(smaller)


def is_nested(restricted: Fit, general: Fit) -> bool:
    """Whether `restricted` is known to be a special case of `general`, with fewer free parameters."""
    same = restricted.model.name == general.model.name
    defaults = {p.name: p.fixed for p in general.model.parameters}
    held = {name: value for name, value in general.fixed.items() if same or defaults.get(name) != value}
    return (
        (restricted.comparable, restricted.estimator) == (general.comparable, general.estimator)
        and restricted.n_parameters < general.n_parameters
        and restricted.model.name in _within_model(general.model)
        and restricted.errors in _within_errors(general.errors)
        and held.items() <= restricted.fixed.items()
    )


def likelihood_ratio_test(restricted: Fit, general: Fit) -> dict[str, Any]:
    """Test a fit against one that contains it: `statistic`, `df`, `p_value` and `warnings`.

    Heed the warnings: they say when the statistic does not have the chi-square law of its p-value.
    """
    if restricted.comparable != general.comparable:
        raise InputError(
            f"These likelihoods cannot be compared: {restricted.name} is the {restricted.comparable}, "
            f"and {general.name} the {general.comparable}."
        )
    df = general.n_parameters - restricted.n_parameters
    if df <= 0:
        raise InputError(
            f"The restricted fit comes first and needs fewer free parameters, but {restricted.name} has "
            f"{restricted.n_parameters} and {general.name} has {general.n_parameters}."
        )
    test = chi_square(2 * (general.loglik - restricted.loglik), df)
    return test | {"warnings": list(_cautions(restricted, general))}


def _cautions(restricted: Fit, general: Fit) -> Iterator[str]:
    if not is_nested(restricted, general):
        yield f"{restricted.name} is not known to be nested in {general.name}; if it is not, compare by BIC."
    if restricted.affine.n_factors < general.affine.n_factors:
        yield (
            "With fewer factors a volatility is on its boundary and that factor's other parameters are not "
            "identified, so the chi-square law is only a guide."
        )
    ranges = {p.name: (p.lower, p.upper) for p in general.likelihood.parameters}
    edge = [k for k, x in restricted.fixed.items() if k not in general.fixed and x in ranges.get(k, ())]
    if edge:
        yield f"The restriction puts {', '.join(edge)} on a boundary, so the p-value is too large."
    if estimated := sorted({*restricted.on_boundary, *general.on_boundary}):
        yield f"Estimates on a boundary ({', '.join(estimated)}) make the chi-square law approximate."
    if general.likelihood.normal_shocks and not general.affine.is_gaussian:
        yield "This is a quasi-likelihood, for which the chi-square law is approximate."
    for fit in (restricted, general):
        if not fit.converged:
            yield f"{fit.name} is not at a maximum."
    if general.loglik < restricted.loglik - SAME:
        yield f"{general.name} fits worse than the restricted model; refit it with start= that fit."


def nested_tests(fits: Mapping[str, Fit]) -> list[dict[str, Any]]:
    """`likelihood_ratio_test` of each fit, `restricted`, against each next larger one, `general`."""
    pairs = [(a, b) for a in fits for b in fits if is_nested(fits[a], fits[b])]
    return [
        {"restricted": a, "general": b} | likelihood_ratio_test(fits[a], fits[b])
        for a, b in pairs
        if not any((a, between) in pairs and (between, b) in pairs for between in fits)
    ]


def rank(fits: Iterable[Fit] | Mapping[str, Fit], by: str = "bic") -> pd.DataFrame:
    """A row for each fit, by its key or name, best first within each `group` of comparable likelihoods.

    `rank` starts again at 1 in each group, and `behind` is the distance in `by` from the group's best.
    As among optima, a fit whose factors leave their domain comes after those whose factors do not.
    """
    if by not in _CRITERIA:
        raise unknown("criterion", by, _CRITERIA)
    named = list(fits.items()) if isinstance(fits, Mapping) else [(fit.name, fit) for fit in fits]
    columns = ["group", "rank", "model", "estimator", "errors", "loglik", "n_parameters", "aic", "bic"]
    columns += ["behind", "rmse_bp", "converged", "respects_domain", "simulated"]
    sign, rows = -1 if by == "loglik" else 1, []
    for group in dict.fromkeys(fit.comparable for _, fit in named):
        members = [(key, fit) for key, fit in named if fit.comparable == group]
        members.sort(key=lambda item: (not item[1].respects_domain, sign * getattr(item[1], by)))
        for place, (key, fit) in enumerate(members, 1):
            own = {"fit": key, "group": group, "rank": place, "model": fit.model.name}
            own["behind"] = sign * (getattr(fit, by) - getattr(members[0][1], by)) + 0.0
            own["rmse_bp"] = 1e4 * float(np.sqrt(np.nanmean(fit.residuals.to_numpy() ** 2)))
            own["simulated"] = fit.panel.simulated
            rows.append(own | {name: getattr(fit, name) for name in columns if name not in own})
    return pd.DataFrame(rows, columns=["fit", *columns]).set_index("fit")
