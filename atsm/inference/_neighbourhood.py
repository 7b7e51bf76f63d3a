"""The likelihood around a fit, in the optimiser's well-scaled coordinates, with those on a bound held."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from atsm._storage import _Stored
from atsm.estimators.coordinates import Objective
from atsm.estimators.differences import differences
from atsm.estimators.kalman import Kalman
from atsm.estimators.system import System
from atsm.exceptions import InputError, ModelError
from atsm.inference._information import Direction, information
from atsm.panel import Array

if TYPE_CHECKING:
    from atsm._results import Fit

_STEP = 1e-5


def can_move(fit: Fit) -> bool:
    """False for a saved fit of a Python class that was not passed to `load_fit`."""
    return not isinstance(fit.model, _Stored)


def require_model(fit: Fit) -> None:
    if not can_move(fit):
        raise InputError(
            f"The model {fit.model.name} is a Python class, which a saved fit does not hold; "
            "for new inference, pass it: atsm.load_fit(path, model=...)."
        )


def in_standard_form(fit: Fit, states: Array) -> Array:
    """The fit's factors, as those of a `System`: there the square-root factors are coordinates."""
    _, matrix, shift = fit.affine.standard_form()
    return shift + states @ np.transpose(matrix)


def neighbourhood(fit: Fit) -> Neighbourhood:
    """One for each fit, so that errors and tests share their derivatives. It is not pickled or saved."""
    require_model(fit)
    if "_neighbourhood" not in vars(fit):
        vars(fit)["_neighbourhood"] = Neighbourhood(fit)
    return vars(fit)["_neighbourhood"]


class Neighbourhood:
    """Derivatives are by the `free` coordinates; `held` names the parameters of the others."""

    def __init__(self, fit: Fit) -> None:
        self.likelihood, self.coordinates, self.point = fit.likelihood, fit._coordinates, fit._point
        self.system = self._system_at(self.point)
        names, stopped = self.coordinates.names, {*fit.on_boundary, *self.coordinates.on_boundary(self.point)}
        self._systems: dict[bytes, System | None] = {}
        # A coordinate can also be hemmed in by conditions of admissibility that are no bounds of its own.
        self.free = [
            k
            for k, name in enumerate(names)
            if name not in stopped and np.isfinite(self._along(k, lambda _: np.zeros(1), np.zeros(1))).all()
        ]
        self.held = tuple(name for k, name in enumerate(names) if k not in self.free)

    def _system_at(self, point: Array) -> System:
        return self.likelihood.system(self.coordinates.vector(point))

    def _along(self, k: int, function: Callable[[System], Array], centre: Array) -> Array:
        def moved(entry: Array) -> Any:
            point = self.point.copy()
            point[k] = entry[0]
            if (key := point.tobytes()) not in self._systems:
                try:
                    self._systems[key] = self._system_at(point)
                except ModelError:
                    self._systems[key] = None
            system = self._systems[key]
            return np.nan if system is None else function(system)

        lower, upper = self.coordinates.lower[k], self.coordinates.upper[k]
        return differences(moved, self.point[k : k + 1], centre, _STEP, lower, upper)[0]

    @property
    def directions(self) -> list[Direction]:
        return [partial(self._along, k) for k in self.free]

    def slopes(self, function: Callable[[System], Array]) -> Array:
        """The derivative of each entry of a function of the system, as (entries, free)."""
        centre = function(self.system)
        rows = [direction(function, centre) for direction in self.directions]
        return np.array(rows).reshape(len(rows), len(centre)).T

    @cached_property
    def jacobian(self) -> Array:
        """The derivative of all parameters, as (parameters, free)."""
        return self.coordinates.jacobian(self.point)[:, self.free]

    @property
    def has_information(self) -> bool:
        return type(self.likelihood) is Kalman

    @cached_property
    def _kalman_terms(self) -> tuple[Array, Array]:
        assert isinstance(self.likelihood, Kalman)
        return information(self.likelihood, self.system, self.directions)

    @property
    def information(self) -> Array:
        return self._kalman_terms[1]

    @cached_property
    def scores(self) -> Array:
        """Each date's score, as (dates, free)."""
        if self.has_information:
            return self._kalman_terms[0]
        with np.errstate(all="ignore"):
            return self.slopes(self.likelihood.contributions)

    @cached_property
    def hessian(self) -> Array:
        """Minus the second derivatives of the log-likelihood."""
        objective = Objective(self.likelihood, self.coordinates)
        with np.errstate(all="ignore"):
            gradient = objective.value_and_gradient(self.point)[1]
            own = self.likelihood.hessian or partial(Objective.hessian, central=True)
            return -own(objective, self.point, gradient)[np.ix_(self.free, self.free)]
