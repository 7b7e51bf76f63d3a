"""`kalman` for a shadow-rate model: the likelihood of the extended or the iterated extended filter."""

from __future__ import annotations

import copy
from typing import ClassVar, NamedTuple, cast

import numpy as np

from atsm.data.panel import YieldPanel
from atsm.data.surveys import Surveys
from atsm.exceptions import InputError
from atsm.likelihoods.base import Factors, Likelihood, Options
from atsm.likelihoods.extended._calls import LANES
from atsm.likelihoods.extended._kernels import (
    EXTENDED,
    HELD,
    reverse_filter,
    run_filter,
    run_smoother,
)
from atsm.likelihoods.extended._systems import MonthlyBuilder, ShadowBuilder
from atsm.likelihoods.kalman.likelihood import KalmanOptions
from atsm.likelihoods.system import System, SystemBuilder, SystemGradient
from atsm.measurement.bounds import bounds_on
from atsm.measurement.errors import ErrorModel
from atsm.measurement.floored import Floored
from atsm.models.base import Model, Params
from atsm.models.families.shadow import BOUND
from atsm.numerics.arrays import Array, Mask
from atsm.numerics.normal import deviation
from atsm.support.files import Record

# The sample nears the bound if the shadow rate comes within this of it: two of a central bank's usual steps.
_NEAR = 0.005
# A bound is too high if yields are half of that below it on more than this share of dates.
_OFTEN = 0.05
_MOST_PASSES, _MOST_NAMED = 100, 5
# Where a date has two likely states, the iterated filter jumps from one to the other as parameters move. That
# leaves ledges of up to this many log-likelihood points, which are not optima of their own.
_ROUGHNESS = 0.5
# A ledge is looked for by moving the bound this far, which reaches past the steps of numerical derivatives.
_NUDGE = 1e-6


class _Pass(NamedTuple):
    """`given` are the kernels' shared arguments. The rest is as `_kernels.py` says."""

    given: tuple[object, ...]
    states: Array
    covs: Array
    terms: Array
    settled: Mask


class Extended(Likelihood[KalmanOptions]):
    name = "kalman"
    options_type: ClassVar[type[Options]] = KalmanOptions
    climbs_plainly: ClassVar[bool] = True
    takes_surveys: ClassVar[bool] = True

    def __init__(
        self,
        panel: YieldPanel,
        model: Model,
        errors: type[ErrorModel],
        options: KalmanOptions,
        surveys: Surveys | None = None,
    ) -> None:
        options = options.model_copy(update={"filter": options.filter or model.filter})
        super().__init__(panel, model, errors, options, surveys)
        self._averages = averages = cast(ShadowBuilder, self._builder).calls.averages
        self._scales = 1 / np.array([averages.weights[first:last].sum() for first, last in averages.spans])
        seen = ~np.isnan(self.observations)
        reach = (seen * np.arange(1, seen.shape[1] + 1)).max(axis=1)
        passes = np.full(len(seen), _MOST_PASSES if options.filter == "iterated" else EXTENDED)
        self._calendar = np.column_stack([self.step_index, reach, passes])
        self._states = np.zeros((len(seen), 3, self.n_factors))
        self.resolution = _ROUGHNESS if options.filter == "iterated" else self.resolution
        self._y, self._shape = np.array(self.observations, order="C"), (0,) * self.n_factors
        self._bounds = bounds_on(options.bounds, panel.dates)

    @classmethod
    def check(cls, model: Model, errors: type[ErrorModel], options: KalmanOptions) -> None:
        if not errors.diagonal:
            raise InputError(
                f"{model.name} takes errors that are independent across maturities, not {errors.name}."
            )

    def builder_type(self) -> type[SystemBuilder]:
        return MonthlyBuilder if self.model.in_monthly_steps else ShadowBuilder

    @property
    def is_quasi(self) -> bool:
        return True

    def _floored(self, system: System) -> Floored:
        assert system.floored is not None
        return system.floored._replace(bound=system.floored.bound + self._bounds)

    def curve(self, system: System) -> Floored:
        floored, count = self._floored(system), len(self.panel.labels)
        calls = slice(self._averages.spans[count - 1, 1])
        means = floored.means._replace(matrix=floored.means.matrix[calls])
        return Floored(means, floored.variances[calls], floored.weights[:count, calls], floored.bound)

    def _run(self, system: System) -> _Pass:
        floored, (dates, series), n = self._floored(system), self._y.shape, self.n_factors
        sd, means = deviation(floored.variances), np.ascontiguousarray(floored.means.matrix)
        table = np.zeros((4 + n, len(sd) + LANES))
        table[:, : len(sd)] = self._averages.weights, sd, 1 / sd, *means.T
        given = (
            self._shape, self._calendar, self._y, floored.bound,
            (means, table, self._averages.spans, self._scales), system.noise, system.mean, system.cov,
            np.empty(table[:4].shape), np.empty((series, 2 + n, n)), np.empty((series, 4 + n)),
        )  # fmt: skip
        found = _Pass(
            given, self._states.copy(), np.empty((dates, 2, n, n)), np.empty(dates), np.ones(dates, bool)
        )
        run_filter(*given, *found[1:])
        return found

    def contributions(self, system: System) -> Array:
        return self._run(system).terms

    def differentiate(self, system: System) -> tuple[float, SystemGradient]:
        run, matrix = self._run(system), system.measurement.matrix
        bars = [np.zeros(x.shape) for x in (matrix, matrix[:, 0], system.noise, system.mean, system.cov)]
        scratch = np.empty((len(system.noise), 1 + self.n_factors))
        bound = reverse_filter(*run.given, run.states, run.covs, scratch, *bars)
        means, variances, noise, mean, cov = bars
        return float(run.terms.sum()), SystemGradient(
            means, mean, cov, noise, variances=variances, bound=bound
        )

    def factors(self, system: System) -> Factors:
        run = self._run(system)
        smoothed = run_smoother(self._shape, self._calendar, system.mean, run.states, run.covs)
        return Factors(run.states[:, 2].copy(), run.covs[:, 1].copy(), *smoothed)

    def innovations(self, system: System) -> Array:
        run, curve = self._run(system), self.curve(system)
        predicted, point = run.states[:, 0], run.states[:, 1]
        errors = curve.residuals(self.panel.yields, point)
        errors -= np.einsum("tik,tk->ti", curve.slopes(point), predicted - point)
        return errors / np.sqrt(curve.variance(point, run.covs[:, 0]) + system.noise[: errors.shape[1]])

    def _jumps(self, system: System, run: _Pass) -> Mask:
        """The dates whose state would jump if the parameters moved a little, and those that follow suit."""
        floored = cast(Floored, system.floored)
        lower, higher = (
            self._run(system._replace(floored=floored._replace(bound=floored.bound + nudge))).states[:, 2]
            for nudge in (-_NUDGE, _NUDGE)
        )
        return np.abs((lower + higher - 2 * run.states[:, 2]) @ system.coefficients.rate[1:]) > _NUDGE

    def around(self, params: Params) -> Extended:
        """With the linearisation held on the dates where it would jump."""
        if self.options.filter != "iterated":
            return self
        run, twin = self._run(system := self.system(self.vector(params))), copy.copy(self)
        twin._calendar, twin._states = self._calendar.copy(), run.states
        twin._calendar[self._jumps(system, run) | ~run.settled, 2] = HELD
        return twin

    def unidentified(self, system: System) -> dict[str, str]:
        rate = system.coefficients.rate
        above = rate[0] + self._run(system).states[:, 2] @ rate[1:] - self._floored(system).bound
        if (above[self._calendar[:, 1] > 0] <= _NEAR).any():
            return {}
        return {
            BOUND: f"The sample never nears the lower bound, so {BOUND} is not identified. Hold it fixed, "
            f"as in {BOUND}=0, or use a model without a bound."
        }

    def doubts(self, system: System) -> list[str]:
        run, texts = self._run(system), []
        if len(restless := self.panel.dates[~run.settled]):
            named = ", ".join(str(date.date()) for date in restless[:_MOST_NAMED])
            texts.append(
                f"The iterated filter did not settle within {_MOST_PASSES} passes on {len(restless)} of "
                f"{len(self.panel)} dates: {named}{', ...' * (len(restless) > _MOST_NAMED)}. The factors "
                "there are those of the last pass. Compare the option filter=extended."
            )
        below = np.fmax.reduce(self._floored(system).bound - self.panel.yields.T, initial=0.0)
        if (share := np.mean(below > _NEAR / 2)) > _OFTEN:
            texts.append(
                f"On {share:.0%} of dates a yield is over {1e4 * _NEAR / 2:g} bp below the lower bound, and "
                f"up to {1e4 * below.max():.0f}. The model cannot fit those; lower the bound, or estimate it."
            )
        if self.model.in_monthly_steps and len(self.panel) > 1 and not self.panel.is_monthly:
            texts.append(
                f"{self.model.name} moves in monthly steps, and these dates are not whole months apart. Its "
                "dynamics are interpolated, and its shadow rate can differ by points; use month ends."
            )
        return texts

    def cautions(self, system: System) -> list[str]:
        if self.options.filter != "iterated" or not (jumps := self._jumps(system, self._run(system))).any():
            return []
        return [
            f"On {self.panel.dates[jumps.argmax()].date()} two states fit almost alike, and the estimate "
            "lies just where the iterated filter jumps between them. Standard errors and bands leave that "
            "jump out. The option filter=extended has no such jumps."
        ]

    def details(self, system: System) -> Record:
        if not self.model.in_monthly_steps:
            return {}
        in_percent = self.evaluate(system) - np.log(100) * np.isfinite(self._y).sum()
        return {"loglik_in_percent": in_percent}
