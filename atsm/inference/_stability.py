"""Whether the parameters are the same in the parts of a sample."""

from __future__ import annotations

import numpy as np

from atsm.data.dates import DateLike
from atsm.estimators.estimate import Estimate
from atsm.exceptions import InputError
from atsm.inference.neighbourhood import neighbourhood
from atsm.inference.statistics import Test, chi_square, score_statistic

# Scores that each part needs for each free parameter.
_TERMS_PER_PARAMETER = 3


def stability_test(fit: Estimate, split: DateLike | None = None) -> Test | None:
    """Test for a break in all parameters, by a robust score test (Andrews and Fair 1988) with no new fit.

    Args:
        fit: From `atsm.fit` or `atsm.load_fit`.
        split: The first date after the break; by default the middle one.

    Returns:
        A dictionary of `statistic`, `df`, `p_value` and `split`; or None if the sample is too short to halve.

    Example:
        >>> atsm.inference.stability_test(fit, "2005-01")
    """
    if fit.evidence is None:
        return None
    around, panel = neighbourhood(fit), fit.panel
    first = len(panel) // 2 if split is None else len(panel) - len(panel.select(start=split))
    # Sums over blocks of dates are nearly uncorrelated even where single scores are not.
    block = 1 + fit.likelihood.score_lags
    needed = _TERMS_PER_PARAMETER * block * len(around.free)
    if not needed or min(first, len(panel) - first) < needed:
        if split is None or not needed:
            return None
        raise InputError(
            f"A split at {split} leaves a part with fewer than the {needed} dates that it needs."
        )
    if not np.isfinite(around.scores).all():
        return None
    parts = [np.add.reduceat(x, np.arange(0, len(x), block)) for x in np.split(around.scores, [first])]
    (before, rank_before), (after, rank_after), (whole, rank) = map(
        score_statistic, [*parts, np.vstack(parts)]
    )
    if not (df := rank_before + rank_after - rank):
        return None
    # Scores at an estimate vary less than at the truth, as residuals do in a regression.
    statistic = (before + after - whole) * (1 - rank / sum(map(len, parts)))
    return chi_square(statistic, df) | {"split": str(panel.dates[first].date())}
