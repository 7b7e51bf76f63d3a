"""The local optima of one likelihood, and which of them counts as best."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from atsm.estimators.base import Factors, Likelihood
from atsm.estimators.coordinates import Coordinates, Objective
from atsm.estimators.optimiser import Result, maximise
from atsm.exceptions import ModelError
from atsm.models.base import Params
from atsm.panel import Array

# Log-likelihoods closer than this are taken for one optimum.
SAME = 0.01
# An optimum respects its domain if factors are clearly negative on no more than this share of dates.
OUTSIDE_ALLOWED = 0.05


def outside_share(likelihood: Likelihood, factors: Factors) -> float:
    """The share of dates on which a square-root factor is over two standard errors below zero."""
    deviations = np.sqrt(np.abs(np.einsum("tii->ti", factors.filtered_cov)))
    below = factors.filtered < -2 * deviations - 1e-12
    return float(below[:, likelihood.square_root].any(axis=1).mean())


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
    """What the starts so far have reached. Optima below `floor`, a nested model's value, rank last."""

    def __init__(self, likelihood: Likelihood, coordinates: Coordinates) -> None:
        self.likelihood, self.coordinates = likelihood, coordinates
        self.objective = Objective(likelihood, coordinates)
        self.floor, self.tried = -math.inf, 0
        self._found: list[Optimum] = []

    def ranked(self) -> list[Optimum]:
        """Best first. A quasi-likelihood can gain by letting a square-root factor go negative, which
        is no longer the model; so optima that respect their domain come before higher ones that do not.
        """
        return sorted(
            self._found, key=lambda o: (o.loglik < self.floor - SAME, not o.respects_domain, -o.loglik)
        )

    def climb(self, start: Params) -> None:
        """Optimise roughly from `start`, and finish the job only if the result may come first."""
        self.tried += 1
        with np.errstate(all="ignore"):
            try:
                point = self.coordinates.point(start)
            except (ModelError, ZeroDivisionError):
                return
        tolerance, guide = self.likelihood.tolerance, self.likelihood.guide(self.coordinates)
        result = maximise(self.objective, point, tolerance=max(tolerance, 1e-4), rounds=5, guide=guide)
        if not math.isfinite(result.value):
            return
        found = self._describe(result)
        if tolerance < 1e-4 and self._promising(found):
            found = self._describe(maximise(self.objective, result.point, tolerance=tolerance, guide=guide))
        self._add(found)

    def _promising(self, found: Optimum) -> bool:
        rivals = [o for o in self._found if o.respects_domain >= found.respects_domain]
        best = max((o.loglik for o in rivals), default=-math.inf)
        return found.loglik > best + SAME / 10 or (best - 20 < found.loglik and not found.converged)

    def _add(self, found: Optimum) -> None:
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
