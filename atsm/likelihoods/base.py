"""What a likelihood is: that of one panel under one model and error model, as the optimiser sees it too."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
import pydantic

from atsm.data.panel import Clock, YieldPanel
from atsm.data.surveys import Surveys
from atsm.exceptions import InputError, ModelError
from atsm.likelihoods.system import Direction, Observed, System, SystemBuilder, SystemGradient, builder
from atsm.measurement.base import Linear, Measurement
from atsm.measurement.errors import SMALLEST_ERROR, ErrorModel, get_errors, survey_errors
from atsm.models.base import Model, Parameter, Params, complete
from atsm.models.coordinates import Coordinates
from atsm.numerics.arrays import Array, Indices
from atsm.numerics.differences import differences
from atsm.numerics.optimiser import Result, maximise
from atsm.support.files import Record

# Log-likelihoods closer than this are taken for one optimum: climbs end far nearer, and no test can tell.
SAME = 0.01


class Factors(NamedTuple):
    """The factors' means (T, n) and covariances (T, n, n), given the data so far and given all of it."""

    filtered: Array
    filtered_cov: Array
    smoothed: Array
    smoothed_cov: Array


class Options(pydantic.BaseModel):
    """A likelihood's settings.

    `dt` is the years between dates, if not to be taken from the dates; `clock` is as in `YieldPanel.steps`.
    """

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, defer_build=True)

    dt: float | None = pydantic.Field(default=None, gt=0, allow_inf_nan=False)
    clock: Clock | None = None

    def assumptions(self) -> dict[str, object]:
        """The options that change what is assumed of the data, and not just how it is computed."""
        return {"dt": self.dt, "clock": self.clock}


Settings = TypeVar("Settings", bound=Options)


@dataclass(frozen=True)
class Pilot:
    """The Kalman estimate that another likelihood starts from, and its error size for each maturity.

    `floored` searches for another, whose filter keeps the square-root factors from going negative.
    """

    params: Mapping[str, float]
    deviations: Array
    floored: Callable[[], list[dict[str, float]]] = list


class Likelihood(Generic[Settings]):
    """Prepared once, called many times. A subclass writes `contributions` and `factors`.

    It should also write `differentiate`; without it, gradients are central differences.
    """

    name: ClassVar[str]
    options_type: ClassVar[type[Options]] = Options
    # The optimiser stops when a step promises less than this many log-likelihood points.
    tolerance: float = 1e-8
    # Optima whose log-likelihoods are closer than this count as one.
    resolution: float = SAME
    # Whether `maximise` is the plain optimiser, which needs no rough climb before a fine one.
    climbs_plainly: ClassVar[bool] = False
    # Whether its constructor takes surveys.
    takes_surveys: ClassVar[bool] = False
    # Whether it has `information`, which standard errors and the LM test then use.
    has_information: ClassVar[bool] = False
    # Whether it takes a square-root factor's shocks to be normal, which makes it a quasi-likelihood.
    normal_shocks: ClassVar[bool] = False
    # Whether its factors are never outside their domain, so that a search need not look.
    keeps_domain: bool = False
    # The estimator that makes the same assumptions, but uses the factors' exact law.
    exact_twin: ClassVar[str | None] = None
    # The lags over which its scores are correlated even if the model is true.
    score_lags: ClassVar[int] = 0
    # Why no start led anywhere, if the likelihood knows.
    failure: str = ""

    def __init__(
        self,
        panel: YieldPanel,
        model: Model,
        errors: type[ErrorModel],
        options: Settings,
        surveys: Surveys | None = None,
    ) -> None:
        self.panel = panel = model.observed(panel)
        self.model, self.options, self.surveys = model, options, surveys
        # The yields, and after them the surveys: a column for each row of a system's measurement.
        self.observations = np.hstack([panel.yields, surveys.on(panel.dates)]) if surveys else panel.yields
        self.steps, index = np.unique(panel.steps(options.dt, options.clock), return_inverse=True)
        # The first date "steps" from the stationary law, which is the last entry of a system's moments.
        self.step_index = np.append(len(self.steps), index)
        self.errors = errors(panel.maturities[self.noisy_columns()])
        if len(self.errors.labels) < errors.fewest_maturities:
            raise InputError(
                f"{errors.name} errors need at least {errors.fewest_maturities} maturities with errors, "
                f"but there are {len(self.errors.labels)}."
            )
        observed = Observed(panel.series, surveys.series if surveys else (), survey_errors(surveys))
        self._builder = builder(
            self.builder_type(), model, self.errors, self.extra_parameters(), observed, self.steps
        )
        self.parameters, self.names = self._builder.parameters, self._builder.names
        self.n_factors, self.square_root = self._builder.n_factors, self._builder.square_root
        self.system = self._builder.build
        self._known = frozenset(self.names)
        self._defaults: list[tuple[str, Any]] = [(p.name, p.fixed) for p in self.parameters]

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __reduce__(self) -> tuple[object, ...]:
        """What was compiled cannot be pickled, so it is prepared again."""
        given = (self.panel, self.model, get_errors(self.errors.name), self.options)
        return type(self), (*given, self.surveys) if self.surveys else given

    def value(self, params: Params) -> float:
        """The log-likelihood. Raises `ModelError` where the model has no meaning."""
        return _finite(self.evaluate(self.system(self.vector(params))))

    def value_and_gradient(self, params: Params) -> tuple[float, dict[str, float]]:
        """The log-likelihood, and its derivative by each parameter."""
        value, gradient = self.gradient(self.vector(params))
        return _finite(value), dict(zip(self.names, gradient.tolist(), strict=True))

    def vector(self, params: Params) -> Array:
        """Named values in the order of `names`."""
        try:
            if type(params) is dict and params.keys() <= self._known:
                return np.array([float(params.get(name, default)) for name, default in self._defaults])
        except (TypeError, ValueError):
            pass
        owner = f"{self.model.name} with {self.errors.name} errors"
        return np.array(list(complete(self.parameters, params, owner).values()))

    def gradient(self, vector: Array) -> tuple[float, Array]:
        system = self.system(vector)
        if self.has_gradient:
            value, gradient = self.differentiate(system)
            return value, self._builder.pull_back(system, gradient)
        value, steps = self.evaluate(system), 1e-6 * np.maximum(np.abs(vector), 1e-3)
        return value, differences(self.attempt, vector, value, steps)

    def attempt(self, vector: Array) -> float:
        """The log-likelihood, or NaN where the model has no meaning."""
        try:
            return self.evaluate(self.system(vector))
        except ModelError:
            return math.nan

    @property
    def has_gradient(self) -> bool:
        return type(self).differentiate is not Likelihood.differentiate

    @property
    def is_quasi(self) -> bool:
        """Whether it is not the model's own likelihood, but that of normal shocks with the same moments."""
        return self.normal_shocks and bool(self.square_root.any())

    @property
    def comparable(self) -> str:
        """Log-likelihoods may be ranked against each other only where this text is the same."""
        if not self.surveys:
            return f"{self.measure} (data {self.panel.digest[:8]})"
        seen = self.surveys.digest_on(self.panel.dates)
        return f"{self.measure} and surveys (data {self.panel.digest[:8]}, surveys {seen[:8]})"

    def curve(self, system: System) -> Measurement:
        """The system's measurement of the panel's yields alone."""
        return Linear(system.measurement.matrix[: len(self.panel.labels)])

    # What a subclass supplies.

    @property
    def measure(self) -> str:
        """What the likelihood is a density of."""
        return "density of all yields"

    @classmethod
    def check(cls, model: Model, errors: type[ErrorModel], options: Settings) -> None:
        """Raise `InputError` for a combination that makes no sense, before any data is read."""

    @classmethod
    def pilot_errors(cls, errors: type[ErrorModel], options: Settings) -> str:
        """The error model of the Kalman fit that this estimator starts from."""
        return errors.name

    @classmethod
    def settle(cls, panel: YieldPanel, model: Model, options: Settings, pilot: Pilot) -> Settings:
        """The options with their defaults decided from the Kalman fit. A saved fit stores these."""
        return options

    @classmethod
    def absorb(
        cls, panel: YieldPanel, model: Model, options: Settings, params: dict[str, float]
    ) -> tuple[Settings, Params]:
        """For evaluating at given values, with no Kalman fit: the options, and the parameters that remain."""
        return options, params

    def builder_type(self) -> type[SystemBuilder]:
        return SystemBuilder

    def noisy_columns(self) -> Indices:
        """The panel's columns that the error model covers."""
        return np.arange(len(self.panel.maturities))

    def extra_parameters(self) -> Sequence[Parameter]:
        return ()

    def starts(self, pilot: Pilot) -> list[dict[str, float]]:
        """Starting points, given the Kalman estimate."""
        own = {p.name: p.draw(np.random.default_rng(0), 0.0) for p in self.extra_parameters()}
        own |= self.errors.matching(np.maximum(pilot.deviations[self.noisy_columns()], 1e-8))
        return [{name: {**own, **pilot.params}[name] for name in self.names}]

    def contributions(self, system: System) -> Array:
        """Each date's term of the log-likelihood."""
        raise NotImplementedError

    def evaluate(self, system: System) -> float:
        """The log-likelihood; -inf or NaN if the data are impossible."""
        return float(self.contributions(system).sum())

    def differentiate(self, system: System) -> tuple[float, SystemGradient]:
        raise NotImplementedError

    def factors(self, system: System) -> Factors:
        raise NotImplementedError

    def maximise(
        self,
        objective: Objective,
        start: Array,
        *,
        tolerance: float,
        rounds: int,
        rival: float,
        peaks: Sequence[float] = (),
    ) -> Result:
        """One climb, as in `optimiser.py`. A subclass has its own if there is more to respect than bounds."""
        return maximise(objective, start, tolerance=tolerance, rounds=rounds, rival=rival, peaks=peaks)

    def hessian(self, objective: Objective, point: Array, gradient: Array) -> Array:
        """For standard errors. A subclass has its own where the surface is rough or has walls."""
        return objective.hessian(point, gradient, central=True)

    def information(self, system: System, directions: Sequence[Direction]) -> tuple[Array, Array]:
        """Each date's score (dates, directions), and the information matrix summed over the dates."""
        raise NotImplementedError

    def too_many_exact(self, system: System) -> bool:
        """Whether more yields, or combinations of them, are without error than there are factors."""
        sizes = np.sqrt(system.noise if system.noise.ndim == 1 else np.abs(np.linalg.eigvalsh(system.noise)))
        exact = self.observations.shape[1] - int((sizes > 2 * SMALLEST_ERROR).sum())
        return exact > self.n_factors

    def is_unbounded(self, system: System) -> bool:
        """Whether the value here is set by where the search stops, since the density has no upper limit."""
        return self.too_many_exact(system)

    def around(self, params: Params) -> Self:
        """The same at `params`, and smooth near them, for derivatives by differences."""
        return self

    def innovations(self, system: System) -> Array | None:
        """The yields' standardised one-step forecast errors, if they are not the Kalman filter's."""
        return None

    def unidentified(self, system: System) -> dict[str, str]:
        """Parameters that the data cannot tell, whatever the curvature says, each with a warning."""
        return {}

    def doubts(self, system: System) -> list[str]:
        """Warnings about these values on these dates."""
        return []

    def details(self, system: System) -> Record:
        """Facts to store with a fit, in JSON's types."""
        return {}

    def cautions(self, system: System) -> list[str]:
        """What the user should know about a fit at this point."""
        return []


class Objective:
    """The log-likelihood at a point of `coordinates`: NaN where the model has no meaning."""

    def __init__(self, likelihood: Likelihood, coordinates: Coordinates) -> None:
        self.likelihood, self.coordinates = likelihood, coordinates
        self.lower, self.upper = coordinates.lower, coordinates.upper
        self._last: tuple[tuple[bytes, bytes, bool], Array] | None = None

    def value(self, point: Array) -> float:
        return self.likelihood.attempt(self.coordinates.vector(point))

    def value_and_gradient(self, point: Array) -> tuple[float, Array]:
        if not self.likelihood.has_gradient:
            if not math.isfinite(value := self.value(point)):
                return math.nan, np.full(len(point), np.nan)
            return value, differences(self.value, point, value, 1e-5, self.lower, self.upper)
        program = self.coordinates.program
        vector, memory = program.forward(point)
        try:
            value, gradient = self.likelihood.gradient(vector)
        except ModelError:
            return math.nan, np.full(len(point), np.nan)
        return value, program.backward(memory, gradient)

    def hessian(self, point: Array, gradient: Array, *, central: bool = False) -> Array:
        """By differences of the gradient. One climb often starts where another ended, so the last is kept."""
        key = (point.tobytes(), gradient.tobytes(), central)
        if self._last is None or self._last[0] != key:
            self._last = key, self._hessian(point, gradient, central)
        return self._last[1].copy()

    def _hessian(self, point: Array, gradient: Array, central: bool) -> Array:
        step = (1e-5 if central else 1e-6) if self.likelihood.has_gradient else 1e-4
        rows = differences(
            lambda z: self.value_and_gradient(z)[1],
            point,
            gradient,
            step,
            self.lower,
            self.upper,
            central=central,
        )
        return 0.5 * (rows + rows.T)


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise ModelError(
            "The data have no density at these parameters: more yields are exact than the factors can "
            "match, or a factor implied by the yields is outside its domain."
        )
    return value
