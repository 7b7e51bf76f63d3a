"""Paths and prices at one set of parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from atsm.data.panel import YieldPanel
from atsm.data.series import zero_yields
from atsm.ingest.one_curve import Curve
from atsm.ingest.views import Views
from atsm.measurement.base import Measurement
from atsm.measurement.yields import measure
from atsm.models.affine import AffineModel
from atsm.numerics.arrays import Array
from atsm.pricing.shift import NO_SHIFT, Shift
from atsm.simulation.antithetic import generator
from atsm.simulation.deflators import Integrals
from atsm.simulation.sampler import Sampler
from atsm.simulation.views import weighted
from atsm.simulation.views.linear import Conditions

# Payments are priced this many at a time, to bound the memory.
_PAYMENTS = 500
# Weighted paths are slow to draw, so up to this many of their values (160 MB) are kept for the next pass.
_KEPT_VALUES = 20_000_000
# The last word of the seeds of a block's other random streams. NumPy takes a last word of 0 as none.
_FOR_DEFLATORS, _FOR_VIEWS = 1, 2

# From factors, and the years from today at which they hold, to a value.
Pricer = Callable[[Array, float], Array]


class Design(NamedTuple):
    """What all sets of parameters share. `carried` is the panel whose last pricing errors are carried."""

    times: Array
    measure: str
    seed: int
    block: int
    antithetic: bool
    carried: YieldPanel | None
    curve: Curve | None
    views: Views | None


class Source:
    """A `model` in standard form, whose factors are at `start` today."""

    def __init__(self, model: AffineModel, start: Array, design: Design) -> None:
        self.model, self.start, self._design = model, start, design
        self._sampler = Sampler(model, design.measure)
        moving = model if design.measure == "actual" else model.risk_neutral()
        self._integrals = Integrals(moving, start)
        self.shift = Shift.to(design.curve, model, start) if design.curve else NO_SHIFT
        self._errors: tuple[Array, Array] = np.zeros(1), np.zeros(1)
        if (panel := design.carried) is not None:
            errors = measure(model, panel.series).residuals(panel.yields[-1], start)
            self._errors = panel.maturities[np.isfinite(errors)], errors[np.isfinite(errors)]
        self.conditions: Conditions | None = None
        self._kept: dict[int, Array] = {}
        if views := design.views:
            added = self.shift.of_yields(design.times[views.steps], views.years)
            added += np.interp(views.years, *self._errors)
            self.conditions = Conditions(moving, design.times, start, views, added)

    def curve(self, years: Array) -> Measurement:
        """The yields at these maturities, with the pricing errors that are carried but without the shift."""
        return measure(self.model, zero_yields(years)).shifted(np.interp(years, *self._errors))

    def pricer(self, years: Array, amounts: Array) -> Pricer:
        """Of `amounts` (payments, ...) that are due `years` later."""
        parts = [slice(first, first + _PAYMENTS) for first in range(0, len(years), _PAYMENTS)]
        logs = [self.curve(years[part]).combined(np.diag(-years[part])) for part in parts]

        def price(states: Array, now: float) -> Array:
            due = (amounts.T * np.exp(-years * self.shift.of_yields(now, years))).T
            values = (np.exp(log.mean(states)) @ due[part] for log, part in zip(logs, parts, strict=True))
            return sum(values, np.zeros(states.shape[:-1] + amounts.shape[1:]))

        return price

    def _generator(self, *stream: int) -> np.random.Generator:
        return generator([self._design.seed, *stream], antithetic=self._design.antithetic)

    def _onward(self, block: int, states: Array, first: int = 0) -> Iterator[Array]:
        """From `states` at the step `first`."""
        yield states
        yield from self._sampler.onward(
            states, np.diff(self._design.times[first:]).tolist(), self._generator(block)
        )

    def _weighted(self, given: Conditions, block: int) -> Array:
        if block in self._kept:
            return self._kept[block]
        drawn = weighted.draw(given, self._design.block, self._generator(block, _FOR_VIEWS))
        if (len(self._kept) + 1) * drawn.size <= _KEPT_VALUES:
            self._kept[block] = drawn
        return drawn

    def walk(self, block: int) -> Iterator[Array]:
        """The factors (paths, n) of a whole block, step by step, today's first."""
        given, today = self.conditions, np.tile(self.start, (self._design.block, 1))
        if given is None:
            yield from self._onward(block, today)
        elif given.is_exact:
            # The same shocks are drawn twice: to see how far they miss the views, and to put that right.
            shocks = given.gaps(self._onward(block, today)) @ given.whitening
            for states, response in zip(self._onward(block, today), given.response, strict=True):
                yield states + shocks @ response
        else:
            paths = self._weighted(given, block)
            yield from paths[:-1]
            yield from self._onward(block, paths[-1], given.last)

    def deflated(self, block: int) -> Iterator[tuple[Array, Array]]:
        """`walk`, with each path's discount factor from today."""
        rng, times = self._generator(block, _FOR_DEFLATORS), self._design.times
        integral, shifted = np.zeros(self._design.block), self.shift.integral(times)
        for step, (before, after) in enumerate(pairwise(self.walk(block)), start=1):
            if step == 1:
                yield before, 1 + integral
            integral = integral + self._integrals.draw(before, after, times[step] - times[step - 1], rng)
            yield after, np.exp(-integral - shifted[step])
