"""How far the shadow rate moves with choices that its band leaves out: the bound, the filter, the model."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from atsm.data.forwards import ForwardPanel
from atsm.estimators.estimate import Estimate, require_model
from atsm.exceptions import FitWarning, InputError
from atsm.fitting import estimation
from atsm.forecast.shadow import bounded
from atsm.inference.summary import DEPTH
from atsm.models.families.shadow import BOUND
from atsm.models.registry import ModelLike, get_model
from atsm.support.files import Record
from atsm.support.progress import tracked
from atsm.support.tables import Table

# Published choices of the US bound span 0 to 25 bp.
_MOVED = 0.001
_OTHER_MODELS = ("shadow-afns", "shadow-afns2-correlated")


class ShadowRange(NamedTuple):
    """`rates` has the filtered shadow rate by date under each choice, the fit's own first.

    `table` has a row for each: bound, loglik, converged, lowest, lowest_on and last. `failed` says why any
    choice is missing.
    """

    rates: pd.DataFrame
    table: pd.DataFrame
    failed: list[str]

    def to_table(self) -> Table:
        """To print or show, in percent."""
        columns = {"choice": "", "bound %": ".2f", "log-likelihood": ".1f", "converged": ""}
        rows = [
            [
                x.Index,
                100 * x.bound,
                x.loglik,
                x.converged,
                100 * x.lowest,
                str(x.lowest_on.date()),
                100 * x.last,
            ]
            for x in self.table.itertuples()
        ]
        note = (
            f"{DEPTH} Here its lowest value lies anywhere from {self.table['lowest'].min():.2%} to "
            f"{self.table['lowest'].max():.2%}."
        )
        title = "The shadow rate under other choices"
        return Table(
            title,
            columns | {"lowest %": ".2f", "on": "", "last %": ".2f"},
            rows,
            " ".join([note, *self.failed]),
        )


def shadow_range(fit: Estimate, models: Sequence[ModelLike] = _OTHER_MODELS) -> ShadowRange:
    """Show how far a shadow rate depends on the bound, the filter and the model.

    It estimates again with the bound 10 bp lower and higher, with the other filter, and with other models.

    Args:
        fit: Of a shadow-rate model. If it was applied to other dates, each new fit is too.
        models: The other models. They have the fit's own bound, and need a panel of yields.

    Returns:
        The shadow `rates` by date under each choice, a `table` with a row for each, and why any `failed`.

    Example:
        >>> shadow = atsm.fit(panel, "shadow-vasicek1", fixed={"lower_bound": 0}, starts=0)
        >>> atsm.forecast.shadow_range(shadow, models=[]).table
    """
    bounded(fit)
    require_model(source := fit.source or fit)
    bound, other = (
        source.params[BOUND],
        {"iterated": "extended", "extended": "iterated"}[fit.options["filter"]],
    )
    held = dict.fromkeys(source.params.index) | source.fixed
    shared: Record = {"errors": source.errors, "surveys": source.surveys, **source.options}
    warm: Record = shared | {"model": source.model, "start": source.params, "starts": 0, "fixed": held}
    choices: dict[str, Record] = {
        f"bound {1e4 * _MOVED:g} bp lower": warm | {"fixed": held | {BOUND: bound - _MOVED}},
        f"bound {1e4 * _MOVED:g} bp higher": warm | {"fixed": held | {BOUND: bound + _MOVED}},
        f"{other} filter": warm | {"filter": other},
    }
    for family in () if isinstance(source.panel, ForwardPanel) else map(get_model, models):
        if family.name != source.model.name:
            choices[family.name] = shared | {"model": family, "fixed": {BOUND: bound}}
    fits, failed = {"as fitted": fit}, []
    for name, arguments in tracked(choices.items(), "Refits", len(choices)):
        try:
            with warnings.catch_warnings(action="ignore", category=FitWarning):
                again = estimation.fit(source.panel, **arguments)
                fits[name] = again.apply(fit.panel, fit.surveys) if fit.source else again
        except InputError as error:
            failed.append(f"{name}: {error}")
    rates = pd.DataFrame(
        {name: bounded(each).shadow_rate(each.factors.filtered) for name, each in fits.items()},
        fit.panel.dates,
    )
    rows = [
        (float(bounded(each, each.panel.dates[-1]).lower_bound), (each.source or each).loglik, each.converged)
        for each in fits.values()
    ]
    table = pd.DataFrame(rows, pd.Index(fits, name="choice"), ["bound", "loglik", "converged"])
    return ShadowRange(
        rates, table.assign(lowest=rates.min(), lowest_on=rates.idxmin(), last=rates.iloc[-1]), failed
    )
