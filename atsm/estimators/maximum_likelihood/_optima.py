"""The local optima of one likelihood, and which of them counts as best."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from atsm.exceptions import ModelError
from atsm.likelihoods.base import SAME, Likelihood, Objective
from atsm.likelihoods.domain import OUTSIDE_ALLOWED, outside_share
from atsm.models.base import Params
from atsm.models.coordinates import Coordinates
from atsm.numerics.arrays import Array
from atsm.numerics.optimiser import Result
from atsm.support.progress import count

# An extra factor that gains under this share of what it can is a smaller model in disguise: the spurious
# optima that keep their domain by idling a factor gain next to nothing, and real ones most of it.
_REAL_GAIN = 0.1
# Most starts end far below the best, so a climb stops at this tolerance, after this many Hessians, unless
# it may come first. One that has not converged goes on if it is within `_PROMISING` points of that.
_ROUGH, _ROUGH_ROUNDS, _PROMISING = 1e-4, 5, 5.0
# The Hessians allowed to go on, and to finish. Sound climbs need two or three; the rest is for long ridges.
_MORE_ROUNDS, _FINE_ROUNDS = 10, 20
# Relabelled factors are the same point if the log-likelihood moves by less than this.
_RELABELLED = 1e-3


@dataclass(frozen=True)
class Optimum:
    """It is `kinked` if a square-root factor is below zero on some date, where its variance is cut off."""

    params: dict[str, float]
    point: Array
    loglik: float
    converged: bool
    outside: float
    starts: int = 1
    sharp: bool = False
    kinked: bool = False

    @property
    def respects_domain(self) -> bool:
        return self.outside <= OUTSIDE_ALLOWED


class Optima:
    """What the starts so far have reached.

    `floor` is the best log-likelihood of the `nested` fits, and `smaller` that of one with fewer factors.
    Optima that are `passed_over` come last.
    """

    def __init__(self, likelihood: Likelihood, coordinates: Coordinates) -> None:
        self.likelihood, self.coordinates = likelihood, coordinates
        self.objective = Objective(likelihood, coordinates)
        self.floor = self.smaller = self._highest = -math.inf
        self.nested: list[Optima] = []
        self.tried = 0
        # For a parameter that is held by default, was freed, and is left out of a start.
        self.defaults = {p.name: p.fixed for p in likelihood.parameters if p.fixed is not None}
        self._found: list[Optimum] = []
        self.passed_over: set[float] = set()  # by log-likelihood

    def ranked(self) -> list[Optimum]:
        return sorted(self._found, key=lambda found: (found.loglik in self.passed_over, self.rank(found)))

    def rank(self, optimum: Optimum) -> tuple[bool, bool, float]:
        """Least is best. A quasi-likelihood can gain by letting a square-root factor go negative, which is
        no longer the model; so optima that respect their domain come before higher ones that do not.
        That favour is denied to one that fits worse than a nested model, or that is a smaller model in
        disguise, with too little of what its extra factor can gain.
        """
        needed = max(self.floor, (1 - _REAL_GAIN) * self.smaller + _REAL_GAIN * self._highest) - SAME
        return (
            optimum.loglik < needed,
            optimum.loglik < needed or not optimum.respects_domain,
            -optimum.loglik,
        )

    @property
    def is_unanimous(self) -> bool:
        """Whether every start has led to one sharp optimum, which respects its domain."""
        return len(self._found) == 1 and self._found[0].sharp and self._found[0].respects_domain

    def climb(self, start: Params, starts: int = 1) -> None:
        """`starts` is how many this one stands for."""
        with np.errstate(all="ignore"):
            try:
                point = self.coordinates.point({**self.defaults, **start})
            except (ModelError, ZeroDivisionError):
                return
        self.climb_from(point, starts)

    def climb_from(self, point: Array, starts: int = 1) -> None:
        """Optimise roughly, and finish the job only if the result may come first."""
        likelihood = self.likelihood
        run = partial(likelihood.maximise, self.objective, rival=-math.inf)
        # The first climb comes first whatever it reaches, so a pause would only cost it a Hessian.
        in_one_go = not self._found and likelihood.climbs_plainly
        rough = likelihood.tolerance if in_one_go else max(likelihood.tolerance, _ROUGH)
        best = self.ranked()[:1]
        settled = best and best[0].respects_domain
        rival = best[0].loglik if settled else self.floor
        peaks = [known.loglik for known in self._found if known.sharp]
        rounds = _ROUGH_ROUNDS + _FINE_ROUNDS * in_one_go
        result = run(point, tolerance=rough, rounds=rounds, rival=rival, peaks=peaks)
        if not math.isfinite(result.value):
            return
        self.tried += starts
        count("starts")
        found = self._describe(result)
        if not found.converged and self._leads(found, _PROMISING):
            found = self._describe(result := run(result.point, tolerance=rough, rounds=_MORE_ROUNDS))
        if likelihood.tolerance < rough and self._leads(found, -SAME / 10):
            found = self._describe(run(result.point, tolerance=likelihood.tolerance, rounds=_FINE_ROUNDS))
        self._add(replace(found, starts=starts))

    def _leads(self, found: Optimum, bonus: float) -> bool:
        """Whether `found` would rank first with `bonus` added to its log-likelihood."""
        raised = self.rank(replace(found, loglik=found.loglik + bonus))
        return all(raised < self.rank(known) for known in self._found)

    def _add(self, found: Optimum) -> None:
        self._highest = max(self._highest, found.loglik)
        for i, known in enumerate(self._found):
            near = abs(known.loglik - found.loglik) < self.likelihood.resolution
            if near and known.respects_domain == found.respects_domain:
                better = found.loglik > known.loglik + SAME / 10 or (found.converged and not known.converged)
                self._found[i] = replace(found if better else known, starts=known.starts + found.starts)
                return
        self._found.append(found)

    def _describe(self, result: Result) -> Optimum:
        if result.joined is not None:
            return next(known for known in self._found if known.loglik == result.joined)
        likelihood, point, value = self.likelihood, result.point, result.value
        params, own = self.coordinates.params(point), [p.name for p in likelihood.model.parameters]
        ordered = params | likelihood.model.normalise({name: params[name] for name in own})
        moved = not np.allclose(list(ordered.values()), list(params.values()), rtol=1e-9, atol=1e-14)
        if moved and all(ordered[name] == held for name, held in self.coordinates.fixed.items()):
            relabelled = self.coordinates.point(ordered)
            if abs((again := self.objective.value(relabelled)) - value) < _RELABELLED:
                point, value, params = relabelled, again, self.coordinates.params(relabelled)
        outside, kinked = 0.0, False
        if likelihood.square_root.any() and not likelihood.keeps_domain:
            factors = likelihood.factors(likelihood.system(likelihood.vector(params)))
            outside = outside_share(likelihood, factors)
            kinked = bool((factors.filtered[:, likelihood.square_root] < 0).any())
        return Optimum(params, point, value, result.converged, outside, sharp=result.sharp, kinked=kinked)
