"""One term premium from several fits, each estimated again from later first dates."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from atsm.data.dates import DateLike, DatesLike, parse_date
from atsm.data.panel import YieldPanel
from atsm.estimators.applying import applied
from atsm.estimators.estimate import Estimate, can_move, new_notes, require_model
from atsm.exceptions import FitWarning, InputError, ModelError
from atsm.fitting import estimation
from atsm.forecast.premia import offsetting, term_premium
from atsm.studies.premium_spread import BAND, COLUMNS, LEVEL, PremiumRange
from atsm.support.names import by_name
from atsm.support.progress import tracked

FirstDates = DateLike | DatesLike | None
# By default refits drop these shares of the sample: enough to change its mean rate, and to leave much of it.
_DROPPED = (0.3, 0.6)
# No refit is made by default on fewer years: it would differ for want of data alone.
_FEWEST_YEARS = 5
_FAILURES = (InputError, np.linalg.LinAlgError, ArithmeticError)


class _Outcome(NamedTuple):
    first_date: pd.Timestamp
    status: str
    message: str
    parts: pd.DataFrame | None = None


def premium_range(
    fits: Estimate | Iterable[Estimate] | Mapping[str, Estimate],
    first_dates: FirstDates = None,
    maturity: str | float = "10y",
) -> PremiumRange:
    """How far to trust a term premium: its range across models, and across the first dates of their samples.

    Every model's premium is the "premium" of `term_premium`: the average short rate expected under the
    risk-neutral measure less that under the actual one, without convexity.

    Args:
        fits: Fits of one market, or a mapping from your names to them.
        first_dates: Each fit is estimated again from each of these, such as "1990,2000". By default from the
            years 30% and 60% of the way through its sample; with `()` not at all.
        maturity: One maturity, or a forward yield such as "5y5y".

    Returns:
        The `PremiumRange`, to print or plot.

    Example:
        >>> print(atsm.forecast.premium_range([fit, atsm.fit(panel, "vasicek1")], first_dates=[2003]))
    """
    given = [fits] if isinstance(fits, Estimate) else fits
    named = given if isinstance(given, Mapping) else by_name(given)
    if not named:
        raise InputError("Give at least one fit.")
    tables = [from_first_dates(fit, first_dates, maturity).assign(model=key) for key, fit in named.items()]
    return PremiumRange(pd.concat(tables, ignore_index=True))


def from_first_dates(
    fit: Estimate,
    first_dates: FirstDates = None,
    maturity: str | float = "10y",
    known: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """One fit's part of `PremiumRange.table`. The arguments are those of `premium_range`.

    The refits keep the fit's settings and surveys, and each is applied to the fit's whole panel. A first
    date that leaves the sample whole adds nothing. `known` is the fit's own `term_premium` at that
    maturity, with its default band, if that is at hand.
    """
    sample = (fit.source or fit).panel
    later = _later(sample, first_dates)
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        try:
            outcomes = [_Outcome(sample.dates[0], _status(fit), "", _premium(fit, maturity, known))]
        except ModelError as error:
            outcomes = [_Outcome(sample.dates[0], "failed", str(error))]
        outcomes += [_refit(fit, first, maturity) for first in tracked(later, "Refits", len(later))]
    label = next((x.parts.columns[0][1] for x in outcomes if x.parts is not None), str(maturity))
    about = {"model": fit.name, "maturity": label, "surveys": bool(fit.surveys)}
    table = pd.concat([_rows(outcome, fit.panel) for outcome in outcomes], ignore_index=True)
    table = table.assign(**about, simulated=fit.panel.simulated)[list(COLUMNS)]
    return table.astype(dict.fromkeys(("first_date", "date"), "datetime64[us]"))


def _later(sample: YieldPanel, first_dates: FirstDates) -> list[pd.Timestamp]:
    """The sample's own dates from which to refit. One beyond its end stays, to be recorded as a failure."""
    dates = sample.dates
    if first_dates is None:
        years = [
            (dates[0] + share * (dates[-1] - dates[0]) + pd.Timedelta(days=182)).year for share in _DROPPED
        ]
        first_dates = [year for year in years if dates[-1].year - year >= _FEWEST_YEARS]
    elif isinstance(first_dates, str):
        first_dates = [text.strip() for text in first_dates.split(",")]
    elif not isinstance(first_dates, Iterable):
        first_dates = [first_dates]
    asked = [parse_date(day, "The first date", last=False) for day in first_dates]
    return sorted({next(iter(dates[dates >= day]), day) for day in asked if day > dates[0]})


def _status(fit: Estimate) -> str:
    source = fit.source or fit
    return "given" if source.search is None else "converged" if source.converged else "unconverged"


def _premium(fit: Estimate, maturity: str | float, known: pd.DataFrame | None = None) -> pd.DataFrame:
    level = LEVEL if can_move(fit) else None
    parts = known if level and known is not None else term_premium(fit, maturity, level=level)
    if parts["premium"].shape[1] > 1:
        raise InputError(f"Premia are compared at one maturity, not at {maturity}.")
    if doubts := offsetting(parts):
        raise ModelError(doubts[0])
    return parts


def _refit(fit: Estimate, first: pd.Timestamp, maturity: str | float) -> _Outcome:
    """A full search, with the fit as one more start: alone, it can lead to a lesser optimum."""
    source = fit.source or fit
    try:
        require_model(source)
        again = estimation.fit(
            source.panel.select(start=first.date()),
            source.model,
            source.estimator,
            source.errors,
            fixed=dict.fromkeys(source.params.index) | source.fixed if source.evidence else None,
            surveys=source.surveys,
            start=source.params,
            **source.options,
        )
        parts = _premium(applied(again, fit.panel, fit.surveys if fit.source else None), maturity)
    except _FAILURES as error:
        return _Outcome(first, "failed", str(error))
    notes = new_notes(again.notes, [note.text for note in source.notes])
    return _Outcome(first, _status(again), " ".join(note.text for note in notes if note.category), parts)


def _rows(outcome: _Outcome, panel: YieldPanel) -> pd.DataFrame:
    """A failure has one row, on the last date."""
    first_date, status, message, parts = outcome
    values = pd.DataFrame(index=panel.dates[-1:]) if parts is None else parts.droplevel(1, axis=1)
    rows = values.reindex(columns=list(BAND)).rename_axis(index="date", columns=None).reset_index()
    # The message is on the last row only, which keeps a daily table small.
    return rows.assign(first_date=first_date, status=status, message=[""] * (len(rows) - 1) + [message])
