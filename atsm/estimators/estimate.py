"""`Estimate`: what an estimator found, as plain data. Everything else is a function of it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd

from atsm.data.panel import YieldPanel
from atsm.data.surveys import Surveys
from atsm.estimators.origin import ORIGIN, Noted, Origin
from atsm.exceptions import FitWarning, InputError
from atsm.likelihoods.base import Factors, Likelihood
from atsm.likelihoods.domain import OUTSIDE_ALLOWED
from atsm.likelihoods.position import Position
from atsm.likelihoods.registry import prepare
from atsm.measurement.bounds import bounds_on
from atsm.measurement.yields import measure
from atsm.models.affine import AffineModel
from atsm.models.base import Model, Parameter, Params
from atsm.models.shadow import ShadowModel
from atsm.models.stored import StoredModel
from atsm.numerics.arrays import Array
from atsm.support.files import Record, plain
from atsm.support.kept import kept

_METHODS = {
    "inversion": "by inversion",
    "inversion-qml": "by inversion with normal shocks",
    "sml": "by simulated likelihood",
    "continuous": "in continuous time",
    "continuous-ito": "in continuous time with Ito sums",
}


class Note(NamedTuple):
    """Something to be wary of. With a `category`, `atsm.fit` also raises it as a warning."""

    text: str
    category: type[FitWarning] | None = FitWarning


def new_notes(notes: Iterable[Note], known: Iterable[str]) -> list[Note]:
    """Those that say something else than the `known` texts, and not just the same with other figures."""
    openings = {re.split(r"\d", text)[0] or text for text in known}
    return [note for note in notes if (re.split(r"\d", note.text)[0] or note.text) not in openings]


class Evidence(NamedTuple):
    """A log-likelihood. Values may be ranked only where `measure`, what they are densities of, agrees."""

    value: float
    measure: str
    quasi: bool


class Found(TypedDict):
    """An optimum: how many `starts` reached it, and the share of dates with a factor `outside` its domain."""

    loglik: float
    starts: int
    converged: bool
    outside: float
    params: dict[str, float]


class SearchRecord(NamedTuple):
    """How a search ended. `optima` has the best first."""

    converged: bool
    on_boundary: tuple[str, ...]
    starts: int
    optima: list[Found]


class Recorded(NamedTuple):
    """What inference said when the estimate was saved. A file without the model's code still has this."""

    std_errors: dict[str, float | None]
    warnings: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """`evidence` is None if the estimator has no likelihood, and `search` if the values were given.

    `source` is the estimate that the values come from, if that was made on other dates than these.
    """

    panel: YieldPanel
    model: Model
    estimator: str
    errors: str
    options: Record
    estimates: tuple[tuple[str, float], ...]
    fixed: dict[str, float]
    factors: Factors  # filtered and smoothed means and covariances, in the factors of `affine`
    error_covariance: Array  # of the yields' errors, with zeros for those that are taken as exact
    outside_domain: float  # share of dates on which a square-root factor is clearly negative
    notes: tuple[Note, ...]
    details: Record
    evidence: Evidence | None
    search: SearchRecord | None
    surveys: Surveys | None = None
    source: Estimate | None = None
    recorded: Recorded | None = None

    @property
    def name(self) -> str:
        """The model, with its estimator and errors."""
        parts = [
            self.estimator,
            *[f"{self.errors} errors"] * bool(self.evidence),
            *["surveys"] * bool(self.surveys),
        ]
        return f"{self.model.name} ({', '.join(parts)})"

    @property
    def title(self) -> str:
        """`name` in plain words. The estimator and the errors are left out where they are the usual ones."""
        parts = (
            self.model.title,
            "with surveys" * bool(self.surveys),
            _METHODS.get(self.estimator, ""),
            f"{self.errors} errors" * (self.errors != "common"),
        )
        return ", ".join(filter(None, parts))

    @property
    def params(self) -> pd.Series:
        """The estimates by name. This is a copy: to try other values, edit it and pass it as `at`."""
        values = pd.Series(dict(self.estimates), name="estimate")
        origin = Origin(self.model.spec(), self.estimator, self.options, self.fixed)
        values.attrs[ORIGIN] = Noted(plain(origin._asdict()), self)
        return values

    @property
    def loglik(self) -> float:
        """With every constant, and the first date drawn from the stationary law. NaN for a regression."""
        return self.evidence.value if self.evidence else math.nan

    @property
    def comparable(self) -> str:
        """Log-likelihoods may be ranked only where this text is the same."""
        return self.evidence.measure if self.evidence else ""

    @property
    def is_quasi(self) -> bool:
        """Whether `loglik` is a quasi-likelihood: it takes a square-root factor's shocks to be normal."""
        return bool(self.evidence and self.evidence.quasi)

    @property
    def converged(self) -> bool:
        """Whether the search reached a maximum. False if the values were given."""
        return bool(self.search and self.search.converged)

    @property
    def on_boundary(self) -> tuple[str, ...]:
        """The parameters that rest on an edge of their range."""
        return self.search.on_boundary if self.search else ()

    @property
    def optima(self) -> list[Found]:
        """The optima found, best first; empty if the parameters were given."""
        return self.search.optima if self.search else []

    @property
    def n_starts(self) -> int:
        """How many starting points the search tried."""
        return self.search.starts if self.search else 0

    @property
    def respects_domain(self) -> bool:
        """False if a square-root factor is clearly negative on more than a few dates."""
        return self.outside_domain <= OUTSIDE_ALLOWED

    @property
    def n_parameters(self) -> int:
        """The number of free parameters."""
        return len(self.estimates) - len(self.fixed)

    @property
    def n_dates(self) -> int:
        """The number of dates with at least one yield."""
        return int((~np.isnan(self.panel.yields)).any(axis=1).sum())

    @property
    def aic(self) -> float:
        """Akaike's information criterion; lower is better."""
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's information criterion, with dates as the observations; lower is better."""
        return math.log(self.n_dates) * self.n_parameters - 2 * self.loglik

    @cached_property
    def affine(self) -> AffineModel:
        """The model at the estimates, for pricing and simulation. Any lower bound is the last date's."""
        return model_on(self, self.panel.dates[-1])

    @cached_property
    def likelihood(self) -> Likelihood:
        """The log-likelihood as a function of the parameters; see `atsm.likelihood`."""
        if self.evidence is None:
            raise InputError(
                f"{self.name} has no likelihood, and so none of the tests and errors that need one."
            )
        return prepare(self.estimator, self.panel, self.model, self.errors, self.options, self.surveys)

    def _by_factor(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, self.panel.dates, [f"x_{i + 1}" for i in range(values.shape[1])])

    @property
    def states(self) -> pd.DataFrame:
        """The smoothed factors: their estimate given the whole sample."""
        return self._by_factor(self.factors.smoothed)

    @property
    def filtered_states(self) -> pd.DataFrame:
        """The factors' estimate given the yields up to each date."""
        return self._by_factor(self.factors.filtered)

    @property
    def fitted(self) -> pd.DataFrame:
        """Model yields at the smoothed factors."""
        yields = measure(model_on(self), self.panel.series).mean(self.factors.smoothed)
        return pd.DataFrame(yields, self.panel.dates, list(self.panel.labels))

    @property
    def residuals(self) -> pd.DataFrame:
        """Observed less fitted yields."""
        return self.panel.to_frame() - self.fitted

    @property
    def fitted_surveys(self) -> pd.DataFrame:
        """A row for each forecast that it saw: the `survey`, and the `model`'s at the smoothed factors."""
        if self.surveys is None:
            raise InputError(f"{self.name} was fitted without surveys.")
        seen, labels = self.surveys.on(self.panel.dates), np.array(self.surveys.labels)
        own = measure(model_on(self), self.surveys.series).mean(self.factors.smoothed)
        i, t = np.nonzero(~np.isnan(seen.T))
        return pd.DataFrame(
            {"date": self.panel.dates[t], "series": labels[i], "survey": seen[t, i], "model": own[t, i]}
        )

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        state = "given parameters" if not self.search else "converged" if self.converged else "NOT converged"
        data = " on simulated data" * self.panel.simulated
        outcome = f": loglik {self.loglik:.3f}, {state}" if self.evidence else ""
        return f"<Fit {self.name}{data}{', applied to other dates' * bool(self.source)}{outcome}>"


def model_on(
    estimate: Estimate, dates: pd.DatetimeIndex | pd.Timestamp | None = None, params: Params | None = None
) -> AffineModel:
    """The model at `params`, with a lower bound that changes set to that of each of `dates`, or of one.

    By default these are the estimate's own values and dates.
    """
    values = dict(estimate.estimates) if params is None else params
    model = estimate.model.build({p.name: values[p.name] for p in estimate.model.parameters})
    if not (isinstance(model, ShadowModel) and (bounds := estimate.options.get("bounds"))):
        return model
    wanted = estimate.panel.dates if dates is None else dates
    given = bounds_on(bounds, pd.DatetimeIndex(np.atleast_1d(wanted))).reshape(np.shape(wanted))
    return replace(model, lower_bound=model.lower_bound + given)


def declared(estimate: Estimate) -> dict[str, Parameter]:
    """Its parameters by name: the model's, and with a likelihood also the errors' and the estimator's own."""
    owner = estimate.likelihood if estimate.evidence else estimate.model
    return {parameter.name: parameter for parameter in owner.parameters}


@kept
def position(estimate: Estimate) -> Position:
    return Position(estimate.likelihood, dict(estimate.estimates))


def in_standard_form(estimate: Estimate, states: Array) -> Array:
    """The estimate's factors, as those of a `System`: there the square-root factors are coordinates."""
    _, matrix, shift = estimate.affine.standard_form()
    return shift + states @ np.transpose(matrix)


def can_move(estimate: Estimate) -> bool:
    """False for a saved fit of a Python class that was not passed to `load_fit`."""
    return not isinstance(estimate.model, StoredModel)


def can_test(estimate: Estimate) -> bool:
    """Whether it has a likelihood to take derivatives of, on the dates that gave the estimates."""
    return can_move(estimate) and estimate.evidence is not None and estimate.source is None


def require_model(estimate: Estimate) -> None:
    if not can_move(estimate):
        raise InputError(
            f"The model {estimate.model.name} is a Python class, which a saved fit does not hold; "
            "for new inference, pass it: atsm.load_fit(path, model=...)."
        )
