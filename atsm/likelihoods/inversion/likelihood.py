"""`inversion` and `inversion-qml`: as many yields as factors are exact, and reveal the factors.

Fisher and Gilles (1996), sections 4 and 5, after Pearson and Sun (1994) and Chen and Scott (1993).
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import ClassVar

import numpy as np
import pydantic

from atsm.data.panel import YieldPanel
from atsm.data.series import Maturities, maturity_label, parse_maturities
from atsm.exceptions import InputError, ModelError
from atsm.likelihoods.base import Factors, Likelihood, Objective, Options, Pilot
from atsm.likelihoods.inversion._exact_yields import (
    AutocorrelatedErrors,
    IndependentErrors,
    autocorrelations,
    step_multiples,
)
from atsm.likelihoods.inversion._implied import Implied, default_exact
from atsm.likelihoods.inversion._laws import ChiSquareLaw, NormalLaw, first_dependent
from atsm.likelihoods.inversion._walls import RESTING, Walled, hessian_within, maximise_within
from atsm.likelihoods.system import System, SystemGradient
from atsm.measurement.errors import ErrorModel, Full, PerMaturity
from atsm.models.affine import coefficients
from atsm.models.base import Model, Parameter, Params, complete
from atsm.models.summary import PanelSummary
from atsm.numerics.arrays import Array, Indices
from atsm.numerics.optimiser import Result, maximise
from atsm.support.files import Record

_REMEDY = "Try other exact yields, a Gaussian or shifted model, or the kalman estimator."


class InversionOptions(Options):
    """`exact` names the yields that have no error. `ar1` makes the others' errors autocorrelated."""

    exact: tuple[str, ...] | None = None
    ar1: bool = False

    @pydantic.field_validator("exact", mode="before")
    @classmethod
    def _labels(cls, given: Maturities | None) -> tuple[str, ...] | None:
        return None if given is None else tuple(map(maturity_label, np.sort(parse_maturities(given))))

    def assumptions(self) -> dict[str, object]:
        """`ar1` is not among them: it adds parameters, and at zero they change nothing."""
        return super().assumptions() | {"exact": self.exact}


class InversionQML(Walled[InversionOptions]):
    """The factors move by a normal law with their two exact moments."""

    name = "inversion-qml"
    options_type: ClassVar[type[Options]] = InversionOptions
    normal_shocks: ClassVar[bool] = True
    exact_twin: ClassVar[str | None] = "inversion"
    # `maximise` finishes in one call, so no second and finer one is asked for.
    tolerance: float = 1e-4

    def __init__(
        self, panel: YieldPanel, model: Model, errors: type[ErrorModel], options: InversionOptions
    ) -> None:
        n = len(options.exact) if options.exact else model.n_factors
        if len(panel.labels) < n:
            raise InputError(f"{model.name} needs {n} exact yields, but the panel has {len(panel.labels)}.")
        self._exact = panel.columns(options.exact) if options.exact else default_exact(panel, n)
        labels = tuple(panel.labels[i] for i in self._exact)
        super().__init__(panel, model, errors, options.model_copy(update={"exact": labels}))
        self.implied = Implied(panel, self._exact, self.square_root)
        self._gaussian = (AutocorrelatedErrors if self.extra_parameters() else IndependentErrors)(self)
        self._law, self._all_errors = NormalLaw(), errors(panel.maturities)

    @classmethod
    def check(cls, model: Model, errors: type[ErrorModel], options: InversionOptions) -> None:
        if options.exact and len(options.exact) != (n := model.n_factors):
            raise InputError(
                f"{cls.name} needs as many exact yields as {model.name} has factors, {n}, "
                f"but exact names {len(options.exact)}: {', '.join(options.exact)}."
            )

    @classmethod
    def pilot_errors(cls, errors: type[ErrorModel], options: InversionOptions) -> str:
        return errors.name if errors.diagonal else PerMaturity.name

    @classmethod
    def absorb(
        cls, panel: YieldPanel, model: Model, options: InversionOptions, params: dict[str, float]
    ) -> tuple[InversionOptions, Params]:
        """An earlier inversion's parameters show which yields were exact, and whether errors were AR(1)."""
        own = {parameter.name for parameter in model.parameters}
        unsized = tuple(label for label in panel.labels if f"h_{label}" not in params)
        update: Record = {}
        if not options.exact and len(unsized) == model.n_factors:
            update["exact"] = unsized
        if "ar1" not in options.model_fields_set:
            update["ar1"] = any(name.partition("_")[0] == "rho" for name in params.keys() - own)
        return options.model_copy(update=update), params

    def noisy_columns(self) -> Indices:
        return np.setdiff1d(np.arange(len(self.panel.labels)), self._exact)

    def extra_parameters(self) -> Sequence[Parameter]:
        multiples = step_multiples(self.steps, self.step_index)
        return autocorrelations(self.errors, multiples) if self.options.ar1 else ()

    def vector(self, params: Params) -> Array:
        """Parameters written for `kalman` do too: the errors that they give the exact yields are left out."""
        given, everyone = dict(params.items()), self._all_errors.parameters
        surplus = {parameter.name for parameter in everyone} - self._known
        if isinstance(self.errors, Full) and surplus & given.keys():
            sizes = complete(everyone, {p.name: given[p.name] for p in everyone if p.name in given}, "full")
            noisy = self.noisy_columns()
            try:
                root = np.linalg.cholesky(self._all_errors.covariance(sizes)[np.ix_(noisy, noisy)])
            except np.linalg.LinAlgError:
                raise ModelError(
                    "The errors of the yields that are not exact have a singular covariance."
                ) from None
            lower = root[np.tril_indices(len(noisy))]
            given |= {p.name: value for p, value in zip(self.errors.parameters, lower, strict=True)}
        return super().vector({name: value for name, value in given.items() if name not in surplus})

    def starts(self, pilot: Pilot) -> list[dict[str, float]]:
        """The Kalman estimate; and where that implies negative factors, as many guesses as factors too."""
        points = [self._with_errors({p.name: pilot.params[p.name] for p in self.model.parameters}, pilot)]
        if self.square_root.any() and not math.isfinite(self.attempt(self.vector(points[0]))):
            summary, rng = PanelSummary.of(self.panel, self.options.dt), np.random.default_rng(0)
            guesses = (self.model.draw(summary, rng, min(k, 1.0)) for k in range(self.n_factors))
            points += [self._with_errors(guess, pilot) for guess in guesses]
        return points

    def _with_errors(self, params: dict[str, float], pilot: Pilot) -> dict[str, float]:
        """Error sizes and autocorrelations that suit the residuals of inversion at `params`."""
        noisy, rhos = self.noisy_columns(), [parameter.name for parameter in self.extra_parameters()]
        point = params | self.errors.matching(pilot.deviations[noisy] + 1e-4) | dict.fromkeys(rhos, 0.5)
        try:
            system = self.system(self.vector(point))
            fitted = system.measurement.mean(self.implied.factors(system))
        except ModelError:
            return point
        residuals = (self.panel.yields[self.implied.dates] - fitted)[:, noisy]
        counts, residuals = (~np.isnan(residuals)).sum(axis=0), np.nan_to_num(residuals)
        squares = (residuals**2).sum(axis=0) + 1e-10
        lagged = (residuals[1:] * residuals[:-1]).sum(axis=0) / squares
        point |= self.errors.matching(np.sqrt(squares / np.maximum(counts, 1)))
        if rhos:
            point |= zip(rhos, lagged.clip(0.1, 0.99).reshape(len(rhos), -1).mean(axis=1), strict=True)
        return point

    def maximise(self, objective: Objective, start: Array, **_: object) -> Result:
        if not self.square_root.any():
            return maximise(objective, start)
        result = maximise_within(objective, start, Likelihood.tolerance)
        if not math.isfinite(result.value) and not self.failure:
            try:
                outside = self._outside(self.system(objective.coordinates.vector(result.point)))
            except ModelError:
                return result
            if outside:
                lowest = np.nanmin(self.panel.yields[:, self._exact])
                self.failure = (
                    f"{self.name} found no parameters of {self.model.name} that keep the implied factors in "
                    f"their domain; the lowest exact yield is {lowest:.3%}. At the nearest point, {outside}. "
                    f"{_REMEDY}"
                )
        return result

    def hessian(self, objective: Objective, point: Array, gradient: Array) -> Array:
        return hessian_within(objective, point, gradient)

    def _outside(self, system: System) -> str:
        where = self.implied.where(self.implied.heights(system) <= 0)
        exact = ", ".join(self.implied.labels)
        return where and f"the exact yields ({exact}) imply a negative square-root factor: {where}"

    def value(self, params: Params) -> float:
        with self._explaining(params):
            return super().value(params)

    def value_and_gradient(self, params: Params) -> tuple[float, dict[str, float]]:
        with self._explaining(params):
            return super().value_and_gradient(params)

    @contextmanager
    def _explaining(self, params: Params) -> Iterator[None]:
        try:
            yield
        except ModelError:
            if outside := self._outside(self.system(self.vector(params))):
                message = f"The data have no density at these parameters, since {outside}. {_REMEDY}"
                raise ModelError(message) from None
            raise

    def _addition(self, system: System) -> tuple[System, Array, SystemGradient]:
        """The system for the Gaussian likelihood, what to add to that by date, and its derivative."""
        x = self.implied.factors(system)
        x_bar, bounded = np.zeros_like(x), x[:, self.square_root]
        prepared, terms, bounded_bar = self._law.prepare(system, bounded)
        lifted, slope, push = bounded, np.ones_like(bounded), np.zeros_like(bounded)
        penalty = np.where((bounded > 0).all(axis=1), 0.0, -math.inf)
        if self.walls is not None:
            (lifted, slope), (penalty, push) = self.walls.lift(bounded), self.walls.penalty(bounded)
        own, lifted_bar, coefficients_bar = self._law.terms(system, lifted)
        x_bar[:, self.square_root] = bounded_bar + lifted_bar * slope + push
        gradient = SystemGradient(self.implied.pull_back(system, x, x_bar), coefficients=coefficients_bar)
        return prepared, terms + own + penalty, gradient

    def contributions(self, system: System) -> Array:
        if not self.square_root.any():
            return self._gaussian.contributions(system)
        prepared, added, _ = self._addition(system)
        terms = self._gaussian.contributions(prepared)
        terms[self.implied.dates] += added
        return terms

    def evaluate(self, system: System) -> float:
        if not self.square_root.any():
            return self._gaussian.evaluate(system)
        prepared, added, _ = self._addition(system)
        return self._gaussian.evaluate(prepared) + float(added.sum())

    def differentiate(self, system: System) -> tuple[float, SystemGradient]:
        if not self.square_root.any():
            return self._gaussian.differentiate(system)
        prepared, added, bar = self._addition(system)
        value, gradient = self._gaussian.differentiate(prepared)
        value += float(added.sum())
        pricing_bar = gradient.measurement + (1.0 if math.isfinite(value) else math.nan) * bar.measurement
        return value, self._law.restore(gradient)._replace(
            measurement=pricing_bar, coefficients=bar.coefficients
        )

    def factors(self, system: System) -> Factors:
        result = Factors(*(np.array(part) for part in self._gaussian.factors(system)))
        # The filter gives these too, but for rounding, which could leave a variance negative.
        dates = self.implied.dates
        result.filtered[dates] = result.smoothed[dates] = self.implied.factors(system)
        result.filtered_cov[dates] = result.smoothed_cov[dates] = 0.0
        return result

    def details(self, system: System) -> Record:
        resting = (self.implied.heights(system) < 1 + RESTING).any(axis=1)
        dates = self.panel.dates[self.implied.dates[resting]]
        return {"exact": self.implied.labels, "dates_on_floor": list(dates.strftime("%Y-%m-%d"))}

    def cautions(self, system: System) -> list[str]:
        texts, seen = [], ~np.isnan(self.panel.yields)
        if gaps := seen.any(axis=1).sum() - len(self.implied.dates):
            texts.append(
                f"An exact yield is missing on {gaps} of the dates; there the factors are filtered from the "
                "other yields, not implied."
            )
        if where := self.implied.where(self.implied.heights(system) < 1 + RESTING):
            texts.append(
                f"Implied factors rest on the edge of their domain, at about 0.1 bp: {where}. The estimates "
                "are bent to keep them from going negative, and standard errors take that as given. "
                f"{_REMEDY}"
            )
        return texts


class Inversion(InversionQML):
    """The factors move by their exact law: normal, or non-central chi-square."""

    name = "inversion"
    normal_shocks: ClassVar[bool] = False

    def __init__(
        self, panel: YieldPanel, model: Model, errors: type[ErrorModel], options: InversionOptions
    ) -> None:
        super().__init__(panel, model, errors, options)
        self._law = ChiSquareLaw(self.steps, self.step_index, self.implied.dates, self.square_root)

    @classmethod
    def check(cls, model: Model, errors: type[ErrorModel], options: InversionOptions) -> None:
        super().check(model, errors, options)
        standard = model.build(model.example()).standard_form()[0]
        j = first_dependent(coefficients(standard), standard.square_root)
        if j is not None:
            raise InputError(
                f"inversion needs the exact transition density, which is not known for {model.name}: "
                f"its square-root factor {j + 1} is not independent of the others. Use inversion-qml."
            )

    def _spikes(self, system: System) -> list[int]:
        """The factors that rest on their floor, where their density has no upper limit."""
        _, drift, _, diffusion = system.coefficients
        resting = np.flatnonzero(self.square_root)[(self.implied.heights(system) < 1 + RESTING).any(axis=0)]
        return [int(j) for j in resting if 2 * drift[0, j] < diffusion[1 + j, j, j]]

    def is_unbounded(self, system: System) -> bool:
        return super().is_unbounded(system) or bool(self._spikes(system))

    def cautions(self, system: System) -> list[str]:
        return super().cautions(system) + [
            f"Factor {j + 1} fails the Feller condition, so its density is unbounded at zero and the "
            "likelihood has no maximum there: this value depends on the 0.1 bp floor."
            for j in self._spikes(system)
        ]
