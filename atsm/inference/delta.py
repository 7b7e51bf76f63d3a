"""Standard errors and confidence intervals, of the parameters and of functions of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Literal

import numpy as np
import pandas as pd

from atsm.estimators.estimate import Estimate, in_standard_form, position
from atsm.exceptions import InputError, unknown
from atsm.inference._derived import derived, meaningless
from atsm.inference._identification import (
    ZERO_OF_DIFFERENCES,
    ZERO_OF_SQUARES,
    Inverse,
    idle_factors,
    parameters_of,
)
from atsm.inference._long_run import chosen_lags, windows
from atsm.inference.intervals import critical_value, normal_intervals, ratio_interval
from atsm.inference.neighbourhood import Neighbourhood, neighbourhood
from atsm.likelihoods.system import System
from atsm.numerics.arrays import Array
from atsm.support.progress import working

METHODS = ("sandwich", "information", "hessian", "opg")
# A parameter is not identified if its standard error is this many times both its size and its usual size.
_HOPELESS = 10.0

Band = tuple[Array, Array]
Lags = int | Literal["auto"] | None


def standard_errors(fit: Estimate, method: str = "sandwich", *, lags: Lags = None) -> StandardErrors:
    """Return a fit's `StandardErrors`.

    Args:
        fit: From `atsm.fit` or `atsm.load_fit`.
        method: "sandwich" is valid if the first two moments are right. Its bread is Duan and Simonato's
            (1999) information matrix for the "kalman" estimator, and the Hessian for others.
            "information" ("kalman" only), "hessian" and "opg" (outer products of the scores) invert one
            matrix, and take the likelihood to be the true one.
        lags: Make the sandwich robust to serial correlation too (Newey and West 1987); "auto" chooses
            their number from the data. By default there are none, except for the continuous estimators.

    Example:
        >>> atsm.inference.standard_errors(fit, lags="auto").std_errors
    """
    fit = fit.source or fit
    if method not in METHODS:
        raise unknown("method of standard errors", method, METHODS)
    if lags not in (None, "auto") and not (isinstance(lags, int | np.integer) and 0 <= lags < len(fit.panel)):
        raise InputError(
            f"lags must be a whole number from 0 to {len(fit.panel) - 1} or 'auto', not {lags!r}."
        )
    if lags and method != "sandwich":
        raise InputError(f"lags belong to the sandwich, not to {method}.")
    around = neighbourhood(fit)
    if method == "information" and not around.likelihood.has_information:
        other = "its extended filters" if fit.model.has_lower_bound else fit.estimator
        raise InputError(f"The information matrix belongs to the kalman estimator, not to {other}.")
    if lags is None:
        lags = fit.likelihood.score_lags if method == "sandwich" else 0
    with working("Standard errors"):
        return StandardErrors(fit, around, method, lags)


def _curvature(around: Neighbourhood, method: str) -> tuple[Array, float, str]:
    """The matrix to invert, its numerical zero and its name."""
    if not around.free:
        return np.empty((0, 0)), ZERO_OF_SQUARES, "no free parameter"
    if method == "opg":
        return around.scores.T @ around.scores, ZERO_OF_SQUARES, "outer products"
    if method != "hessian" and around.likelihood.has_information:
        return around.information, ZERO_OF_SQUARES, "information matrix"
    return around.hessian, ZERO_OF_DIFFERENCES, "Hessian"


class StandardErrors:
    """The result of `standard_errors`.

    Attributes:
        std_errors, covariance: Of all parameters, with NaN where `status` says why there is none.
        status: By parameter: "fixed", "on boundary", "not identified", or empty. The others' errors take
            the first two as given, and allow for the third.
        method, lags, description: How they were computed.
        warnings: What to be wary of.
    """

    def __init__(
        self, fit: Estimate, around: Neighbourhood, method: str, lags: int | Literal["auto"]
    ) -> None:
        self._around, self.method = around, method
        self._params, self._system = fit.params, position(fit).system
        curvature, zero, matrix = _curvature(around, method)
        self.description = f"sandwich, with the {matrix}" if method == "sandwich" else matrix
        self._inverse = inverse = Inverse(curvature, zero)
        if lags == "auto":
            lags = max(
                chosen_lags(around.scores @ inverse.root) if around.free else 0, fit.likelihood.score_lags
            )
        self.lags = lags
        self.description += f" and {lags} lags" if lags else ""
        # Its rows' outer products add up to the covariance of the coordinates.
        self._root = inverse.root.T
        if method == "sandwich" and around.free:
            self._root = np.linalg.qr(windows(around.scores @ inverse.root, lags), mode="r") @ inverse.root.T
        index = self._params.index
        names, idle = list(index), []
        if fit.likelihood.n_factors > 1:
            idle = idle_factors(around, inverse, in_standard_form(fit, fit.factors.filtered))
        example = fit.model.example()
        sizes = np.maximum(np.abs(self._params.to_numpy()), [abs(example.get(name, 0.0)) for name in names])
        sizes = np.maximum(sizes, np.linalg.norm(around.jacobian, axis=1))
        spread = self._root @ around.jacobian.T
        flat = ~(inverse.deviations(around.jacobian) <= _HOPELESS * sizes) | ~np.isfinite(spread).all(axis=0)
        lost = {*np.array(names)[flat].tolist(), *parameters_of(around, idle)}
        lost = {*lost, *fit.likelihood.unidentified(self._system)} - {*fit.fixed, *around.held}
        self.unidentified = tuple(name for name in names if name in lost)
        self._idle = idle
        status = dict.fromkeys(names, "") | dict.fromkeys(self.unidentified, "not identified")
        status |= dict.fromkeys(around.held, "on boundary") | dict.fromkeys(fit.fixed, "fixed")
        self.status = pd.Series(status, name="status")
        spread[:, [bool(text) for text in status.values()]] = np.nan
        covariance = spread.T @ spread if len(spread) else np.full((len(names),) * 2, np.nan)
        self.covariance = pd.DataFrame(covariance, index, index)
        self.std_errors = pd.Series(np.sqrt(np.diag(covariance)), index, name="std_error")
        self.warnings = self._warnings(matrix, fit.on_boundary)

    def _warnings(self, matrix: str, on_boundary: tuple[str, ...]) -> list[str]:
        texts = []
        if self._inverse.indefinite:
            texts.append(
                f"The {matrix} is not negative definite, so this point is no maximum. Parameters along "
                "the directions that curve upwards count as not identified."
            )
        if self._idle:
            factors = ", ".join(str(i + 1) for i in self._idle)
            subject = f"Factors {factors} are" if len(self._idle) > 1 else f"Factor {factors} is"
            texts.append(
                f"{subject} too weak, or too like another, to be seen in these data; try fewer factors."
            )
        if self.unidentified:
            texts.append(
                f"Not identified, and given no standard error: {', '.join(self.unidentified)}. A premium "
                "has a band only if the data identify it all the same."
            )
        if new := [name for name in self._around.held if name not in on_boundary]:
            texts.append(
                f"At the edge of the parameter space, and given no standard error: {', '.join(new)}."
            )
        return texts

    def intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Return each parameter's `estimate` and `std_error`, and its interval from `lower` to `upper`.

        Args:
            level: Of the confidence intervals.

        Example:
            >>> atsm.inference.standard_errors(fit).intervals(0.9)
        """
        table = normal_intervals(self._params, self._around.likelihood.parameters, self.std_errors, level)
        for name, ends in self.ratio_intervals(level).items():
            table.loc[name, ["lower", "upper"]] = ends
        return table

    def ratio_intervals(self, level: float) -> dict[str, tuple[float, float]]:
        """Return the intervals of parameters that the yields determine as ratios, whose estimates are skewed.

        Args:
            level: Of the confidence intervals.

        Example:
            >>> atsm.inference.standard_errors(fit).ratio_intervals(0.95)
        """
        params, found = self._params, {}
        for name, divisor in self._around.likelihood.model.divisors().items():
            at = [params.index.get_loc(name), params.index.get_loc(divisor)]
            covariance = self.covariance.to_numpy()[np.ix_(at, at)]
            if np.isfinite(covariance).all():
                found[name] = ratio_interval(params[name], params[divisor], covariance, level)
        return found

    def derived(
        self, function: Callable[[dict[str, float]], Mapping[str, float]] | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Return `intervals` of other quantities, by the delta method.

        Args:
            function: Maps named parameters to named values. By default these are the half-lives in years,
                the risk-neutral parameters, the Feller ratios, the mean short rate and the long yield; their
                column `no_meaning` is 1 where the data cannot show such a value, or it is absurd.
            level: Of the confidence intervals.

        Example:
            >>> errors = atsm.inference.standard_errors(fit)
            >>> errors.derived(lambda params: {"gap": params["kappa_2"] - params["kappa_1"]})
        """
        likelihood, z = self._around.likelihood, critical_value(level)

        def named(system: System) -> Mapping[str, float]:
            if function is None:
                return derived(system, likelihood.square_root)
            return function(dict(zip(likelihood.names, system.vector.tolist(), strict=True)))

        values = pd.Series(dict(named(self._system)), dtype=float).dropna()
        names = list(values.index)
        errors = pd.Series(self._delta(lambda system: np.array([*map(named(system).get, names)])), names)
        # What depends on held parameters alone has no more of a standard error than they have.
        errors[~(errors > 1e-9 * values.abs())] = np.nan
        if function is None:
            suffixes = tuple(f"_{i + 1}" for i in self._idle)
            errors[[name.endswith(suffixes) for name in values.index]] = np.nan
        table = pd.DataFrame({"estimate": values, "std_error": errors})
        table["lower"], table["upper"] = values - z * errors, values + z * errors
        for name in values.index[values.index.str.startswith("half_life")] if function is None else ():
            # Mean reversion is the nearer to normal, so its interval is the one to transform.
            reach = z * errors[name] / values[name]
            upper = math.inf if reach >= 1 else values[name] / (1 - reach)
            table.loc[name, ["lower", "upper"]] = values[name] / (1 + reach), upper
        for name, ends in self.ratio_intervals(level).items() if function is None else ():
            # In `cir1` the short rate is the factor, and their means have one interval.
            if math.isclose(values.get("mean_short_rate", math.nan), self._params[name], rel_tol=1e-12):
                table.loc["mean_short_rate", ["lower", "upper"]] = ends
        if function is None:
            absurd = meaningless(likelihood, self._system)
            table["no_meaning"] = table.index.isin(absurd).astype(int)
        return table

    @working("Bands")
    def band(
        self, function: Callable[[dict[str, float]], Array], level: float, variance: Array | float = 0.0
    ) -> Band:
        """Return the lower and upper ends of a band around an array, by the delta method.

        Args:
            function: Maps named parameters to the array.
            level: The band's probability, at each point.
            variance: Of each value, from other sources than the estimates.

        Example:
            >>> errors = atsm.inference.standard_errors(fit)
            >>> lower, upper = errors.band(lambda params: np.exp(-params["kappa_1"] * np.arange(10)), 0.9)
        """
        names, centre = self._around.likelihood.names, function(self._params.to_dict())
        errors = self._delta(
            lambda system: function(dict(zip(names, system.vector.tolist(), strict=True))).ravel()
        )
        reach = critical_value(level) * np.sqrt(variance + errors.reshape(centre.shape) ** 2)
        return centre - reach, centre + reach

    def _delta(self, function: Callable[[System], Array]) -> Array:
        """Each entry's standard error: NaN if it is not identified, and 0 if nothing free moves it."""
        # A quantity that stops existing within a step must not cost the others their derivatives.
        slopes = self._around.slopes(lambda system: np.nan_to_num(function(system), nan=1e300))
        usable = (np.abs(slopes) < 1e200).all(axis=1)
        slopes[~usable] = 0.0
        usable &= np.isfinite(self._inverse.deviations(slopes))
        return np.where(usable, np.linalg.norm(self._root @ slopes.T, axis=0), np.nan)

    def __repr__(self) -> str:
        return f"Standard errors ({self.description})\n{self.intervals().assign(status=self.status)}"
