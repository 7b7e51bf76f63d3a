"""The free parameters in the coordinates that the optimiser moves in."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from atsm.exceptions import InputError, unknown
from atsm.models.base import Parameter, Params, Search, checked
from atsm.numerics.arrays import Array
from atsm.numerics.tracing import Number, Program

Held = Mapping[str, float | None]

# Stands for any free parameter, to see whether the fixed ones alone make a link's scale zero.
_NONZERO = 0.1
# A coordinate this near a bound rests on it: the rest is rounding.
_AT_BOUND = 1e-9


def _scaled(search: Search, u: float) -> float:
    return u / search.unit if search.knee is None else math.log(u + search.knee)


class _OnDemand(dict[str, Number]):
    """The values `known`, and any other by `compute` when it is first asked for: links need that order."""

    def __init__(self, known: Params, compute: Callable[[str], Number]) -> None:
        super().__init__(known)
        self._compute = compute

    def __missing__(self, name: str) -> Number:
        self[name] = value = self._compute(name)
        return value


def _value(search: Search, z: Number, others: Params) -> Number:
    """A parameter's value at its coordinate z."""
    if search.knee is None:
        value = z * search.unit
    else:
        # Counting from the bound reproduces it exactly, however small it is beside the knee.
        grown = np.exp(z - _scaled(search, search.lower)) - 1.0
        value = search.lower + (search.lower + search.knee) * grown
    if search.squared:
        return np.sqrt(value)
    scale, shift = search.link(others) if search.link else (1.0, 0.0)
    return (value - shift) / scale


def _resolved(fixed: Params, searches: Mapping[str, Search], point: Params) -> Params:
    values: Params = _OnDemand(fixed, lambda name: _value(searches[name], point[name], values))
    return values


def _log_weights(fixed: Params, searches: Mapping[str, Search], point: Params) -> dict[str, Number]:
    """They do not depend on the parameters that have one, so `point` may be pooled or not."""
    others = _resolved(fixed, searches, point)
    return {name: np.log(search.weight(others)) for name, search in searches.items() if search.weight}


def _unpooled(fixed: Params, searches: Mapping[str, Search], point: Params) -> Params:
    """A point of `Pooled` as one of `Coordinates`."""
    weights = _log_weights(fixed, searches, point)
    *parts, last = weights
    ratios = {name: point[name] for name in parts} | {last: 0.0}
    base = point[last] - np.log(sum(np.exp(ratio) for ratio in ratios.values()))
    plain = dict(point)
    for name, weight in weights.items():
        z = base + ratios[name] - weight
        # The larger of z and its bound, in operations that can be recorded. A huge weight makes that matter.
        shortfall = _scaled(searches[name], searches[name].lower) - z
        plain[name] = z + (shortfall + abs(shortfall)) / 2
    return plain


@lru_cache(maxsize=128)
def _recorded(
    names: tuple[str, ...],
    free: tuple[tuple[str, Search], ...],
    fixed: tuple[tuple[str, float], ...],
    pooled: bool = False,
) -> Program:
    """From a point to the values of all parameters."""
    searches, held = dict(free), dict(fixed)

    def vector(point: Sequence[Number]) -> list[Number]:
        named = dict(zip(searches, point, strict=True))
        values = _resolved(held, searches, _unpooled(held, searches, named) if pooled else named)
        return [values[name] for name in names]

    return Program(vector, np.clip(0.0, *_bounds(searches)))


def _bounds(searches: Mapping[str, Search]) -> tuple[Array, Array]:
    lower = np.array([_scaled(search, search.lower) for search in searches.values()])
    return lower, np.array([_scaled(search, search.upper) for search in searches.values()])


class Coordinates:
    """A point has an entry for each of the free parameters `names`, between `lower` and `upper`.

    Entries are of order one, or logarithms. `fixed` may hold None to free a parameter that its
    model fixes by default.
    """

    def __init__(self, parameters: Sequence[Parameter], fixed: Held | None = None) -> None:
        known = {p.name: p for p in parameters}
        held = {p.name: p.fixed for p in parameters} | dict(({} if fixed is None else fixed).items())
        for name in held.keys() - known.keys():
            raise unknown("parameter to fix,", name, known)
        self.fixed = {name: checked(known[name], value) for name, value in held.items() if value is not None}
        self._all = tuple(known)
        self.searches = {name: self._search(p) for name, p in known.items() if name not in self.fixed}
        self.names = tuple(self.searches)
        self.lower, self.upper = _bounds(self.searches)
        self.program = _recorded(self._all, tuple(self.searches.items()), tuple(self.fixed.items()))

    def _search(self, parameter: Parameter) -> Search:
        """A link whose scale is fixed at zero cannot be undone, so the parameter then stands for itself."""
        search = parameter.coordinate()
        try:
            void = search.link is not None and search.link(_OnDemand(self.fixed, lambda _: _NONZERO))[0] == 0
        except (InputError, ZeroDivisionError):
            void = False
        return Parameter(parameter.name, parameter.lower, parameter.upper).coordinate() if void else search

    def point(self, params: Params) -> Array:
        """The point of these parameter values, or the nearest one within the bounds."""

        def entry(name: str) -> float:
            search = self.searches[name]
            scale, shift = search.link(resolved) if search.link else (1.0, 0.0)
            u = params[name] ** 2 if search.squared else scale * params[name] + shift
            return _scaled(search, min(max(u, search.lower), search.upper))

        point = _OnDemand({}, entry)
        # A link sees the other parameters as they are after being brought within their bounds.
        resolved = _resolved(self.fixed, self.searches, point)
        return np.array([point[name] for name in self.names], dtype=float)

    def vector(self, point: Array) -> Array:
        """The values of all parameters, fixed ones included."""
        return self.program.forward(point)[0]

    def params(self, point: Array) -> dict[str, float]:
        return dict(zip(self._all, self.vector(point).tolist(), strict=True))

    def jacobian(self, point: Array) -> Array:
        """The derivative of each parameter (rows) by each coordinate (columns)."""
        memory = self.program.forward(point)[1]
        return np.array([self.program.backward(memory, row) for row in np.eye(len(self._all))])

    def on_boundary(self, point: Array) -> tuple[str, ...]:
        stopped = (point <= self.lower + _AT_BOUND) | (point >= self.upper - _AT_BOUND)
        return tuple(name for name, flag in zip(self.names, stopped, strict=True) if flag)


class Pooled(Coordinates):
    """For the search, where parameters with a `Search.weight` trade off against each other.

    Their sum is known far better than its parts, and among logarithms its contours are a narrow, curved
    ridge. Here the last of them stands for the logarithm of the sum, and each other for that of its ratio to
    the last, which makes the ridge straight. A part that would fall below its bound stays on it.
    """

    def __init__(self, parameters: Sequence[Parameter], fixed: Held | None = None) -> None:
        super().__init__(parameters, fixed)
        self._plain = Coordinates(parameters, fixed)
        self._pool = [k for k, search in enumerate(self.searches.values()) if search.weight]
        parts = self._pool[:-1]
        self.upper[parts] -= self.lower[parts]
        self.lower[parts] = -self.upper[parts]
        self.program = _recorded(self._all, tuple(self.searches.items()), tuple(self.fixed.items()), True)

    def point(self, params: Params) -> Array:
        point = self._plain.point(params)
        weights = _log_weights(self.fixed, self.searches, dict(zip(self.names, point, strict=True)))
        parts = point[self._pool] + list(weights.values())
        point[self._pool] = [*(parts[:-1] - parts[-1]), np.logaddexp.reduce(parts)]
        return np.clip(point, self.lower, self.upper)

    def on_boundary(self, point: Array) -> tuple[str, ...]:
        plain = _unpooled(self.fixed, self.searches, dict(zip(self.names, point, strict=True)))
        return self._plain.on_boundary(np.array(list(plain.values())))


def for_search(parameters: Sequence[Parameter], fixed: Held | None = None) -> Coordinates:
    """Pooled ones, if two free parameters or more have a weight."""
    plain = Coordinates(parameters, fixed)
    weighted = sum(bool(search.weight) for search in plain.searches.values())
    return Pooled(parameters, fixed) if weighted > 1 else plain
