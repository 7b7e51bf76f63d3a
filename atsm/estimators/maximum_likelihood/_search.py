"""The search for the Kalman likelihood's best optimum, with no starting value from the user.

Starts come from the data, from seeded random draws, and from the fits of nested models and error
models, so that a model never fits worse than one that it contains. A long panel is searched on a
few of its dates first.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from atsm.data.panel import YieldPanel
from atsm.data.surveys import Surveys
from atsm.estimators.base import Fixed
from atsm.estimators.maximum_likelihood._optima import Optima, Optimum
from atsm.estimators.maximum_likelihood._restarts import hop, roam, seek_domain, try_other_errors
from atsm.estimators.maximum_likelihood._thinning import thinned
from atsm.exceptions import ModelError
from atsm.likelihoods.base import SAME, Likelihood
from atsm.likelihoods.kalman.likelihood import KalmanOptions
from atsm.likelihoods.position import Position
from atsm.likelihoods.registry import likelihood_type
from atsm.measurement.errors import ERROR_MODELS, ErrorModel
from atsm.models.base import Model, Params
from atsm.models.coordinates import for_search
from atsm.models.families.shadow import BOUND
from atsm.models.summary import PanelSummary
from atsm.numerics.arrays import Array

# These trade time against missed optima. After a change, count the misses with `studies/optima.py`.

# Fresh starts for each factor; fewer if a smaller error model has been searched and lends its optima. A lone
# factor then gets none: its optima differ in which yield is the most exact, and each of those is tried.
_FRESH, _FRESH_AFTER_NESTED = 4, 2
# Errors start at this share of the yields' spread, for one factor. Large ones smooth the likelihood.
_FIRST_ERRORS = 0.3
# The optima of a smaller fit that become starts: its best is not always the one that grows into ours.
_LENT_BY_ERRORS, _LENT_BY_MODEL, _MOST_LENT, _LENT_BY_THINNED = 3, 2, 3, 4
# Restarts end after this many fruitless ones for each factor, or for each start that was asked for. A nested
# fit only lends starts, and a long panel has had its restarts when thinned, so each gets a fraction of that.
_PATIENCE, _PATIENCE_PER_START, _HASTE = 12, 3, 4
# Among kinks, this many are made for each factor after the first, however well the starts agree.
_WARY = 3


def error_sizes(likelihood: Likelihood, params: Params) -> Array:
    """The root mean square error of each maturity, given all the data: the EM update of its `h`."""
    at = Position(likelihood, params)
    squares = at.curve.residuals(likelihood.panel.yields, at.factors.smoothed) ** 2
    squares += np.abs(at.curve.variance(at.factors.smoothed, at.factors.smoothed_cov))
    return np.sqrt(np.nanmean(squares, axis=0)) + 1e-10


class _Nested(NamedTuple):
    """A nested fit: its optima, its best point in the larger model, and starts near its optima."""

    optima: Optima
    same: Params
    starts: list[Params]
    fewer_factors: bool

    @property
    def loglik(self) -> float:
        return self.optima.ranked()[0].loglik


class GlobalSearch:
    def __init__(
        self,
        panel: YieldPanel,
        options: KalmanOptions,
        seed: int,
        starts: int | None = None,
        surveys: Surveys | None = None,
    ) -> None:
        self.surveys = surveys
        self.panel, self.options, self.seed, self.starts = panel, options, seed, starts
        self._done: dict[tuple[str, str], Optima] = {}

    @cached_property
    def _thinned(self) -> GlobalSearch | None:
        fewer = thinned(self.panel, self.options)
        return GlobalSearch(*fewer, self.seed, self.starts, self.surveys) if fewer else None

    @cached_property
    def summary(self) -> PanelSummary:
        return PanelSummary.of(self.panel, self.options.dt)

    def run(
        self,
        model: Model,
        errors: type[ErrorModel],
        fixed: Fixed,
        given: Sequence[Params] = (),
        *,
        thorough: bool = True,
    ) -> Optima:
        """`given` starts, completed from the data, are tried first; with `starts` zero, only they are."""
        likelihood = likelihood_type("kalman", model)(self.panel, model, errors, self.options, self.surveys)
        optima = Optima(likelihood, for_search(likelihood.parameters, fixed))
        rng = np.random.default_rng([self.seed, zlib.crc32(f"{model.name} {errors.name}".encode())])
        guess = cache(lambda: self.draw(likelihood, rng, 0.0))
        for start in given or ([{}] if self.starts == 0 else []):
            optima.climb(
                {
                    name: (start if name in start else optima.defaults | guess())[name]
                    for name in optima.coordinates.names
                }
            )
        if self.starts == 0 and optima.ranked():
            return optima
        fresh = self._fresh(optima, guess(), rng)
        if self._thinned:
            self._refine(optima, self._thinned._nested(model, errors, fixed, thorough=thorough))
            fresh = islice(fresh, int(thorough))
        # A family with one peak needs no more than these, if they and the nested fits all reach it.
        for start in islice(fresh, 1 + likelihood.n_factors):
            optima.climb(start)
        self._borrow(optima, fixed, self._from_alike(likelihood, fixed, rng))
        if optima.is_unanimous and self._expects_one_peak(likelihood, fixed):
            return optima
        for start in fresh:
            optima.climb(start)
        self._borrow(optima, fixed, self._from_models(likelihood, fixed, rng, fewer=True))
        draw = partial(self.draw, likelihood, rng)
        seek_domain(optima, draw)
        patience = _PATIENCE_PER_START * self.starts if self.starts else _PATIENCE * likelihood.n_factors
        hasty = not thorough or self._thinned is not None
        patience //= _HASTE if hasty else 1
        roam(optima, draw, patience // 2)
        try_other_errors(optima)
        if hop(optima, draw, rng, patience, 0 if hasty else _WARY * (likelihood.n_factors - 1)):
            try_other_errors(optima)
        return optima

    def _expects_one_peak(self, likelihood: Likelihood, fixed: Fixed) -> bool:
        """Surveys, more error sizes and fixed values can each split a family's one peak."""
        plain = not (self.starts or self.surveys or likelihood.errors.nested)
        own = {parameter.name for parameter in likelihood.model.parameters}
        return likelihood.model.has_one_peak and plain and not own & fixed.keys()

    @staticmethod
    def _refine(optima: Optima, rough: Optima) -> None:
        """Climb from the thinned panel's best optima, each for all the starts that reached it."""
        for optimum in rough.ranked()[:_LENT_BY_THINNED]:
            optima.climb(optimum.params, optimum.starts)
        optima.tried += sum(optimum.starts for optimum in rough.ranked()[_LENT_BY_THINNED:])

    def _borrow(self, optima: Optima, fixed: Fixed, lenders: Iterable[_Nested]) -> None:
        """Climb from near the nested fits, and from the very point of any that is still ahead."""
        nested = list(lenders)
        for inner in nested:
            if not fixed:
                optima.nested.append(inner.optima)
                optima.floor = max(optima.floor, inner.loglik)
                optima.smaller = max(optima.smaller, inner.loglik if inner.fewer_factors else -math.inf)
            for start in [] if self._thinned else inner.starts:
                optima.climb(start)
        for inner in nested:
            if not optima.ranked() or optima.ranked()[0].loglik < inner.loglik - SAME:
                optima.climb(inner.same)

    def draw(
        self, likelihood: Likelihood, rng: np.random.Generator, spread: float, near: Params | None = None
    ) -> dict[str, float]:
        """A start, which keeps a part of the optimum `near` if its family has a way to."""
        size = (
            self.summary.deviation
            * _FIRST_ERRORS
            / likelihood.n_factors
            * math.exp(spread * rng.normal(-0.5, 0.5))
        )
        sizes = size * np.exp(0.5 * spread * rng.standard_normal(len(likelihood.errors.labels)))
        model = likelihood.model
        own = (
            model.redraw({p.name: near[p.name] for p in model.parameters}, self.summary, rng, spread)
            if near
            else model.draw(self.summary, rng, spread)
        )
        return own | likelihood.errors.matching(sizes)

    def _fresh(self, optima: Optima, guess: Params, rng: np.random.Generator) -> Iterator[Params]:
        likelihood = optima.likelihood
        usual = (_FRESH_AFTER_NESTED if likelihood.errors.nested else _FRESH) * likelihood.n_factors
        if likelihood.errors.nested and likelihood.n_factors == 1:
            usual = 0
        wanted = self.starts or (usual if likelihood.errors.diagonal else 1)
        candidates = (
            self.draw(likelihood, rng, 1.0) if attempt else guess for attempt in range(100 * wanted)
        )
        for start in candidates:
            if math.isfinite(likelihood.attempt(likelihood.vector({**start, **optima.coordinates.fixed}))):
                yield start
                if not (wanted := wanted - 1):
                    return

    def _nested(
        self, model: Model, errors: type[ErrorModel], fixed: Fixed, *, thorough: bool = False
    ) -> Optima:
        if (key := (model.name, errors.name)) not in self._done:
            self._done[key] = self.run(model, errors, fixed, thorough=thorough)
        return self._done[key]

    def _from_alike(
        self, likelihood: Likelihood, fixed: Fixed, rng: np.random.Generator
    ) -> Iterator[_Nested]:
        """The nested fits with as many factors."""
        model, errors = likelihood.model, likelihood.errors
        own = {p.name for p in model.parameters}
        for kind in (ERROR_MODELS[name] for name in errors.nested):
            if len(errors.labels) >= kind.fewest_maturities:
                inner = self._nested(model, kind, {name: v for name, v in fixed.items() if name in own})

                def widened(optimum: Optimum, sizes: Array) -> Params:
                    return {name: optimum.params[name] for name in own} | errors.matching(sizes)

                if best := inner.ranked()[: _LENT_BY_ERRORS if errors.diagonal else 1]:
                    same = widened(
                        best[0], np.sqrt(np.diag(inner.likelihood.errors.covariance(best[0].params)))
                    )
                    starts = [widened(o, error_sizes(inner.likelihood, o.params)) for o in best]
                    yield _Nested(inner, same, starts, False)
        yield from self._from_models(likelihood, fixed, rng, fewer=False)

    def _from_models(
        self, likelihood: Likelihood, fixed: Fixed, rng: np.random.Generator, *, fewer: bool
    ) -> Iterator[_Nested]:
        """The nested models with `fewer` factors, or else with as many."""
        model, errors = likelihood.model, likelihood.errors
        for smaller in model.nested():
            if (smaller.n_factors < likelihood.n_factors) != fewer:
                continue
            bound = {BOUND: fixed[BOUND]} if smaller.has_lower_bound and BOUND in fixed else {}
            inner = self._nested(smaller, type(errors), bound)
            added = fewer or smaller.has_lower_bound != model.has_lower_bound

            def embedded(optimum: Optimum, spread: float, smaller: Model = smaller) -> Params:
                params = {p.name: optimum.params[p.name] for p in smaller.parameters}
                sizes = {p.name: optimum.params[p.name] for p in errors.parameters}
                return model.embed(smaller, params, self.summary, rng, spread) | sizes

            if best := inner.ranked()[:_LENT_BY_MODEL]:
                near = [best[0], *best] if added else best
                try:
                    same, starts = embedded(best[0], 0.0), [embedded(o, float(added)) for o in near]
                except (ModelError, np.linalg.LinAlgError):
                    continue
                yield _Nested(inner, same, starts[: _MOST_LENT if errors.diagonal else 1], fewer)
