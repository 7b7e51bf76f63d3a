"""`sml`: the exact likelihood by importance sampling (Brandt and He 2002), with weights that do not degenerate."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
import pydantic

from atsm.estimators.base import Factors, Likelihood, Options
from atsm.estimators.coordinates import Coordinates, Objective
from atsm.estimators.kalman import Kalman
from atsm.estimators.optimiser import Result, definite, maximise
from atsm.estimators.sml_climb import climb, wide_hessian
from atsm.estimators.sml_sampling import POOL, Run, Sampler
from atsm.estimators.system import System, SystemGradient
from atsm.filters.particles import smoothing_weights
from atsm.models.base import Model
from atsm.models.errors import ErrorModel
from atsm.panel import Array, YieldPanel

# The Monte Carlo error is the spread of the log-likelihood over this many sets of random numbers.
_REPLICATES = 20
# `auto` keeps whole paths while their effective sample size is this share of the draws.
_HEALTHY = 0.5
_FEW_DRAWS = 64
# The climb ends when a step promises less than this, which is well within any Monte Carlo error.
_ENOUGH = 1e-3


class SimulationOptions(Options):
    """`method` is Brandt and He's whole `paths`, pooled `particles`, or `auto`: paths where they are healthy."""

    draws: int = pydantic.Field(default=500, ge=POOL, le=1_000_000)
    seed: int = pydantic.Field(default=0, ge=0)
    method: Literal["auto", "paths", "particles"] = "auto"


class SimulatedML(Likelihood):
    name = "sml"
    options_type: ClassVar[type[Options]] = SimulationOptions

    def __init__(self, panel: YieldPanel, model: Model, errors: type[ErrorModel], options: Any) -> None:
        super().__init__(panel, model, errors, options)
        self._kalman = Kalman(panel, model, errors, options)
        self._gaussian = not self.square_root.any()
        self._draws = options.draws - options.draws % POOL
        vars(self)["tolerance"] = Kalman.tolerance if self._gaussian else _ENOUGH

    def _random(self, replicate: int) -> Array:
        shape = (len(self.step_index), self.n_factors, self._draws // 2)
        return np.random.default_rng([self.options.seed, replicate]).standard_normal(shape)

    @cached_property
    def _normals(self) -> Array:
        """The common random numbers: the same for all parameter values."""
        return self._random(0)

    def _run(self, sampler: Sampler, *, keep: bool = False) -> Run:
        method = self.options.method
        if method == "paths" or (method == "auto" and sampler.skewness < 1 / _HEALTHY - 1):
            run = sampler.run("paths", self._normals, keep=keep)
            if run.final_ess > (_HEALTHY * self._draws if method == "auto" else 0):
                return run
        return sampler.run("particles", self._normals, keep=keep)

    def contributions(self, system: System) -> Array:
        if self._gaussian:
            return self._kalman.contributions(system)
        return self._run(Sampler(self._kalman, system)).terms

    def evaluate(self, system: System) -> float:
        return self._kalman.evaluate(system) if self._gaussian else super().evaluate(system)

    @property
    def has_gradient(self) -> bool:
        return self._gaussian

    def differentiate(self, system: System) -> tuple[float, SystemGradient]:
        return self._kalman.differentiate(system)

    def _variant(self, coordinates: Coordinates, method: str, draws: int) -> Objective:
        options = self.options.model_copy(update={"method": method, "draws": draws})
        return Objective(SimulatedML(self.panel, self.model, type(self.errors), options), coordinates)

    def _pinned(self, coordinates: Coordinates, point: Array) -> Objective:
        """The likelihood with the method that it has at `point`, so that no difference spans a switch."""
        method = self._run(Sampler(self._kalman, self.system(coordinates.vector(point)))).method
        return self._variant(coordinates, method, self._draws)

    def _quasi_curvature(self, coordinates: Coordinates, point: Array) -> Array:
        quasi = Objective(self._kalman, coordinates)
        return definite(quasi.hessian(point, quasi.value_and_gradient(point)[1]))

    def maximiser(self, objective: Objective, start: Array, **settings: Any) -> Result:
        """Most of the way with few draws, and the rest with all."""
        if self._gaussian or not len(start):
            return maximise(objective, start, **settings)
        coordinates = objective.coordinates
        with np.errstate(all="ignore"):
            curvature = self._quasi_curvature(coordinates, start)
            rough = self._variant(coordinates, "particles", min(self._draws, _FEW_DRAWS))
            result = climb(rough, start, curvature, 10 * _ENOUGH)
            if not math.isfinite(result.value):
                return result
            result = climb(self._pinned(coordinates, result.point), result.point, curvature, _ENOUGH)
            return replace(result, value=objective.value(result.point))

    def hessian(self, objective: Objective, point: Array, gradient: Array) -> Array:
        if self._gaussian:
            return objective.hessian(point, gradient, central=True)
        coordinates = objective.coordinates
        return wide_hessian(
            self._pinned(coordinates, point), point, self._quasi_curvature(coordinates, point)
        )

    def factors(self, system: System) -> Factors:
        if self._gaussian:
            return self._kalman.factors(system)
        sampler = Sampler(self._kalman, system)
        _, _, trail, pooled = self._run(sampler, keep=True)
        x = trail.x[:, np.argsort(sampler.order)]
        return Factors(*_moments(x, trail.weights), *_moments(x, smoothing_weights(trail, pooled)))

    def details(self, system: System) -> dict[str, Any]:
        if self._gaussian:
            return {"method": "exact", "mc_error": 0.0, "ess": float(self.options.draws)}
        sampler = Sampler(self._kalman, system)
        run = self._run(sampler, keep=True)
        values = [sampler.run(run.method, self._random(k)).terms.sum() for k in range(1, _REPLICATES)]
        variance = float(np.var([run.terms.sum(), *values], ddof=1))
        sizes = 1 / (smoothing_weights(run.trail, run.pooled) ** 2).sum(axis=1)
        return {
            "method": run.method,
            "mc_error": math.hypot(variance**0.5, variance / 2),
            "ess": float(np.median(sizes)),
        }


def _moments(x: Array, weights: Array) -> tuple[Array, Array]:
    mean = np.einsum("til,tl->ti", x, weights)
    gap = x - mean[:, :, None]
    return mean, (gap * weights[:, None]) @ gap.mT
