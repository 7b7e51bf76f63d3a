"""`sml`: the exact likelihood by importance sampling (Brandt and He 2002), pooled where that degenerates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple

import numpy as np
import pydantic

from atsm.data.panel import YieldPanel
from atsm.likelihoods.base import SAME, Factors, Likelihood, Objective, Options, Pilot
from atsm.likelihoods.domain import outside_share
from atsm.likelihoods.kalman.likelihood import Kalman, KalmanOptions
from atsm.likelihoods.sml._ascent import ascend, information, promised_gain
from atsm.likelihoods.sml._climb import ENOUGH, climb, follow, lifted, relabelled, wide_hessian
from atsm.likelihoods.sml._factors import effective_sizes, estimate_factors, smoothing_weights
from atsm.likelihoods.sml._sampling import POOL, Run, Sampler
from atsm.likelihoods.sml._score import Scored
from atsm.likelihoods.system import System, SystemGradient
from atsm.measurement.errors import ErrorModel
from atsm.models.base import Model
from atsm.models.coordinates import Coordinates
from atsm.numerics.arrays import Array
from atsm.numerics.optimiser import Result, definite, maximise
from atsm.support.files import Record

# The Monte Carlo error is the spread of the log-likelihood over this many sets of random numbers.
# A rough idea of it, which says how far to climb, takes fewer.
_REPLICATES, _FEW_REPLICATES = 24, 8
# Draws and sets that are tried first, and the spread below which it shrinks as the root of the draws.
# A larger one comes from rare weights, which few draws miss.
_SMALLER_RUNS = ((32, 48, 0.25), (128, 24, 0.5))
# A rough idea is enough of an error below this, a quarter of what tells two optima apart.
_TINY = SAME / 4
# A last gain is negligible below this share of the Monte Carlo error.
_NEGLIGIBLE = 0.1
# `auto` keeps whole paths while their effective sample size is this share of the draws.
_HEALTHY = 0.5
# The first part of a climb uses few draws, and ends the climb if it falls this far short of a rival optimum.
_FEW_DRAWS, _WITHIN_REACH = 64, 20
# A Kalman likelihood within this many points of the simulated one has much the same shape.
_CLOSE = 10
# The gradient from few draws is followed to this gain, since it learns a ridge's curvature late. Its noise
# alone can promise the second.
_FAINT, _ROUGH_NOISE = ENOUGH / 2, 0.25
# Climbs to one optimum end within the Monte Carlo error of each other, which is often this large.
# A larger error is no reason to stop sooner: small gains then still lead along ridges.
_RESOLUTION = 0.1
# From this many factors on, or with coupled ones, ridges are the rule, and differences confirm the top.
_RIDGED = 3
# Nor is the gradient trusted if, from the top with few draws, it needs more steps than this with all.
_DIRECT = 2


class SimulationOptions(Options):
    """`method` is Brandt and He's whole `paths`, pooled `particles`, or `auto`: paths while healthy."""

    draws: int = pydantic.Field(default=500, ge=POOL, le=100_000)
    seed: int = pydantic.Field(default=0, ge=0)
    method: Literal["auto", "paths", "particles"] = "auto"


class _Precision(NamedTuple):
    """The Monte Carlo error up to `_RESOLUTION`, a gain small beside it, and whether few draws suffice."""

    error: float
    enough: float
    few_suffice: bool


class SimulatedML(Likelihood[SimulationOptions]):
    """In a Gaussian model every weight is one, so there everything is the Kalman filter's."""

    name = "sml"
    options_type: ClassVar[type[Options]] = SimulationOptions
    keeps_domain = True

    def __init__(
        self, panel: YieldPanel, model: Model, errors: type[ErrorModel], options: SimulationOptions
    ) -> None:
        super().__init__(panel, model, errors, options)
        self._kalman = Kalman(panel, model, errors, KalmanOptions(dt=options.dt, clock=options.clock))
        self._gaussian = not self.square_root.any()
        self._draws = options.draws - options.draws % POOL
        self._few = min(self._draws, _FEW_DRAWS)
        self._last: tuple[Sampler, Run, Array] | None = None
        self._described: tuple[System, Record] | None = None
        self.tolerance, self.resolution = (
            (Kalman.tolerance, SAME) if self._gaussian else (ENOUGH, _RESOLUTION)
        )

    def _random(self, replicate: int, draws: int) -> Array:
        shape = (len(self.step_index), self.n_factors, draws // 2)
        return np.random.default_rng([self.options.seed, replicate]).standard_normal(shape)

    @cached_property
    def _normals(self) -> Array:
        """The common random numbers: the same for all parameter values."""
        return self._random(0, self._draws)

    def _run(self, sampler: Sampler, normals: Array, *, keep: bool = False) -> Run:
        method = self.options.method
        if method == "paths" or (method == "auto" and math.exp(-sampler.skewness) > _HEALTHY):
            run = sampler.run("paths", normals, keep=keep)
            needed = _HEALTHY * self._draws if method == "auto" else 0
            if np.isfinite(run.terms).all() and effective_sizes(run.trail.weights)[-1] > needed:
                return run
        return sampler.run("particles", normals, keep=keep)

    def contributions(self, system: System) -> Array:
        if self._gaussian:
            return self._kalman.contributions(system)
        try:
            with np.errstate(all="ignore"):
                return self._run(Sampler(self._kalman, system), self._normals).terms
        except np.linalg.LinAlgError:
            return np.full(len(self.step_index), np.nan)

    def evaluate(self, system: System) -> float:
        return self._kalman.evaluate(system) if self._gaussian else super().evaluate(system)

    @property
    def has_gradient(self) -> bool:
        return self._gaussian

    def differentiate(self, system: System) -> tuple[float, SystemGradient]:
        return self._kalman.differentiate(system)

    def factors(self, system: System) -> Factors:
        if self._gaussian:
            return self._kalman.factors(system)
        return estimate_factors(*self._kept(system), self._normals)

    def _kept(self, system: System) -> tuple[Sampler, Run, Array]:
        """A run with all its draws, and their smoothing weights. The last serves factors and details."""
        if self._last is None or not np.array_equal(self._last[0].system.vector, system.vector):
            sampler = Sampler(self._kalman, system)
            run = self._run(sampler, self._normals, keep=True)
            self._last = sampler, run, smoothing_weights(run)
        return self._last

    def details(self, system: System) -> Record:
        if self._gaussian:
            draws = float(self.options.draws)
            return {"method": "exact", "density": "exact", "mc_error": 0.0, "ess": draws, "lowest_ess": draws}
        if self._described is None or self._described[0] is not system:
            self._described = (system, self._describe(*self._kept(system)))
            self._last = None
        return self._described[1]

    def _describe(self, sampler: Sampler, run: Run, smoothing: Array) -> Record:
        spread = self._spread(sampler, run)
        sizes = effective_sizes(smoothing)
        return {
            "method": run.method,
            "density": "exact" if sampler.exact else "approximate",
            # The logarithm of an unbiased estimate is also too low, by half its variance.
            "mc_error": math.hypot(spread, spread**2 / 2),
            "ess": float(np.median(sizes)),
            "lowest_ess": float(sizes.min()),
        }

    def _spread(self, sampler: Sampler, run: Run) -> float:
        """The log-likelihood's standard deviation, from fewer draws where that can be scaled to all."""
        for draws, replicates, scalable in _SMALLER_RUNS if run.method == "particles" else ():
            if draws >= self._draws:
                break
            values, scale = (
                self._values(sampler, draws, range(_FEW_REPLICATES)),
                math.sqrt(draws / self._draws),
            )
            if _TINY / scale < np.std(values, ddof=1) < scalable:
                values += self._values(sampler, draws, range(_FEW_REPLICATES, replicates))
            if (spread := float(np.std(values, ddof=1))) < scalable:
                return spread * scale
        others = [self._run(sampler, self._random(k, self._draws)) for k in range(1, _REPLICATES)]
        return float(np.std([each.terms.sum() for each in (run, *others)], ddof=1))

    def _values(self, sampler: Sampler, draws: int, replicates: range) -> list[float]:
        """The `particles` log-likelihood under other random numbers."""
        return [sampler.run("particles", self._random(1 + k, draws)).terms.sum() for k in replicates]

    def cautions(self, system: System) -> list[str]:
        details, notes = self.details(system), []
        if self.options.method == "paths" and details["method"] == "particles":
            notes.append("No whole path stayed positive, so the likelihood is that of the particles method.")
        elif details["method"] == "paths" and details["ess"] < min(10, _HEALTHY * self._draws):
            notes.append(
                f"The whole paths' weights have degenerated to an effective sample of {details['ess']:.1f}, "
                "so the log-likelihood may be too low by more than its error; use the particles method."
            )
        if details["mc_error"] > 1:
            notes.append(
                f"The log-likelihood has a Monte Carlo error of {details['mc_error']:.2g}; use more draws."
            )
        return notes

    def starts(self, pilot: Pilot) -> list[dict[str, float]]:
        """A Kalman fit that profits from negative factors can be far from here; one with a floor is near."""
        (own,) = super().starts(pilot)
        if not outside_share(self, self._kalman.factors(self.system(self.vector(own)))):
            return [own]
        return [*pilot.floored(), own]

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
        """Most of the way with few draws, and the rest with all, unless a rival is out of reach."""
        if self._gaussian or not len(start):
            return maximise(objective, start, tolerance=tolerance, rounds=rounds, rival=rival, peaks=peaks)
        with np.errstate(all="ignore"):
            rough = Scored(self._kalman, objective.coordinates, self._random(0, self._few))
            result = self._climb(objective, rough, lifted(rough, start), rival)
            if not math.isfinite(result.value):
                return result
            point = relabelled(objective, result.point)
            run = self._kept(self.system(objective.coordinates.vector(point)))[1]
            return Result(point, float(run.terms.sum()), result.converged)

    def _climb(self, objective: Objective, rough: Scored, point: Array, rival: float) -> Result:
        if not math.isfinite(rough.value(point)):
            return Result(point, -math.inf, False)
        coordinates, whole_paths = objective.coordinates, self.options.method == "paths"
        quasi = Objective(self._kalman, coordinates)
        close = abs(rough.value(point) - quasi.value(point)) < _CLOSE
        precision = self._precision(rough, point) if close and not whole_paths else None
        if close and (precision is None or precision.few_suffice):
            result = follow(self._pinned(coordinates, point) if whole_paths else rough, quasi, point)
            if result.converged:
                return result
            point = result.point
        result, curvature = self._rough_top(rough, point)
        if result.value < rival - _WITHIN_REACH:
            return result
        point = relabelled(objective, result.point, curvature)
        if whole_paths:
            return climb(self._pinned(coordinates, point), point, curvature)
        return self._finish(rough, point, curvature, precision or self._precision(rough, point))

    def _rough_top(self, rough: Scored, start: Array) -> tuple[Result, Array]:
        """The top with few draws, and the curvature there. Differences go on if the gradient is too noisy."""
        curvature = information(rough, start)
        found = ascend(rough, start, curvature, _FAINT)
        if (point := lifted(rough, found.point)) is not found.point:
            curvature = information(rough, point)
            found = ascend(rough, point, curvature, _FAINT)
        if found.promised < _ROUGH_NOISE:
            return Result(found.point, found.value, True), curvature
        curvature = information(rough, found.point)
        return climb(rough, found.point, curvature), curvature

    def _finish(self, rough: Scored, point: Array, curvature: Array, precision: _Precision) -> Result:
        """On the gradient from all draws; then by differences, unless that gradient has proved precise.

        What it promises at the top with few draws is the loss from their noise. Its own is that, scaled down.
        """
        fine = Scored(self._kalman, rough.coordinates, self._normals)
        before, loss = fine.value(point), promised_gain(fine, point, curvature) * self._few / self._draws
        found = ascend(fine, point, curvature, _FAINT)
        direct = (
            found.steps <= _DIRECT and found.promised < _FAINT and found.value > before - precision.enough
        )
        ridged = self.n_factors >= _RIDGED or not fine.run(found.point)[0].exact
        if direct and loss < SAME and not ridged:
            return Result(found.point, found.value, True)
        point = found.point if found.value > before else point
        finest = rough if precision.few_suffice else self._pinned(rough.coordinates, point)
        return climb(finest, point, information(rough, point))

    def _precision(self, rough: Scored, point: Array) -> _Precision:
        spread = float(np.std(self._values(rough.run(point)[0], self._few, range(_FEW_REPLICATES)), ddof=1))
        error = min(_RESOLUTION, spread * math.sqrt(self._few / self._draws))
        enough = max(ENOUGH, _NEGLIGIBLE * error)
        # That is what the top would lose if the error changed by its own size over each standard error.
        return _Precision(error, enough, len(point) * spread**2 / 2 < enough)

    def hessian(self, objective: Objective, point: Array, gradient: Array) -> Array:
        if self._gaussian:
            return objective.hessian(point, gradient, central=True)
        guess = self._quasi_curvature(objective.coordinates, point)
        return wide_hessian(self._pinned(objective.coordinates, point), point, guess)

    def _quasi_curvature(self, coordinates: Coordinates, point: Array) -> Array:
        quasi = Objective(self._kalman, coordinates)
        return definite(quasi.hessian(point, quasi.value_and_gradient(point)[1]))

    def _pinned(self, coordinates: Coordinates, point: Array) -> Objective:
        """The likelihood with the method that it has at `point`, so that no difference spans a switch."""
        sampler, pinned = Sampler(self._kalman, self.system(coordinates.vector(point))), copy(self)
        pinned.options = self.options.model_copy(update={"method": self._run(sampler, self._normals).method})
        vars(pinned)["_normals"] = self._normals
        return Objective(pinned, coordinates)
