"""`continuous` and `continuous-ito`: the likelihood of yields observed in continuous time.

With dY = (d + Z x) dt + noise of intensity R, and m the filtered d + Z x, the log-likelihood is

    integral of  m' R^-1 y - m' R^-1 m / 2 - tr(R^-1 Z P Z') / 2

on yields y interpolated between the dates. The last term, with P the filter's covariance, is
Balakrishnan's correction for a record that is smooth; the Ito form goes without it.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
import pydantic

from atsm.data.panel import YieldPanel
from atsm.exceptions import InputError
from atsm.likelihoods.base import Factors, Likelihood, Objective, Options, Pilot
from atsm.likelihoods.continuous._kalman_bucy import KalmanBucy
from atsm.likelihoods.continuous._record import Record
from atsm.likelihoods.continuous._zakai import Trail, Zakai
from atsm.likelihoods.system import System, SystemGradient
from atsm.measurement.errors import ERROR_MODELS, Common, ErrorModel
from atsm.models.base import Model, Parameter, Params, complete
from atsm.numerics.arrays import Array
from atsm.numerics.differences import differences
from atsm.numerics.optimiser import Result, definite, maximise

# A noise level that is not given outright is at least 0.1 basis points: a Kalman fit may leave one at zero.
_QUIETEST = 1e-5
# A fit warns if a grid twice as fine moves the log-likelihood by more than this.
_GRID_ERROR = 1.0
# A climb on the grid ends at this gain, a hundredth of a standard error away: less than the grid can tell.
_GRID_TOLERANCE = 1e-4
# A first climb, with one time step for each date, is dropped after this many gradients for each parameter.
_COARSE_GRADIENTS = 6
# A Hessian that only guides the steps holds for this many standard errors.
_SAME_CURVATURE = 1.0
# The step in coordinates of a gradient's differences, and the most numbers that their runs may share.
_STEP, _LONGEST_TRAIL = 1e-5, 2**23

_Noise = Annotated[float, pydantic.Field(ge=1e-7, lt=0.1)]


class ContinuousOptions(Options):
    """`noise` is the error of one date's yield, or one for each maturity. The rest set the Zakai solver."""

    noise: tuple[_Noise, ...] | None = pydantic.Field(default=None, min_length=1)
    zakai: bool | None = None
    nodes: int = pydantic.Field(default=25, ge=15, le=2000)
    substeps: int = pydantic.Field(default=4, ge=1, le=1000)

    @pydantic.field_validator("noise", mode="before")
    @classmethod
    def _listed(cls, given: object) -> object:
        if isinstance(given, str):
            return given.split(",")
        return given if given is None or np.iterable(given) else [given]


def _held(errors: type[ErrorModel], values: Params) -> type[ErrorModel]:
    """The error model with its parameters fixed, since this likelihood cannot estimate them."""

    def parameters(self: ErrorModel) -> Sequence[Parameter]:
        return [replace(p, fixed=values[p.name]) for p in errors(self.maturities).parameters]

    return type(errors.__name__, (errors,), {"parameters": property(parameters)})


class _Centred(Objective):
    """Without the data's own term, which at 0.1 bp is near 1e10 and would drown small gains in rounding.

    Once it has given its allowance of gradients it gives NaN, which ends a climb.
    """

    def __init__(
        self, objective: Objective, on_grid: bool, allowance: float = math.inf, substeps: int = 0
    ) -> None:
        likelihood = copy(objective.likelihood)
        assert isinstance(likelihood, Continuous)
        likelihood._squares, likelihood._on_grid = np.zeros_like(likelihood._squares), on_grid
        if substeps:
            likelihood.options = likelihood.options.model_copy(update={"substeps": substeps})
        super().__init__(likelihood, objective.coordinates)
        self._own, self.gradients_left = likelihood, allowance + 1

    def value(self, point: Array) -> float:
        return super().value(point) if self.gradients_left >= 0 else math.nan

    def value_and_gradient(self, point: Array) -> tuple[float, Array]:
        self.gradients_left -= 1
        if self.gradients_left < 0:
            return math.nan, np.full(len(point), np.nan)
        own = self._own
        if not own._on_grid:
            return super().value_and_gradient(point)
        dates, nodes = len(own.step_index), own.options.nodes
        steps = min(own.options.substeps, _LONGEST_TRAIL // (3 * dates * nodes))
        own._trail = Trail(np.zeros((dates, 3 * steps, nodes)))
        value, gradient = self.value(point), np.full(len(point), np.nan)
        if math.isfinite(value):
            own._trail = own._trail._replace(recorded=True)
            gradient = differences(self.value, point, value, _STEP, self.lower, self.upper)
        own._trail = None
        return value, gradient


class _Guide:
    """The Gaussian approximation's Hessian. Its gradient is exact, so that is cheaper than the grid's."""

    def __init__(self, objective: Objective) -> None:
        self._near = _Centred(objective, on_grid=False)
        self._last: tuple[Array, Array] | None = None

    def __call__(self, point: Array) -> Array:
        if self._last is not None:
            move, hessian = point - self._last[0], self._last[1]
            if move @ definite(hessian) @ move < _SAME_CURVATURE**2:
                return hessian
        self._last = point, self._near.hessian(point, self._near.value_and_gradient(point)[1])
        return self._last[1]


class Continuous(Likelihood[ContinuousOptions]):
    name = "continuous"
    options_type: ClassVar[type[Options]] = ContinuousOptions
    tolerance: float = 1e-6
    # Interpolation puts each yield's noise in two intervals.
    score_lags: ClassVar[int] = 4
    trace_weight: ClassVar[float] = 1.0
    # The gradients that a climb may take, for each free parameter.
    patience = 100.0

    def __init__(
        self, panel: YieldPanel, model: Model, errors: type[ErrorModel], options: ContinuousOptions
    ) -> None:
        if options.noise and len(options.noise) not in (1, len(panel.labels)):
            raise InputError(
                f"noise has {len(options.noise)} values, but the panel {len(panel.labels)} maturities."
            )
        self.check(model, errors, options)
        self._sizes: dict[str, float] = {}
        if options.noise and len(panel.labels) >= errors.fewest_maturities:
            sizes = errors(panel.maturities).matching(np.broadcast_to(options.noise, len(panel.labels)))
            self._sizes = {name: float(f"{size:.14g}") for name, size in sizes.items()}
        super().__init__(panel, model, _held(errors, self._sizes) if self._sizes else errors, options)
        self._record = Record(panel, self.steps[self.step_index[1:]])
        if not self._record.exposure.any():
            raise InputError(f"{self.name} needs a maturity that has yields on two successive dates.")
        # Half the integral of y' R^-1 y, by interval and maturity, but for the error variances.
        self._squares = self._record.squares(self._record.ends)
        by_default = self.n_factors == 1 and bool(self.square_root.any())
        self._on_grid = by_default if options.zakai is None else options.zakai
        self.tolerance = _GRID_TOLERANCE if self._on_grid else self.tolerance
        self.keeps_domain = self._on_grid
        self._trail: Trail | None = None
        self._checked: tuple[System, float] | None = None

    @classmethod
    def check(cls, model: Model, errors: type[ErrorModel], options: ContinuousOptions) -> None:
        if not errors.diagonal:
            others = ", ".join(name for name, kind in ERROR_MODELS.items() if kind.diagonal)
            raise InputError(f"{cls.name} takes independent noise, not {errors.name} errors; use {others}.")
        if errors is Common and len(set(options.noise or ())) > 1:
            raise InputError(
                "The noise differs by maturity, but the errors are common; use per-maturity errors."
            )
        if options.zakai and model.n_factors > 1:
            raise InputError(f"The Zakai solver takes one factor, but {model.name} has {model.n_factors}.")

    @classmethod
    def settle(
        cls, panel: YieldPanel, model: Model, options: ContinuousOptions, pilot: Pilot
    ) -> ContinuousOptions:
        return _with_noise(options, pilot.deviations)

    @classmethod
    def absorb(
        cls, panel: YieldPanel, model: Model, options: ContinuousOptions, params: dict[str, float]
    ) -> tuple[ContinuousOptions, Params]:
        """Error sizes among the parameters give the noise, unless the option does."""
        own = {parameter.name for parameter in model.parameters}
        for errors in (kind(panel.maturities) for kind in ERROR_MODELS.values() if kind.diagonal):
            if sizes := {p.name: params[p.name] for p in errors.parameters if p.name in params.keys() - own}:
                variances = errors.noise(complete(errors.parameters, sizes, f"{errors.name} errors"))
                rest = {name: value for name, value in params.items() if name not in sizes}
                return _with_noise(options, np.sqrt(variances)), rest
        if not options.noise:
            raise InputError(
                f"{cls.name} needs a noise level: give the noise option, or h among the parameters."
            )
        return options, params

    def vector(self, params: Params) -> Array:
        """The noise option overrides the error sizes of parameters written for `kalman`."""
        return super().vector({name: value for name, value in params.items() if name not in self._sizes})

    @property
    def measure(self) -> str:
        """Each noise level has a noise-only measure of its own."""
        if not self.options.noise:
            return f"{self.name} likelihood ratio against noise of any size"
        noise = 1e4 * np.sqrt(self.errors.noise(self._sizes))
        level = " to ".join(dict.fromkeys(f"{h:.4g}" for h in (noise.min(), noise.max())))
        digest = zlib.crc32(" ".join(f"{h:.9g}" for h in noise).encode())
        return f"{self.name} likelihood ratio against noise of {level} bp [{digest:08x}]"

    @property
    def is_quasi(self) -> bool:
        return bool(self.square_root.any()) and not self._on_grid

    def _run(self, system: System, refinement: int = 1) -> KalmanBucy | Zakai:
        if not self._on_grid:
            return KalmanBucy(self._record, system, self.trace_weight)
        nodes, steps = refinement * (self.options.nodes - 1) + 1, refinement * self.options.substeps
        return Zakai(self._record, system, self.trace_weight, nodes, steps, self._trail)

    def contributions(self, system: System) -> Array:
        return self._run(system).contributions() + np.append(0.0, self._squares @ (1 / system.noise))

    def _constant(self, system: System) -> Array:
        return self._squares.sum(axis=0) / system.noise

    def evaluate(self, system: System) -> float:
        return self._run(system).value() + float(self._constant(system).sum())

    @property
    def has_gradient(self) -> bool:
        return not self._on_grid

    def differentiate(self, system: System) -> tuple[float, SystemGradient]:
        value, gradient = KalmanBucy(self._record, system, self.trace_weight).differentiate()
        assert gradient.noise is not None
        constant = self._constant(system)
        return value + float(constant.sum()), gradient._replace(
            noise=gradient.noise - constant / system.noise
        )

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
        for name, size in self._sizes.items():
            if not math.isclose(objective.coordinates.fixed.get(name, math.nan), size, abs_tol=1e-12):
                raise InputError(f"{self.name} cannot estimate or fix {name}; set the noise option instead.")
        guide, centred = _Guide(objective), _Centred(objective, self._on_grid, self.patience * len(start))
        if self._on_grid and self.patience:
            coarse = _Centred(objective, True, _COARSE_GRADIENTS * len(start), substeps=1)
            found = maximise(coarse, start, tolerance=tolerance, rounds=1, guide=guide)
            if coarse.gradients_left >= 0 and centred.value(found.point) > centred.value(start):
                start = found.point
        result = maximise(
            centred, start, tolerance=tolerance, rounds=rounds, guide=guide if self._on_grid else None
        )
        if centred.gradients_left < 0:
            # The search would call again to continue; a climb this long has no end.
            self.patience = 0.0
        converged = result.converged and centred.gradients_left >= 0
        return Result(result.point, objective.value(result.point), converged)

    def hessian(self, objective: Objective, point: Array, gradient: Array) -> Array:
        centred = _Centred(objective, self._on_grid)
        return centred.hessian(point, centred.value_and_gradient(point)[1], central=True)

    def factors(self, system: System) -> Factors:
        return self._run(system).factors()

    def _grid_error(self, system: System) -> float:
        if self._checked is None or self._checked[0] is not system:
            self._checked = system, abs(self._run(system, 2).value() - self._run(system).value())
        return self._checked[1]

    def details(self, system: System) -> dict[str, object]:
        noise = dict(zip(self.panel.labels, np.sqrt(system.noise).tolist(), strict=True))
        if self._on_grid:
            return {"noise": noise, "filter": "zakai", "grid_error": self._grid_error(system)}
        return {"noise": noise, "filter": "frozen-variance" if self.square_root.any() else "kalman-bucy"}

    def cautions(self, system: System) -> list[str]:
        texts = []
        if self._record.isolated:
            texts.append(
                "Yields with a gap on both sides cannot be interpolated, which leaves "
                f"{self._record.isolated} out of this likelihood. The other estimators use them."
            )
        quiet = np.isclose(np.sqrt(system.noise), _QUIETEST, rtol=1e-9, atol=0)
        if quiet.any() and not quiet.all():
            texts.append(
                f"The noise of {', '.join(np.array(self.panel.labels)[quiet])} is 0.1 bp, the least that is "
                "taken from a Kalman fit. Such yields dominate this likelihood; consider common errors."
            )
        if self._on_grid and not (error := self._grid_error(system)) < _GRID_ERROR:
            texts.append(
                f"A grid twice as fine moves the log-likelihood by {error:.3g}: raise nodes and substeps."
            )
        return texts


class ContinuousIto(Continuous):
    """Only the yields' convexity restrains volatility here, so there may be no maximum."""

    name = "continuous-ito"
    trace_weight: ClassVar[float] = 0.0
    patience = 30.0

    def cautions(self, system: System) -> list[str]:
        return [
            *super().cautions(system),
            "On interpolated yields the Ito form overstates volatilities, with several factors often without "
            "limit. It is offered for comparison.",
        ]


def _with_noise(options: ContinuousOptions, deviations: Array) -> ContinuousOptions:
    if options.noise:
        return options
    noise = np.maximum(deviations, _QUIETEST).tolist()
    return options.model_copy(update={"noise": tuple(noise[:1] if len(set(noise)) == 1 else noise)})
