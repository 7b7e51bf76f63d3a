"""Quantities that users read off a model: half-lives, long-run means, the long yield, Feller ratios."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from atsm.estimators.sense import plausible_rates, usual_step
from atsm.likelihoods.base import Likelihood
from atsm.likelihoods.system import System
from atsm.models.base import Parameter
from atsm.numerics.arrays import Array, Mask
from atsm.support.tables import Unit

# A half-life of this many times the sample's length, or the longest maturity, is a unit root to the data.
_ENDLESS = 10.0
_MEANINGS: dict[str, tuple[str, Unit]] = {
    "half_life": ("years for a shock to halve", ""),
    "kappa_q": ("risk-neutral mean reversion", ""),
    "theta_q": ("risk-neutral long-run mean", ""),
    "feller": ("above 1: never reaches zero", ""),
    "mean_short_rate": ("short rate's long-run mean", "%"),
    "mean_shadow_rate": ("shadow rate's long-run mean", "%"),
    "long_yield": ("yield at infinite maturity", "%"),
}


def meaning_of(name: str, parameters: Mapping[str, Parameter]) -> tuple[str, Unit]:
    """A few words on a name in `derived`, and the unit to show it in: that of any actual counterpart."""
    words, unit = _MEANINGS[name.rstrip("_0123456789")]
    actual = parameters.get(name.replace("_q_", "_"))
    return words, actual.unit if actual else unit


def _speeds(kappa: Array) -> Array:
    """The eigenvalues' real parts: by factor if the matrix is triangular, otherwise increasing."""
    if not np.triu(kappa, 1).any() or not np.tril(kappa, -1).any():
        return np.diag(kappa)
    return np.sort(np.linalg.eigvals(kappa).real)


def _means(drift: Array) -> Array:
    """Where the factors settle; NaN for one that does not revert, or may depend on one that does not."""
    kappa = -drift[1:].T
    speeds = _speeds(kappa)
    if (speeds > 0).all():
        return np.linalg.solve(kappa, drift[0])
    alone = (np.count_nonzero(kappa, axis=1) == 1) & (np.diag(kappa) > 0)
    return np.where(alone, drift[0] / np.where(alone, np.diag(kappa), 1.0), np.nan)


def _long_yield(system: System, square_root: Mask) -> float:
    """The yield at infinite maturity: the Riccati equations at their stable rest point, if there is one."""
    rate, _, drift_q, diffusion = system.coefficients
    # The equations are concave in a square-root factor's B, so from above Newton finds the stable root.
    variance = np.where(square_root, np.einsum("iii->i", diffusion[1:]), 0.0)
    roots = np.abs(np.diag(drift_q[1:])) + np.sqrt(2 * variance * np.abs(rate[1:]))
    B = np.where(variance > 0, 2 * roots / np.maximum(variance, 1e-300), 0.0)
    for _ in range(200):
        slopes = rate + drift_q @ B - 0.5 * diffusion @ B @ B
        jacobian = (drift_q - diffusion @ B)[1:]
        try:
            step = np.linalg.solve(jacobian, slopes[1:])
        except np.linalg.LinAlgError:
            break
        B = B - step
        if (np.abs(step) <= 1e-13 * np.abs(B)).all():
            stable = (np.linalg.eigvals(jacobian).real < 0).all()
            return float(rate[0] + drift_q[0] @ B - 0.5 * diffusion[0] @ B @ B) if stable else math.nan
    return math.nan


def feller_ratios(system: System, square_root: Mask) -> dict[int, float]:
    """2 kappa theta / sigma^2 for each square-root factor. Below 1 the factor can reach zero."""
    _, drift, _, diffusion = system.coefficients
    with np.errstate(all="ignore"):
        return {int(i): float(2 * drift[0, i] / diffusion[1 + i, i, i]) for i in np.flatnonzero(square_root)}


def derived(system: System, square_root: Mask) -> dict[str, float]:
    """By name; NaN where the model has no such quantity. A suffix counts the factors of the standard form."""
    rate, drift, drift_q, _ = system.coefficients
    with np.errstate(all="ignore"):
        by_factor = {
            "half_life": math.log(2) / _speeds(-drift[1:].T),
            "kappa_q": _speeds(-drift_q[1:].T),
            "theta_q": _means(drift_q),
        }
        values = {f"{name}_{i + 1}": float(x) for name, row in by_factor.items() for i, x in enumerate(row)}
        values |= {f"feller_{i + 1}": ratio for i, ratio in feller_ratios(system, square_root).items()}
        mean = float(rate[0] + rate[1:] @ _means(drift))
        if system.floored:
            return values | {"mean_shadow_rate": mean}
        return values | {"mean_short_rate": mean, "long_yield": _long_yield(system, square_root)}


def meaningless(likelihood: Likelihood, system: System) -> set[str]:
    """The names in `derived` whose values are absurd as rates, or lie beyond what the data can show."""
    panel, values = likelihood.panel, derived(system, likelihood.square_root)
    if len(panel) < 2 or np.isnan(panel.yields).all():
        return set()
    rates, step = plausible_rates(panel), usual_step(likelihood)
    means = {"mean_short_rate", "mean_shadow_rate"}
    found = {name for name in values.keys() & {*means, "long_yield"} if not rates.holds(values[name])}
    if not likelihood.model.has_long_run_mean:
        found |= means
    for i, weight in enumerate(system.coefficients.rate[1:], 1):
        if not step <= values[f"half_life_{i}"] <= _ENDLESS * step * len(panel):
            found.add(f"half_life_{i}")
        if abs(weight * values[f"theta_q_{i}"]) > rates.high - rates.low:
            found.add(f"theta_q_{i}")
        # A Gaussian factor's convexity grows as 1 / kappa_q^2, so that all of it comes after the last bond.
        slow = values[f"kappa_q_{i}"] * _ENDLESS * panel.maturities[-1] < math.log(2)
        if slow and not likelihood.square_root.any():
            found.add("long_yield")
    return found
