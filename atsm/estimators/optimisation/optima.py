"""The local optima of one likelihood, and which of them counts as best."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from atsm.estimators.base import Factors, Likelihood
from atsm.estimators.coordinates import Coordinates, Objective
from atsm.estimators.optimisation.optimiser import Result, maximise
from atsm.exceptions import ModelError
from atsm.models.base import Params
from atsm.panel import Array

# Log-likelihoods closer than this are taken for one optimum.
SAME = 0.01
# An optimum respects its domain if factors are clearly negative on no more than this share of dates.
OUTSIDE_ALLOWED = 0.05


def outside_share(likelihood: Likelihood, factors: Factors) -> float:
    """The share of dates on which a square-root factor, or a sum of them, is two standard errors below zero.

    Similar factors can each be too uncertain to judge while their weighted total is plainly negative.
    """
    bounded: list[int] = np.flatnonzero(likelihood.square_root).tolist()
    suspect = (factors.filtered[:, bounded] < -1e-12).any(axis=1)
    means, covariances = factors.filtered[suspect], factors.filtered_cov[suspect]
    outside: Any = np.zeros(len(means), dtype=bool)
    for chosen in (list(c) for size in range(len(bounded)) for c in combinations(bounded, size + 1)):
        mean, cov = means[:, chosen], covariances[:, chosen][:, :, chosen]
        # Exact yields leave no uncertainty in some direction, and any shortfall there is then clear.
        slack = 1e-9 * np.abs(np.einsum("tii->t", cov)) + 1e-24
        weights = -np.linalg.solve(cov + slack[:, None, None] * np.eye(len(chosen)), mean[..., None])[..., 0]
        outside |= (weights >= 0).all(axis=1) & (-(weights * mean).sum(axis=1) > 4)
    return float(outside.sum() / len(factors.filtered))


@dataclass(frozen=True)
class Optimum:
    params: dict[str, float]
    point: Array
    loglik: float
    converged: bool
    outside: float
    starts: int = 1

    @property
    def respects_domain(self) -> bool:
        return self.outside <= OUTSIDE_ALLOWED


class Optima:
    """What the starts so far have reached.

    `floor` is the best log-likelihood of any nested fit, and `smaller` that of one with fewer factors.
    """

    def __init__(self, likelihood: Likelihood, coordinates: Coordinates) -> None:
        self.likelihood, self.coordinates = likelihood, coordinates
        self.objective = Objective(likelihood, coordinates)
        self.floor = self.smaller = self._highest = -math.inf
        self.tried = 0
        self._found: list[Optimum] = []

    def ranked(self) -> list[Optimum]:
        return sorted(self._found, key=self.rank)

    def rank(self, optimum: Optimum) -> tuple[bool, bool, float]:
        """Least is best. A quasi-likelihood can gain by letting a square-root factor go negative, which is
        no longer the model; so optima that respect their domain come before higher ones that do not.
        That favour is denied to one that fits worse than a nested model, or that is a smaller model in
        disguise, with under a tenth of what its extra factor can gain.
        """
        needed = max(self.floor, 0.9 * self.smaller + 0.1 * self._highest) - SAME
        return (
            optimum.loglik < needed,
            optimum.loglik < needed or not optimum.respects_domain,
            -optimum.loglik,
        )

    def climb(self, start: Params) -> None:
        with np.errstate(all="ignore"):
            try:
                point = self.coordinates.point(start)
            except (ModelError, ZeroDivisionError):
                return
        self.climb_from(point)

    def climb_from(self, point: Array) -> None:
        """Optimise roughly, and finish the job only if the result may come first."""
        likelihood = self.likelihood
        run = partial(likelihood.maximiser or maximise, self.objective)
        # The first climb comes first whatever it reaches, so a pause would only cost it a Hessian.
        in_one_go = not self._found and not likelihood.maximiser
        rough = likelihood.tolerance if in_one_go else max(likelihood.tolerance, 1e-4)
        best = self.ranked()[:1]
        settled = best and best[0].respects_domain
        rival = best[0].loglik if settled else self.floor
        result = run(point, tolerance=rough, rounds=25 if in_one_go else 5, rival=rival)
        if not math.isfinite(result.value):
            return
        self.tried += 1
        found = self._describe(result)
        if not found.converged and self._leads(found, 5.0):
            found = self._describe(result := run(result.point, tolerance=rough, rounds=10))
        if likelihood.tolerance < rough and self._leads(found, -SAME / 10):
            found = self._describe(run(result.point, tolerance=likelihood.tolerance, rounds=20))
        self._add(found)

    def _leads(self, found: Optimum, bonus: float) -> bool:
        """Whether `found` would rank first with `bonus` added to its log-likelihood."""
        raised = self.rank(replace(found, loglik=found.loglik + bonus))
        return all(raised < self.rank(known) for known in self._found)

    def _add(self, found: Optimum) -> None:
        self._highest = max(self._highest, found.loglik)
        for i, known in enumerate(self._found):
            if abs(known.loglik - found.loglik) < SAME and known.respects_domain == found.respects_domain:
                better = found.loglik > known.loglik + SAME / 10 or (found.converged and not known.converged)
                self._found[i] = replace(found if better else known, starts=known.starts + 1)
                return
        self._found.append(found)

    def _describe(self, result: Result) -> Optimum:
        likelihood, point, value = self.likelihood, result.point, result.value
        params, own = self.coordinates.params(point), [p.name for p in likelihood.model.parameters]
        ordered = params | likelihood.model.normalise({name: params[name] for name in own})
        moved = not np.allclose(list(ordered.values()), list(params.values()), rtol=1e-9, atol=1e-14)
        if moved and all(ordered[name] == held for name, held in self.coordinates.fixed.items()):
            relabelled = self.coordinates.point(ordered)
            if abs((again := self.objective.value(relabelled)) - value) < 1e-3:
                point, value, params = relabelled, again, self.coordinates.params(relabelled)
        outside = 0.0
        if likelihood.square_root.any():
            outside = outside_share(
                likelihood, likelihood.factors(likelihood.system(likelihood.vector(params)))
            )
        return Optimum(params, point, value, result.converged, outside)
