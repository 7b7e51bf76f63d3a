"""`shadow-NAME`: the Gaussian family NAME, with its short rate as the shadow rate."""

from __future__ import annotations

import numpy as np

from atsm.exceptions import InputError
from atsm.models.base import BuiltIn, Model, Parameter, Params, Search
from atsm.models.shadow import ShadowModel
from atsm.models.summary import PanelSummary
from atsm.support.files import Record

BOUND = "lower_bound"
# No yield feels a bound this far down, so the model is then its Gaussian one. No central bank has stopped
# above the highest; an estimate up there would only bend the curves of a sample that never saw a bound.
FAR_BELOW, _HIGHEST = -0.5, 0.01
_SEARCH = Search(FAR_BELOW, _HIGHEST, unit=0.005)
# Starts lie about this far from the lowest yield.
_FIRST_SPREAD = 0.001


def bound_parameter(held: float | None) -> Parameter:
    return Parameter(BOUND, fixed=held, search=_SEARCH, meaning="lowest possible short rate", unit="%")


class Shadow(Model):
    """The parameters of `gaussian`, and `lower_bound`, which is estimated unless `held` gives its value."""

    has_lower_bound = True

    def __init__(self, gaussian: Model, held: float | None = None) -> None:
        if (
            gaussian.has_lower_bound
            or gaussian.estimator
            or not gaussian.build(gaussian.example()).is_gaussian
        ):
            cause = "has a bound already" if gaussian.has_lower_bound else "has a square-root factor"
            cause = f"is estimated by {gaussian.estimator}" if gaussian.estimator else cause
            raise InputError(
                f"There is no shadow-rate form of {gaussian.name}, which {cause}; try shadow-afns."
            )
        self.gaussian, self.held, self.name = gaussian, held, f"shadow-{gaussian.name}"
        self.title = f"{gaussian.title}, lower bound"
        self.description = f"{gaussian.description}, with a lower bound"
        self.has_long_run_mean = gaussian.has_long_run_mean
        self.parameters = [*gaussian.parameters, bound_parameter(held)]

    def build(self, params: Params) -> ShadowModel:
        return ShadowModel.of(self.gaussian.build(_without_bound(params)), params[BOUND])

    def draw(self, summary: PanelSummary, rng: np.random.Generator, spread: float) -> dict[str, float]:
        return self.gaussian.draw(summary, rng, spread) | _first_bound(summary, rng, spread)

    def normalise(self, params: dict[str, float]) -> dict[str, float]:
        return self.gaussian.normalise(_without_bound(params)) | {BOUND: params[BOUND]}

    def nested(self) -> list[Model]:
        return [self.gaussian, *(with_bound(smaller, self.held) for smaller in self.gaussian.nested())]

    def embed(
        self, inner: Model, params: Params, summary: PanelSummary, rng: np.random.Generator, spread: float
    ) -> dict[str, float]:
        if isinstance(inner, Shadow):
            larger = self.gaussian.embed(inner.gaussian, _without_bound(params), summary, rng, spread)
            return larger | {BOUND: params[BOUND]}
        return {**params, **(_first_bound(summary, rng, spread) if spread else {BOUND: FAR_BELOW})}

    def spec(self) -> Record:
        spec = self.gaussian.spec()
        if "file" in spec:
            return {"file": {**spec["file"], BOUND: "free" if self.held is None else self.held}}
        return {"name": self.name} if "name" in spec else {"class": self.name, "shadow": True}


class _BuiltInShadow(Shadow, BuiltIn):
    def __reduce__(self) -> tuple[type[BuiltIn], tuple[Model]]:  # type: ignore[override]
        return type(self), (self.gaussian,)


def with_bound(gaussian: Model, held: float | None = None) -> Shadow:
    """The shadow-rate form of a Gaussian family, such as your own class.

    Args:
        gaussian: The family, whose short rate becomes the shadow rate.
        held: A value to hold the parameter `lower_bound` at. By default it is estimated.

    Returns:
        A family with one more parameter, for `atsm.fit`.

    Example:
        >>> model = atsm.models.with_bound(atsm.get_model("afns"), held=0.0)
    """
    return (
        _BuiltInShadow(gaussian) if isinstance(gaussian, BuiltIn) and held is None else Shadow(gaussian, held)
    )


def _without_bound(params: Params) -> dict[str, float]:
    return {name: value for name, value in params.items() if name != BOUND}


def _first_bound(summary: PanelSummary, rng: np.random.Generator, spread: float) -> dict[str, float]:
    return {BOUND: min(summary.lowest + _FIRST_SPREAD * spread * rng.standard_normal(), _HIGHEST)}
