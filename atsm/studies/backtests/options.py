"""The settings of a backtest, which can be checked without data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, TypedDict

import pydantic

from atsm.data.horizons import Horizons, HorizonsLike, explain, listed
from atsm.exceptions import unknown
from atsm.forecast.predict import Carry

Carries = Annotated[
    tuple[Carry, ...],
    pydantic.BeforeValidator(listed),
    pydantic.AfterValidator(lambda carries: tuple(dict.fromkeys(carries))),
    pydantic.Field(min_length=1),
]


class BacktestOptions(pydantic.BaseModel):
    """The settings of `backtest`. Lengths count dates of the panel.

    Args:
        horizons: How many dates ahead to forecast.
        window: The dates in a rolling sample; without it the sample expands.
        refit_every: The dates between estimations of an affine model, each from its last estimate. By
            default a year's worth.
        search_every: Try fresh starting points too at every Nth estimation. They are always tried at the
            first, and when one from the last estimate fails, or newly fails to converge or leaves the domain.
        carry: What to add of today's pricing error: "none"; "full", so that the model forecasts only the
            change; or "fading", at its past autocorrelation. Several give a set of forecasts each.
        record_years: Years of unscored forecasts before the first target, for a blend to learn from: by
            default 10 with a blend, and otherwise none. Four years are left for the first estimation.

    Example:
        >>> options = atsm.forecast.BacktestOptions(horizons=[3, 12], window=60)
        >>> atsm.backtest(panel, "ar1", **options.model_dump())
    """

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, defer_build=True)

    horizons: Horizons = (1, 6, 12)
    window: Annotated[int, pydantic.Field(ge=3)] | None = None
    refit_every: pydantic.PositiveInt | None = None
    search_every: pydantic.PositiveInt | None = None
    carry: Carries = ("none",)
    record_years: Annotated[float, pydantic.Field(ge=0, allow_inf_nan=False)] | None = None


class BacktestKeywords(TypedDict, total=False):
    """`BacktestOptions`, in all the forms that `backtest` takes."""

    horizons: HorizonsLike | None
    window: int | None
    refit_every: int | None
    search_every: int | None
    carry: str | Sequence[str] | None
    record_years: float | None


def settle(**given: object) -> BacktestOptions:
    """The options, with a mistake reported by its name. None means unset."""
    for name in given:
        if name not in BacktestOptions.model_fields:
            raise unknown("backtest setting", name, BacktestOptions.model_fields)
    try:
        return BacktestOptions.model_validate(
            {name: value for name, value in given.items() if value is not None}
        )
    except pydantic.ValidationError as error:
        raise explain(str(error.errors()[0]["loc"][0]), error) from None
