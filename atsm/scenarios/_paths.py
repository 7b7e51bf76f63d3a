"""Seeded paths of the yield curve from a fit's last date, never all in memory at once."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import NamedTuple, TypeVar

import numpy as np

from atsm.data.calendars import dates_after
from atsm.data.forwards import ForwardPanel
from atsm.estimators.estimate import Estimate
from atsm.exceptions import FitWarning, InputError, repeat, unknown
from atsm.inference.uncertainty import warnings_of
from atsm.ingest.one_curve import CurveLike
from atsm.ingest.views import ViewsLike, read_views
from atsm.numerics.arrays import Array
from atsm.scenarios._parameters import parameter_sets
from atsm.scenarios._source import Design, Source
from atsm.scenarios.start import curve_for, last_state
from atsm.simulation.antithetic import check_pairs
from atsm.simulation.views.surprise import surprise
from atsm.support import progress
from atsm.support.files import Record
from atsm.support.limits import PATH_STEPS, PATHS, STEPS, whole

_DAYS = {"monthly": 0, "weekly": 7, "daily": 1}
# Paths are drawn in blocks, each with its own random stream, so a path does not depend on how many
# paths or steps are asked for. Changing this changes what every seed gives.
_BLOCK = 2000
# With drawn parameters, each block has a set of its own. After the last set, the first comes again.
_BLOCK_OF_ONE_SET, _MOST_SETS = 50, 1000

_CARRIED = (
    "Carried pricing errors are not free of arbitrage, so these paths do not discount to today's curve. To "
    "price with them, match the curve instead."
)
_APPROXIMATE = (
    "A shadow-rate model's yields are an approximation, so its paths discount to today's curve only roughly, "
    "and worst at long horizons. The martingale test shows how roughly."
)

Prepared = TypeVar("Prepared")


class Block(NamedTuple):
    """The paths `rows`, which `source` draws as its block of this `number`."""

    source: Source
    number: int
    rows: slice

    def walk(self) -> Iterator[Array]:
        """Their factors (paths, n) step by step, today's first."""
        count = self.rows.stop - self.rows.start
        return (states[:count] for states in self.source.walk(self.number))

    def deflated(self) -> Iterator[tuple[Array, Array]]:
        """`walk`, with each path's discount factor from today."""
        count = self.rows.stop - self.rows.start
        return (
            (states[:count], deflators[:count]) for states, deflators in self.source.deflated(self.number)
        )


def _check_carry(fit: Estimate, *, matching: bool) -> None:
    if matching:
        raise InputError("Matching the curve leaves no pricing error to carry; ask for one or the other.")
    if isinstance(fit.panel, ForwardPanel):
        raise InputError(f"{fit.model.name} is fitted to forward rates, so has no errors of yields to carry.")
    if np.isnan(fit.panel.yields[-1]).all():
        raise InputError(
            f"There is no pricing error to carry: the panel has no yield on {fit.panel.dates[-1].date()}."
        )


class CurvePaths:
    """The drawing behind `Scenarios`, which explains the arguments."""

    def __init__(
        self,
        fit: Estimate,
        paths: int = 10_000,
        steps: int = 120,
        *,
        step: str = "monthly",
        measure: str = "actual",
        carry: bool = False,
        seed: int = 0,
        match_curve: bool | CurveLike = False,
        given: ViewsLike | None = None,
        antithetic: bool = False,
        draw_parameters: bool = False,
    ) -> None:
        if step not in _DAYS:
            raise unknown("step", step, _DAYS)
        self.fit, self.step, self.measure, self.carry = fit, step, measure, carry
        self.paths, self.steps = whole("paths", paths, 1, PATHS), whole("steps", steps, 1, STEPS)
        PATH_STEPS.check(self.paths * self.steps)
        self.seed, today = whole("seed", seed, 0), fit.panel.dates[-1]
        dates, years = dates_after(
            today, steps, months=step == "monthly", days=_DAYS[step], weekdays=step == "daily"
        )
        self.dates, self.times = dates.insert(0, today), np.append(0.0, years)
        self.antithetic, self.draw_parameters = antithetic, draw_parameters
        if antithetic:
            check_pairs(self.paths)
        # They are kept for `describe`, and so for the files and the page.
        with warnings.catch_warnings(record=True, action="always") as raised:
            self._design = self._designed(match_curve, given)
            self._start_from(self._design)
        self._cautions = [str(each.message) for each in raised if issubclass(each.category, UserWarning)]
        for each in raised:
            warnings.warn(each.message, stacklevel=2)
        repeat(fit.name, warnings_of(fit))

    def _designed(self, match_curve: bool | CurveLike, given: ViewsLike | None) -> Design:
        matching = match_curve is not False and match_curve is not None
        if self.carry:
            _check_carry(self.fit, matching=matching)
        if self.measure == "risk-neutral" and (self.carry or self.fit.model.has_lower_bound):
            warnings.warn(_CARRIED if self.carry else _APPROXIMATE, FitWarning, stacklevel=1)
        return Design(
            self.times,
            self.measure,
            self.seed,
            _BLOCK_OF_ONE_SET if self.draw_parameters else _BLOCK,
            self.antithetic,
            self.fit.panel if self.carry else None,
            curve_for(self.fit, None if isinstance(match_curve, bool) else match_curve) if matching else None,
            None if given is None else read_views(given, self.steps),
        )

    def _start_from(self, design: Design) -> None:
        # At the estimates, whether or not the paths are.
        self._source = Source(*last_state(self.fit), design)
        if design.curve:
            self._source.shift.doubt(design.curve.place)
        self.surprise = self._surprise()
        sets = min(math.ceil(self.paths / design.block), _MOST_SETS)
        self._sets = parameter_sets(self.fit, sets, self.seed) if self.draw_parameters else []

    def _surprise(self) -> Record | None:
        if (given := self._source.conditions) is None:
            return None
        if self.antithetic and not given.is_exact:
            raise InputError(
                f"{self.fit.model.name} meets views by picking among weighted paths, which breaks up "
                "antithetic pairs; ask for one or the other."
            )
        return surprise(given)

    def _working(self) -> AbstractContextManager[object]:
        return progress.working("Scenarios", self.paths, "paths")

    def _blocks(self, prepare: Callable[[Source], Prepared]) -> Iterator[tuple[Block, Prepared]]:
        """`_stream` with its progress shown, for loops that run to the end."""
        with self._working():
            yield from self._stream(prepare)

    def _stream(self, prepare: Callable[[Source], Prepared]) -> Iterator[tuple[Block, Prepared]]:
        """Each block, with what `prepare` makes of its source."""
        source, size = self._source, self._design.block
        prepared = prepare(source)
        for number, first in enumerate(range(0, self.paths, size)):
            if self._sets:
                prepared = prepare(source := self._drawn(number))
            yield Block(source, number, slice(first, min(first + size, self.paths))), prepared
            progress.count("paths", min(size, self.paths - first))

    def _drawn(self, number: int) -> Source:
        try:
            return Source(*self._sets[number % len(self._sets)], self._design)
        except InputError as error:
            raise InputError(f"{error} That is with drawn parameters, and not at the estimates.") from None
