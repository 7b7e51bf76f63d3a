"""Lagrange multiplier tests of pricing restrictions: Duan and Simonato's (1999), and the classical one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from atsm.data.panel import YieldPanel
from atsm.estimators.estimate import Estimate
from atsm.inference._identification import ZERO_OF_SQUARES, Inverse
from atsm.inference.neighbourhood import neighbourhood
from atsm.inference.statistics import Test, chi_square, score_statistic
from atsm.likelihoods.base import Likelihood
from atsm.likelihoods.system import System
from atsm.measurement.base import Linear
from atsm.numerics.arrays import Array

# Beyond this many maturities the degrees of freedom rival the dates, and neighbours tell little that is new.
_MOST_MATURITIES, _SUBSET = 40, 16
# A maturity of the subset needs this share of the most dates that any has, to tell its loadings apart.
_LEAST_COVERAGE = 0.25


def lm_test(fit: Estimate) -> Test | None:
    """Test the model's intercepts and loadings against free ones, by the lesser of two LM statistics.

    Duan and Simonato's (1999) statistic rejects a true model too often in samples of the usual length.
    The lesser of two is atsm's own remedy, and costs some power; docs/evidence/accuracy.md measures both.

    Args:
        fit: Of the "kalman" estimator. Of more than 40 maturities, only the yields at up to 16 are used,
            and the result's `maturities` names them.

    Returns:
        A dictionary; or None for another estimator, if nothing is left to test, or if the dates are too few.

        - `robust`, `robust_p_value`: their equation 15, with the scores' outer products.
        - `classical`, `classical_p_value`: the same scores, with the information matrix.
        - `statistic`, `p_value`: the lesser of the two, so it rejects only if both do.
        - `df`: N (n + 1) - n (n + 1) / 2 - 2 n for N maturities and n factors, or as many as are left
          where the model's own parameters can mimic some of these departures.

    Example:
        >>> atsm.inference.lm_test(fit)["p_value"]
    """
    if fit.evidence is None:
        return None
    around = neighbourhood(fit)
    kalman, system = around.likelihood, around.system
    columns = _tested(fit.panel)
    maturities, n = len(columns), kalman.n_factors
    count = maturities * (n + 1) - n * (n + 1) // 2 - 2 * n
    if not around.likelihood.has_information or count <= 0:
        return None
    steps = 1e-5 * np.append(0.1, np.maximum(np.abs(system.measurement.loadings).max(axis=0), 1e-6))
    entries, subset = (
        [(columns[i], j) for i, j in _candidates(maturities, n)],
        maturities < len(fit.panel.labels),
    )
    if subset:
        kalman = _seeing(kalman, fit, columns)
    departures = [partial(_departure, system, entry, steps[entry[1]]) for entry in entries]
    scores, matrix = kalman.information(system, [*around.directions, *departures])
    efficient = scores @ _new_directions(matrix, len(around.free), count)
    if not 0 < efficient.shape[1] < fit.n_dates - len(around.free):
        return None
    robust, df = score_statistic(efficient)
    # In these directions the information matrix is the identity.
    classical = float((efficient.sum(axis=0) ** 2).sum())
    test = chi_square(min(robust, classical), df) | {
        "robust": robust,
        "classical": classical,
        "robust_p_value": chi_square(robust, df)["p_value"],
        "classical_p_value": chi_square(classical, df)["p_value"],
    }
    return test | {"maturities": [fit.panel.labels[i] for i in columns]} if subset else test


def _tested(panel: YieldPanel) -> list[int]:
    """All columns, or of a wide panel a few, spread evenly over the square root of the maturity."""
    if len(panel.labels) <= _MOST_MATURITIES:
        return list(range(len(panel.labels)))
    counts = np.isfinite(panel.yields).sum(axis=0)
    usable = np.flatnonzero(counts >= _LEAST_COVERAGE * counts.max())
    roots = np.sqrt(panel.maturities[usable])
    nearest = np.abs(roots[:, None] - np.linspace(roots[0], roots[-1], _SUBSET)).argmin(axis=0)
    return np.unique(usable[nearest]).tolist()


def _seeing(likelihood: Likelihood, fit: Estimate, columns: list[int]) -> Likelihood:
    """With the other yields missing. The estimates are not its maximum, which the test allows for."""
    yields = np.full_like(fit.panel.yields, np.nan)
    yields[:, columns] = fit.panel.yields[:, columns]
    panel = replace(fit.panel, yields=yields)
    return type(likelihood)(panel, likelihood.model, type(likelihood.errors), likelihood.options, fit.surveys)


def _candidates(maturities: int, n: int) -> list[tuple[int, int]]:
    """All entries of the measurement's matrix: first those that the paper frees, then those that it holds."""
    held = {(i, 0) for i in range(n)} | {(i, 1 + j) for j in range(n) for i in range(j + 1)}
    held |= {(1, 0)} if n == 1 else {(maturities - 1, 1 + j) for j in range(n)}
    entries = [(i, j) for i in reversed(range(maturities)) for j in range(1 + n)]
    return sorted(entries, key=held.__contains__)


def _departure(
    system: System, entry: tuple[int, int], step: float, function: Callable[[System], Array], _: Array
) -> Array:
    change = np.zeros_like(system.measurement.matrix)
    change[entry] = step
    ahead, behind = (
        function(system._replace(measurement=Linear(system.measurement.matrix + x)))
        for x in (change, -change)
    )
    return (ahead - behind) / (2 * step)


def _new_directions(matrix: Array, own: int, count: int) -> Array:
    """The first `count` departures that add something, each less its projection on all that came before.

    Taking the model's `own` directions out makes the test valid whatever their score is (Neyman's C(alpha)).
    """
    scale, chosen = np.abs(np.diag(matrix)), 0
    root = Inverse(matrix[:own, :own], ZERO_OF_SQUARES).root
    basis = np.vstack([root, np.zeros((len(matrix) - own, root.shape[1]))])
    for direction in np.eye(len(matrix))[own:]:
        for _ in range(2):  # the second pass removes the rounding of the first
            direction = direction - basis @ (basis.T @ (matrix @ direction))
        left = direction @ matrix @ direction
        if chosen < count and left > ZERO_OF_SQUARES * (scale @ direction**2):
            basis, chosen = np.column_stack([basis, direction / np.sqrt(left)]), chosen + 1
    return basis[:, root.shape[1] :]
