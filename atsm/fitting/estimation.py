"""`atsm.fit` and `atsm.load_fit`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd

from atsm.data.panel import YieldPanel
from atsm.data.surveys import Surveys
from atsm.estimators.applying import applied
from atsm.estimators.base import Choice, Fixed, Request
from atsm.estimators.estimate import Estimate, Note
from atsm.estimators.origin import ORIGIN, Origin, check_family
from atsm.estimators.registry import check, choice_of
from atsm.estimators.storage import read_estimate
from atsm.exceptions import InputError
from atsm.fitting.reading import panel_for
from atsm.fitting.result import Fit, announced
from atsm.models.base import Model, ParamsLike
from atsm.models.registry import ModelLike
from atsm.numerics.ahead import compiling_ahead
from atsm.support.files import PathLike
from atsm.support.limits import STARTS, whole
from atsm.support.progress import working


def fit(
    panel: YieldPanel | pd.DataFrame | PathLike,
    model: ModelLike | None = None,
    estimator: str | None = None,
    errors: str | None = None,
    *,
    fixed: Mapping[str, float | None] | None = None,
    surveys: Surveys | None = None,
    start: Fit | ParamsLike | None = None,
    starts: int | None = None,
    seed: int | None = None,
    at: Fit | ParamsLike | None = None,
    **options: object,
) -> Fit:
    """Estimate a model of the term structure. No starting values are needed.

    Args:
        panel: Zero yields: a panel, or a table or file that `atsm.read_panel` reads without options.
            For "wu-xia" it may hold forward rates, headed f3m, f6m and so on.
        model: A name from `atsm models`, such as "afns"; a YAML file or its content; or an `atsm.Model`.
        estimator: "kalman" (the default and the fastest), the Kalman filter's likelihood; "inversion" or
            "inversion-qml", which take some yields to have no error; "sml", simulated maximum likelihood;
            or "continuous" or "continuous-ito", for dense records. "acm" is estimated by regressions.
        errors: How yields differ from the model's: by errors of one size, "common" (the default); of a
            size "per-maturity"; of a variance that is "log-quadratic" in maturity; or with a "full"
            covariance.
        fixed: Parameters to hold at a value. None estimates one that is held by default.
        surveys: Forecasts of yields, as from `atsm.read_surveys`, which steady the term premium.
        start: An earlier fit or some parameter values, tried besides the default starts.
        starts: The number of fresh starting points; by default it depends on the model. With 0 the search
            goes on from `start` alone, or from one guess.
        seed: Of the starting points and of any simulation; 0 by default. One seed gives the same bytes.
        at: Values to evaluate the model at, in place of a search. A fit given here also supplies the
            model, estimator, errors, options, fixed values and surveys that are not named.
        **options: The estimator's own.

            - Any likelihood: `dt`, the years between dates; or `clock`, "months" (the default on a monthly
              panel) or "days".
            - "kalman": `floor=True` raises a negative filtered square-root factor to zero.
            - Shadow-rate models: `filter`, "iterated" (the default) or "extended"; and `bounds`, a file of
              lower bounds by date.
            - Inversion: `exact`, the yields with no error, one for each factor; `ar1=True` for
              autocorrelated errors on the others.
            - "sml": `draws` for each date (500); `method`, "auto", "paths" or "particles".
            - Continuous: `noise`, the yields' error as a decimal or a list by maturity; `zakai=True` to
              filter one factor on a grid, with its `nodes` (25) and `substeps` between dates (4).
            - "acm": the number of `factors` (5); the yields that they summarise, `components`
              ("3m..120m"); the bonds whose `returns` give the prices of risk ("6m,1y..10y"); a
              `short_rate` that stands in for the one-month yield before `splice` ("1982-01"); and the
              bootstrap's `replications` (200).

    Returns:
        The `Fit`. What there is to be wary of is in its `warnings`.

    Example:
        >>> fit = atsm.fit(panel, "afns")
        >>> print(fit.summary())
    """
    whole("starts", starts or 0, 0, STARTS)
    whole("seed", seed or 0, 0)
    source, values = (at, at.params) if isinstance(at, Fit) else (None, at)
    if source is not None:
        model = model or source.model
        estimator, errors = estimator or source.estimator, errors or source.errors
    if model is None:
        raise InputError("Name a model, such as afns; only a saved fit to evaluate at brings its own.")
    estimator, held = estimator or "kalman", dict(({} if fixed is None else fixed).items())
    options = {name: value for name, value in options.items() if value is not None}
    if values is not None and (origin := Origin.of(values)):
        options = origin.options_for(estimator, values) | options
    earlier = _earlier(values)
    surveys = earlier.surveys if earlier and surveys is None else surveys
    choice = check(model, estimator, errors or "common", surveys=surveys, **options)
    panel = choice.model.observed(panel_for(choice.model, panel))
    if "seed" in type(choice.options).model_fields and seed is not None:
        choice = choice._replace(options=choice.options.model_copy(update={"seed": int(seed)}))
    if values is None:
        with working(f"Fitting {choice.model.name}", unit="starts"), compiling_ahead(_sizes(choice.model)):
            estimate = choice.estimator.estimate(choice, panel, Request(held, start, starts, seed or 0))
        return announced(estimate)
    whole_fit = earlier if earlier and _is_whole(earlier, choice, values, held) else None
    if whole_fit and not whole_fit.evidence:
        return announced(applied(whole_fit, panel))
    estimate = _evaluate(choice, panel, values, held, source)
    if whole_fit and (whole_fit.source or whole_fit).panel.digest != panel.digest:
        estimate = replace(estimate, source=whole_fit.source or whole_fit)
    return announced(estimate)


def _sizes(model: Model) -> Iterator[int]:
    """The factor counts that a search meets: the model's, and those of the models nested in it."""
    yield model.n_factors
    for smaller in model.nested():
        yield from _sizes(smaller)


def _earlier(values: ParamsLike | None) -> Estimate | None:
    """The estimate whose `params` these are, edited or not."""
    estimate = getattr(getattr(values, "attrs", {}).get(ORIGIN), "estimate", None)
    return estimate if isinstance(estimate, Estimate) else None


def _is_whole(earlier: Estimate, choice: Choice, values: ParamsLike, fixed: Fixed) -> bool:
    """Whether nothing of an earlier estimate is changed, so that its covariance holds too."""
    own = choice_of(earlier)
    same_values = dict(values.items()) == dict(earlier.estimates) and fixed.items() <= earlier.fixed.items()
    return (
        same_values and own.model.spec() == choice.model.spec() and own._replace(model=choice.model) == choice
    )


def _evaluate(
    choice: Choice, panel: YieldPanel, values: ParamsLike, fixed: Fixed, source: Fit | None
) -> Estimate:
    params = dict(values.items()) | {name: value for name, value in fixed.items() if value is not None}
    if origin := Origin.of(values):
        if source is None:
            origin.check_family(choice.model, params)
        else:
            check_family(source.model, choice.model, params)
        fixed = {**origin.held(choice.model, choice.estimator.name, params), **fixed}
    estimate = choice.estimator.evaluate(choice, panel, params, fixed)
    own = {note.text for note in estimate.notes}
    inherited = [Note(text) for text in (source.warnings if source else ()) if text not in own]
    return replace(estimate, notes=(*estimate.notes, *inherited))


def load_fit(path: PathLike, model: ModelLike | None = None) -> Fit:
    """Read what `Fit.save` wrote.

    Args:
        path: The JSON file. If it was edited, it opens as a fit at given values, with a warning.
        model: The fit's Python class, if it had one, which the file does not hold. Without it the fit
            prices and forecasts, but allows no new inference.

    Returns:
        The `Fit`, with its data.

    Example:
        >>> fit.save("fit.json")
        >>> atsm.load_fit("fit.json").params
    """
    return announced(read_estimate(path, model))
