"""Fits against each other: the likelihood-ratio test, and rankings."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from atsm.estimators import check
from atsm.estimators.estimate import Estimate, position
from atsm.exceptions import InputError, unknown
from atsm.inference._nesting import is_nested, same_family
from atsm.inference.statistics import Test, chi_square
from atsm.likelihoods.base import SAME
from atsm.support.files import Record

_CRITERIA = ("bic", "aic", "loglik")
_COLUMNS = (
    *("group", "rank", "model", "estimator", "errors", "loglik", "n_parameters", "aic", "bic", "behind"),
    *("rmse_bp", "converged", "respects_domain", "simulated", "quasi", "exact_loglik", "unbounded"),
)


def likelihood_ratio_test(restricted: Estimate, general: Estimate) -> Test:
    """Test a fit against one that contains it.

    Args:
        restricted, general: Fits of the same data, the first with fewer free parameters.

    Returns:
        A dictionary of `statistic`, `df`, `p_value` and `warnings`. Heed the warnings, which say when
        the statistic does not have the chi-square distribution of its p-value.

    Example:
        >>> restricted = atsm.fit(panel, fit.model, fixed={"lambda_1": 0})
        >>> atsm.likelihood_ratio_test(restricted, fit)["p_value"]
    """
    for fit in (restricted, general):
        if fit.evidence is None:
            raise InputError(f"{fit.name} has no likelihood to test.")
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


def _cautions(restricted: Estimate, general: Estimate) -> Iterator[str]:
    if not is_nested(restricted, general):
        yield f"{restricted.name} is not known to be nested in {general.name}; if it is not, compare by BIC."
    if restricted.affine.n_factors < general.affine.n_factors:
        yield (
            "With fewer factors a volatility is on its boundary and that factor's other parameters are not "
            "identified, so the chi-square law is only a guide."
        )
    if general.model.has_lower_bound and not restricted.model.has_lower_bound:
        yield "No bound is a bound at minus infinity, so the chi-square law is only a guide."
    ranges = {p.name: (p.lower, p.upper) for p in general.likelihood.parameters}
    edge = [k for k, x in restricted.fixed.items() if k not in general.fixed and x in ranges.get(k, ())]
    if edge:
        yield f"The restriction puts {', '.join(edge)} on a boundary, so the p-value is too large."
    if estimated := sorted({*restricted.on_boundary, *general.on_boundary}):
        yield f"Estimates on a boundary ({', '.join(estimated)}) make the chi-square law approximate."
    if general.is_quasi:
        yield "This is a quasi-likelihood, for which the chi-square law is approximate."
    for fit in (restricted, general):
        if not fit.converged or fit.source:
            yield f"{fit.name} is not at a maximum."
        if is_unbounded(fit):
            yield f"{fit.name} rests on an unbounded density, so the statistic has no meaning."
    if general.loglik < restricted.loglik - SAME:
        yield f"{general.name} fits worse than the restricted model; refit it with start= that fit."


def nested_tests(fits: Mapping[str, Estimate]) -> list[Test]:
    """Test each fit against each next larger one that contains it.

    Args:
        fits: By names of your choice.

    Returns:
        Each `likelihood_ratio_test`, with the names of its `restricted` and `general` fit.

    Example:
        >>> atsm.inference.nested_tests({"one factor": atsm.fit(panel, "vasicek1"), "two": fit})
    """
    fits = {key: fit for key, fit in fits.items() if fit.evidence and not is_unbounded(fit)}
    pairs = [(a, b) for a in fits for b in fits if is_nested(fits[a], fits[b])]
    return [
        {"restricted": a, "general": b, **likelihood_ratio_test(fits[a], fits[b])}
        for a, b in pairs
        if not any((a, between) in pairs and (between, b) in pairs for between in fits)
    ]


def is_unbounded(fit: Estimate) -> bool:
    return fit.evidence is not None and fit.likelihood.is_unbounded(position(fit).system)


def exact_loglik(fit: Estimate) -> float:
    """The model's own log-likelihood at a quasi-likelihood fit's parameters; -inf if they are impossible.

    It is NaN where atsm has no such likelihood. After `kalman` it is simulated, with `sml`'s defaults.
    """
    if (twin := fit.likelihood.exact_twin) is None:
        return math.nan
    options = {name: value for name, value in fit.options.items() if name != "floor"}
    try:
        exact = check(fit.model, twin, fit.errors, **options).on(fit.panel)
    except InputError:
        return math.nan
    with np.errstate(all="ignore"):
        value = exact.attempt(exact.vector(fit.params))
    return value if math.isfinite(value) else -math.inf


def _is_twin(exact: Estimate, quasi: Estimate) -> bool:
    """For fits of one family: whether they differ in nothing but the law that the likelihood uses."""
    ours, theirs = (fit.likelihood.options.assumptions() | {"floor": None} for fit in (exact, quasi))
    settings = [(fit.errors, fit.n_parameters) for fit in (exact, quasi)]
    return exact.estimator == quasi.likelihood.exact_twin and ours == theirs and settings[0] == settings[1]


def _cost(fit: Estimate, by: str, loglik: float) -> float:
    """The criterion at this log-likelihood, such that less is better."""
    return -loglik if by == "loglik" else getattr(fit, by) + 2 * (fit.loglik - loglik)


def _row(key: str, fit: Estimate, group: list[Estimate], by: str) -> Record:
    """Beside an exact fit of its family, a quasi fit counts for what its parameters are worth there."""
    cost, exact = _cost(fit, by, fit.loglik), math.nan
    rivals = [x for x in group if fit.is_quasi and not x.is_quasi and same_family(x, fit)]
    if rivals and not math.isnan(exact := exact_loglik(fit)):
        twins = [x for x in rivals if _is_twin(x, fit) and not is_unbounded(x)]
        cost = max([_cost(fit, by, exact), *(_cost(x, by, x.loglik) for x in twins)])
    own = {"fit": key, "group": fit.comparable, "model": fit.model.name, "cost": cost}
    own |= {"rmse_bp": 1e4 * float(np.sqrt(np.nanmean(fit.residuals.to_numpy() ** 2)))}
    own |= {"simulated": fit.panel.simulated, "quasi": fit.is_quasi, "exact_loglik": exact}
    own |= {"unbounded": is_unbounded(fit), "rank": None, "behind": math.nan}
    return own | {name: getattr(fit, name) for name in _COLUMNS if name not in own}


def rank(fits: Iterable[Estimate] | Mapping[str, Estimate], by: str = "bic") -> pd.DataFrame:
    """Rank fits, best first within each group of comparable likelihoods.

    A fit whose factors leave their domain comes after those whose factors do not.

    Args:
        fits: Several fits, or a mapping from your names to them.
        by: "bic", "aic" or "loglik".

    Returns:
        A row for each fit. `rank` starts again at 1 in each `group`, and `behind` is the distance in `by`
        from the group's best. Where a model has both an exact and a `quasi` likelihood, the latter's fit
        is ranked by `exact_loglik`, the exact one at its parameters. A fit whose likelihood is `unbounded`
        gets no rank, nor does one without a likelihood, whose group is empty.

    Example:
        >>> atsm.inference.rank([fit, atsm.fit(panel, "vasicek1")], by="aic")
    """
    if by not in _CRITERIA:
        raise unknown("criterion", by, _CRITERIA)
    named = list(fits.items()) if isinstance(fits, Mapping) else [(fit.name, fit) for fit in fits]
    table = []
    for group in dict.fromkeys(fit.comparable for _, fit in named):
        members = [(key, fit) for key, fit in named if fit.comparable == group]
        rows = [_row(key, fit, [fit for _, fit in members], by) for key, fit in members]
        rows.sort(key=lambda row: (row["unbounded"], not row["respects_domain"], row["cost"], row["quasi"]))
        for place, row in enumerate((row for row in rows if group and not row["unbounded"]), 1):
            row |= {"rank": place, "behind": row["cost"] - rows[0]["cost"] if place > 1 else 0.0}
        table += rows
    return pd.DataFrame(table, columns=["fit", *_COLUMNS]).set_index("fit")
