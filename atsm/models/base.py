"""What a model family is: named parameters, and a rule that turns them into an `AffineModel`."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from atsm.data.forwards import ForwardPanel
from atsm.data.panel import YieldPanel
from atsm.exceptions import InputError, ModelError, unknown
from atsm.models.affine import AffineModel
from atsm.models.summary import PanelSummary
from atsm.numerics.tracing import Number
from atsm.support.files import Record
from atsm.support.tables import Unit

Params = Mapping[str, Number]
# As users give them: a fit's `params` is a Series.
ParamsLike: TypeAlias = "Params | pd.Series"

# The size assumed of a parameter that states none: between a rate and a mean reversion.
_UNKNOWN_SIZE = 0.1
# Of a positive parameter, as shares of its size: as good as zero, and where the logarithm levels off.
_FLOOR, _KNEE = 1e-6, 0.01
# Powers of ten for blind starts, from a small volatility (0.003) to a fast mean reversion (2).
_BLIND_SIZES = (-2.5, 0.3)
# Most parameters that may have either sign turn out positive.
_NEGATIVE_SHARE = 0.3
# Enough draws to find an admissible point where only a few in a hundred are, at a spread that stays ordinary.
_EXAMPLE_TRIES, _EXAMPLE_SPREAD = 300, 0.5


@dataclass(frozen=True)
class Search:
    """The coordinate in which the optimiser moves a parameter x, and that coordinate's range.

    It is u = x, or x^2 if `squared`, or a x + b where `link(params)` gives (a, b) from other
    parameters. The optimiser sees u / unit, or log(u + knee) if a knee is given: that is
    logarithmic far from zero, yet reaches a bound at zero in a finite step.

    Positive parameters with a `weight(params)` act mostly through the sum of u times that: see `Pooled`.
    """

    lower: float = -math.inf
    upper: float = math.inf
    unit: float = 1.0
    knee: float | None = None
    squared: bool = False
    link: Callable[[Params], tuple[Number, Number]] | None = None
    weight: Callable[[Params], Number] | None = None


@dataclass(frozen=True)
class Parameter:
    """A named number of a `Model`.

    Args:
        name: Its key in `params`.
        lower, upper: Its bounds, which it may reach.
        typical: Its rough size and sign, if known. Starting values are drawn around it.
        fixed: A value to hold it at, unless a fit frees it.
        search: How the optimiser moves it, if not as its bounds and size suggest.
        meaning: A few words on what it is, for summaries and reports.
        unit: "%" or "bp" if they should show it so. Values are always given and stored as decimals.

    Example:
        >>> atsm.Parameter("theta", typical=0.05, meaning="long-run mean", unit="%")
    """

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    typical: float | None = None
    fixed: float | None = None
    search: Search | None = None
    meaning: str = ""
    unit: Unit = ""

    def coordinate(self) -> Search:
        """Return the scale and the bounds on which the optimiser moves it.

        Example:
            >>> atsm.Parameter("sigma", lower=0, typical=0.01).coordinate()
        """
        if self.search is not None:
            return self.search
        size = abs(self.typical or _UNKNOWN_SIZE)
        if self.lower >= 0 and self.upper == math.inf:
            return Search(max(self.lower, _FLOOR * size), knee=_KNEE * size)
        return Search(self.lower, self.upper, unit=size)

    def draw(self, rng: np.random.Generator, spread: float) -> float:
        """Return a starting value: `typical`, moved at random.

        Args:
            rng: The source of random numbers.
            spread: About how far its logarithm moves.

        Example:
            >>> atsm.Parameter("sigma", lower=0, typical=0.01).draw(np.random.default_rng(0), 0.5)
        """
        if self.typical is not None:
            noise = spread * rng.standard_normal()
            value = self.typical * math.exp(noise) if self.typical else _UNKNOWN_SIZE * noise
        elif math.isfinite(self.upper - self.lower):
            value = self.lower + (self.upper - self.lower) * (rng.uniform() if spread else 0.5)
        else:
            size = 10 ** rng.uniform(*_BLIND_SIZES) if spread else _UNKNOWN_SIZE
            value = self.upper - size if self.upper < math.inf else max(self.lower, 0) + size
            if self.lower < 0 and self.upper == math.inf and spread and rng.uniform() < _NEGATIVE_SHARE:
                value = -value
        return min(max(value, self.lower), self.upper)


def complete(parameters: Sequence[Parameter], params: ParamsLike, owner: str) -> dict[str, float]:
    """A checked value for every parameter, in order. Those with a default may be left out."""
    names, given = [parameter.name for parameter in parameters], dict(params.items())
    for name in given:
        if name not in names:
            raise unknown(f"parameter of {owner},", name, names)
    if missing := [p.name for p in parameters if p.name not in given and p.fixed is None]:
        raise InputError(f"{owner} needs a value for {', '.join(missing)}.")
    return {p.name: checked(p, given.get(p.name, p.fixed)) for p in parameters}


def checked(parameter: Parameter, value: Number) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{parameter.name} must be a number, not {value!r}.") from None
    if not math.isfinite(number):
        raise ModelError(f"{parameter.name} must be finite, not {number}.")
    if number < parameter.lower:
        raise ModelError(f"{parameter.name} must be at least {parameter.lower:g}, not {number:g}.")
    if number > parameter.upper:
        raise ModelError(f"{parameter.name} must be at most {parameter.upper:g}, not {number:g}.")
    return number


class Model:
    """A family of affine models. A subclass sets `parameters` and writes `build` in plain NumPy.

    The other methods have defaults, and serve to guide the search.

    Example:
        >>> class Vasicek(atsm.Model):
        ...     parameters = [atsm.Parameter("kappa", lower=0), atsm.Parameter("sigma", lower=0)]
        ...     def build(self, params):
        ...         return atsm.AffineModel.from_prices_of_risk(delta=[1], theta=0.05, **params)
    """

    parameters: Sequence[Parameter] = ()
    description: str = ""
    # False where a factor is a random walk, whose stationary law is only the likelihood's diffuse start.
    has_long_run_mean: bool = True
    # The one estimator that it has, if it is not estimated by a likelihood.
    estimator: str | None = None
    # Whether `build` gives a `ShadowModel`; if so, whether one in monthly steps, and its usual filter.
    has_lower_bound: bool = False
    in_monthly_steps: bool = False
    filter: str = "iterated"
    # True if its likelihood, with one error size, is known to have one optimum on ordinary panels.
    has_one_peak: bool = False
    _name: str = ""

    @property
    def name(self) -> str:
        """What fits and tables call it; by default the name of its class."""
        return self._name or type(self).__name__

    @name.setter
    def name(self, name: str) -> None:
        self._name = name

    @cached_property
    def title(self) -> str:
        """Its name in plain words, such as "Vasicek, 2 factors". By default it is `name`."""
        return self.name

    def build(self, params: Params) -> AffineModel:
        """The model at these values. A subclass writes this.

        Args:
            params: A value for each of `parameters`, by name.

        Returns:
            The `AffineModel`, unchecked.

        Example:
            >>> values = {"kappa_1": 0.2, "theta_1": 0.05, "sigma_1": 0.01, "lambda_1": -0.1}
            >>> atsm.get_model("vasicek1").build(values)
        """
        raise NotImplementedError

    def at(self, params: ParamsLike | None = None) -> AffineModel:
        """The model at these values, which are checked, as is the result.

        Args:
            params: Values by name, such as `fit.params` less the error sizes. Fixed ones may be left out.

        Returns:
            The `AffineModel`, which prices and simulates.

        Example:
            >>> values = {"kappa_1": 0.2, "theta_1": 0.05, "sigma_1": 0.01, "lambda_1": -0.1}
            >>> atsm.get_model("vasicek1").at(values).yields([0.03], [1, 10])
        """
        model = self.build(complete(self.parameters, {} if params is None else params, self.name))
        model.check()
        return model

    def observed(self, panel: YieldPanel) -> YieldPanel:
        """Return the series that it is fitted to: the yields, or for "wu-xia" the forward rates in them.

        Args:
            panel: As given to `atsm.fit`.

        Example:
            >>> fit.model.observed(panel).labels
        """
        if isinstance(panel, ForwardPanel):
            raise InputError(
                f"{self.name} is fitted to zero yields, and these are forward rates; try wu-xia."
            )
        return panel

    def example(self) -> dict[str, float]:
        """Return ordinary parameter values at which the model is admissible, with none zero by chance.

        Example:
            >>> model = atsm.get_model("afns")
            >>> model.at(model.example())
        """
        rng, first = np.random.default_rng(0), None
        for _ in range(_EXAMPLE_TRIES):
            params = self.draw(PanelSummary(), rng, _EXAMPLE_SPREAD)
            params |= {p.name: p.fixed for p in self.parameters if p.fixed is not None}
            try:
                self.at(params)
            except ModelError as error:
                first = first or error
            else:
                return params
        raise ModelError(f"{self.name}: {first}")

    @property
    def n_factors(self) -> int:
        """The number of factors."""
        return self.build(self.example()).n_factors

    def draw(self, summary: PanelSummary, rng: np.random.Generator, spread: float) -> dict[str, float]:
        """Return a starting point for the search, suited to the data.

        Args:
            summary: The panel's typical levels and volatilities.
            rng: The source of random numbers.
            spread: 0 for the best guess, up to 1 for a wide random one.

        Example:
            >>> from atsm.models.summary import PanelSummary
            >>> fit.model.draw(PanelSummary(), np.random.default_rng(0), 0.5)
        """
        return {parameter.name: parameter.draw(rng, spread) for parameter in self.parameters}

    def redraw(
        self, params: Params, summary: PanelSummary, rng: np.random.Generator, spread: float
    ) -> dict[str, float]:
        """Return a starting point that keeps a part of an optimum, and draws the rest.

        Args:
            params: The optimum.
            summary, rng, spread: As for `draw`.

        Example:
            >>> from atsm.models.summary import PanelSummary
            >>> fit.model.redraw(fit.model.example(), PanelSummary(), np.random.default_rng(0), 0.5)
        """
        return self.draw(summary, rng, spread)

    def normalise(self, params: dict[str, float]) -> dict[str, float]:
        """Return the one point to report among those that differ only in the order or signs of factors.

        Args:
            params: Any of those points.

        Example:
            >>> fit.model.normalise(fit.model.example())
        """
        return params

    def divisors(self) -> dict[str, str]:
        """Return the parameters that yields determine only as a product with another, each with that other.

        A square-root factor's mean is one: prices fix kappa theta, and only the dynamics tell kappa.

        Example:
            >>> atsm.get_model("cir1").divisors()
            {'theta_1': 'kappa_1'}
        """
        return {}

    def nested(self) -> list[Model]:
        """Return the smaller families that this one contains. Their fits become starting points.

        Example:
            >>> atsm.get_model("vasicek2").nested()
        """
        return []

    def embed(
        self, inner: Model, params: Params, summary: PanelSummary, rng: np.random.Generator, spread: float
    ) -> dict[str, float]:
        """Return a nested family's point as one of this family: the same at `spread` 0, else a start near it.

        Args:
            inner, params: One of the `nested` families, and its point.
            summary, rng, spread: As for `draw`.

        Example:
            >>> from atsm.models.summary import PanelSummary
            >>> inner = fit.model.nested()[0]
            >>> fit.model.embed(inner, inner.example(), PanelSummary(), np.random.default_rng(0), 0.0)
        """
        raise NotImplementedError

    def spec(self) -> Record:
        """Return what a saved fit stores in order to find this family again.

        Example:
            >>> fit.model.spec()
        """
        return {"class": self.name}

    def __repr__(self) -> str:
        return f"<model {self.name}>"


class BuiltIn(Model):
    """A family that its name describes in full, so that what is compiled for it can be kept."""

    def __init__(self, *arguments: int) -> None:
        """A subclass passes on its own arguments, which are all that is pickled."""
        self._arguments = arguments

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and other.name == self.name

    def __hash__(self) -> int:
        return hash(self.name)

    def spec(self) -> Record:
        return {"name": self.name}

    def __reduce__(self) -> tuple[type[BuiltIn], tuple[int, ...]]:
        return type(self), self._arguments
