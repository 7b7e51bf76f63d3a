"""The free parameters in the coordinates that the optimiser moves in, and the likelihood as seen there."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from atsm.estimators.base import Likelihood
from atsm.estimators.differences import differences
from atsm.exceptions import InputError, ModelError, unknown
from atsm.models._tracing import Program
from atsm.models.base import Parameter, Params, Search, checked
from atsm.panel import Array


def _scaled(search: Search, u: float) -> float:
    return u / search.unit if search.knee is None else math.log(u + search.knee)


class _Resolving(dict[str, Any]):
    """Parameter values, each worked out from its coordinate when a link first asks for it."""

    def __init__(self, fixed: Params, searches: Mapping[str, Search], point: Mapping[str, Any]) -> None:
        super().__init__(fixed)
        self._searches, self._point = searches, point

    def __missing__(self, name: str) -> Any:
        search, z = self._searches[name], self._point[name]
        if search.knee is None:
            value = z * search.unit
        else:
            # Counting from the bound reproduces it exactly, however small it is beside the knee.
            grown = np.exp(z - _scaled(search, search.lower)) - 1.0
            value = search.lower + (search.lower + search.knee) * grown
        if search.squared:
            value = np.sqrt(value)
        elif search.link:
            scale, shift = search.link(self)
            value = (value - shift) / scale
        self[name] = value
        return value


class Coordinates:
    """A point has an entry for each of the free parameters `names`, between `lower` and `upper`.

    Entries are of order one, or logarithms. `fixed` may hold None to free a parameter that its
    model fixes by default.
    """

    def __init__(
        self, parameters: Sequence[Parameter], fixed: Mapping[str, float | None] | None = None
    ) -> None:
        known = {p.name: p for p in parameters}
        held = {p.name: p.fixed for p in parameters} | dict(({} if fixed is None else fixed).items())
        for name in held.keys() - known.keys():
            raise unknown("parameter to fix,", name, known)
        self.fixed = {name: checked(known[name], value) for name, value in held.items() if value is not None}
        self._all = list(known)
        self._searches = {name: self._search(p) for name, p in known.items() if name not in self.fixed}
        self.names = tuple(self._searches)
        self.lower = np.array([_scaled(search, search.lower) for search in self._searches.values()])
        self.upper = np.array([_scaled(search, search.upper) for search in self._searches.values()])
        self._program = Program(self._values, np.clip(0.0, self.lower, self.upper))

    def _search(self, parameter: Parameter) -> Search:
        """A link whose scale is fixed at zero cannot be undone, so the parameter then stands for itself."""
        search = parameter.coordinate()
        try:
            void = search.link is not None and search.link(_Lenient(self.fixed))[0] == 0
        except (InputError, ZeroDivisionError):
            void = False
        return Parameter(parameter.name, parameter.lower, parameter.upper).coordinate() if void else search

    def _values(self, point: Sequence[Any]) -> list[Any]:
        values = _Resolving(self.fixed, self._searches, dict(zip(self.names, point, strict=True)))
        return [values[name] for name in self._all]

    def point(self, params: Params) -> Array:
        """The point of these parameter values, or the nearest one within the bounds."""
        values, point = {**params, **self.fixed}, {}
        # A link sees the other parameters as they are after being brought within their bounds.
        resolved = _Resolving(self.fixed, self._searches, _Lazy(lambda name: entry(name)))

        def entry(name: str) -> float:
            if name not in point:
                search = self._searches[name]
                scale, shift = search.link(resolved) if search.link else (1.0, 0.0)
                u = values[name] ** 2 if search.squared else scale * values[name] + shift
                point[name] = _scaled(search, min(max(u, search.lower), search.upper))
            return point[name]

        return np.array([entry(name) for name in self.names], dtype=float)

    def vector(self, point: Array) -> Array:
        """The values of all parameters, fixed ones included."""
        return self._program.forward(point)[0]

    def params(self, point: Array) -> dict[str, float]:
        return dict(zip(self._all, self.vector(point).tolist(), strict=True))

    def jacobian(self, point: Array) -> Array:
        """The derivative of each parameter (rows) by each coordinate (columns)."""
        memory = self._program.forward(point)[1]
        return np.array([self._program.backward(memory, row) for row in np.eye(len(self._all))])

    def on_boundary(self, point: Array) -> tuple[str, ...]:
        stopped = (point <= self.lower + 1e-9) | (point >= self.upper - 1e-9)
        return tuple(name for name, flag in zip(self.names, stopped, strict=True) if flag)


class _Lenient(dict[str, float]):
    def __missing__(self, name: str) -> float:
        return 0.1


class _Lazy(dict[str, Any]):
    def __init__(self, compute: Any) -> None:
        self._compute = compute

    def __missing__(self, name: str) -> Any:
        return self._compute(name)


class Objective:
    """The log-likelihood at a point of `coordinates`: NaN where the model has no meaning."""

    def __init__(self, likelihood: Likelihood, coordinates: Coordinates) -> None:
        self.likelihood, self.coordinates = likelihood, coordinates
        self.lower, self.upper = coordinates.lower, coordinates.upper
        self.evaluations = 0

    def value(self, point: Array) -> float:
        self.evaluations += 1
        return self.likelihood.attempt(self.coordinates.vector(point))

    def value_and_gradient(self, point: Array) -> tuple[float, Array]:
        if not self.likelihood.has_gradient:
            if not math.isfinite(value := self.value(point)):
                return math.nan, np.full(len(point), np.nan)
            return value, differences(self.value, point, value, 1e-5, self.lower, self.upper)
        self.evaluations += 1
        program = self.coordinates._program
        vector, memory = program.forward(point)
        try:
            value, gradient = self.likelihood.gradient(vector)
        except ModelError:
            return math.nan, np.full(len(point), np.nan)
        return value, program.backward(memory, gradient)

    def hessian(self, point: Array, gradient: Array, *, central: bool = False) -> Array:
        """By differences of the gradient."""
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
