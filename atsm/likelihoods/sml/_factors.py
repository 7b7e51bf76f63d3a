"""The factors as weighted means of the draws (Brandt and He 2002, equation 28)."""

from __future__ import annotations

import numpy as np

from atsm.likelihoods.base import Factors
from atsm.likelihoods.sml._particles import parents
from atsm.likelihoods.sml._sampling import POOL, Run, Sampler
from atsm.numerics.arrays import Array, Indices

# A filter that is run again for one date starts where the past counts this little, or this many dates back.
_FORGOTTEN, _LONGEST = 0.02, 100
_FEWEST_PAIRS = 32


def effective_sizes(weights: Array) -> Array:
    return 1 / (weights**2).sum(axis=1)


def smoothing_weights(run: Run) -> Array:
    """Each draw's weight (T, L) given all dates, from a run that kept them all."""
    dates, pool, draws = run.trail.descent.shape
    weights, origins = np.tile(run.trail.weights[-1], (dates, 1)), parents(draws, pool).astype(np.intp)
    for t in range(dates - 1, 0, -1) if pool > 1 else ():
        if run.pooled[t]:
            descent = run.trail.descent[t]
            weights[t - 1] = np.bincount(
                origins, (descent * (weights[t] / descent.sum(axis=0))).ravel(), draws
            )
        else:
            weights[t - 1, origins[:draws]] = weights[t]
    return weights


def _moments(x: Array, weights: Array) -> tuple[Array, Array]:
    mean = np.einsum("til,tl->ti", x, weights)
    gap = x - mean[:, :, None]
    return mean, (gap * weights[:, None]) @ gap.mT


def _windows(sampler: Sampler, ends: Indices) -> list[Indices]:
    """For each of `ends`, the dates up to it that the Kalman filter still remembers there."""
    kalman, system = sampler.kalman, sampler.system
    slopes = system.mean[kalman.step_index, 1:].mT
    kept = kalman.factors(system).filtered_cov @ np.linalg.pinv(kalman.predict(system).cov) @ slopes
    age = -np.log(np.clip(np.abs(np.linalg.eigvals(kept)).max(axis=1), 0.3, 1.0)).cumsum()
    firsts = np.searchsorted(age, age[ends] + np.log(_FORGOTTEN)) - 1
    return [np.arange(max(a, b - _LONGEST, 0), b + 1) for a, b in zip(firsts, ends, strict=True)]


def estimate_factors(sampler: Sampler, run: Run, smoothing: Array, normals: Array) -> Factors:
    """The draws are placed with hindsight. Before a surprise they miss what was known at the time, and
    its weights show that; such a date is filtered again, with the sample cut off there.
    """
    back, (x, _, weights, _) = np.argsort(sampler.order), run.trail
    mean, cov = _moments(x[:, back], weights)
    missed = np.flatnonzero(effective_sizes(weights)[:-1] < weights.shape[1] / 3)
    windows = _windows(sampler, missed)
    # Their weights are even, so half the draws are as precise as all are on the dates that pass.
    normals = normals[..., : max(normals.shape[2] // POOL * 2, _FEWEST_PAIRS)]
    # Windows are laid end to end, in batches about as long as the sample.
    batch = np.cumsum([len(window) for window in windows]) // len(x)
    for chosen in (np.flatnonzero(batch == k) for k in np.unique(batch)):
        parts = [windows[k] for k in chosen]
        again = sampler.joined(parts).run("particles", normals[np.concatenate(parts)], keep=True).trail
        ends = np.cumsum([len(part) for part in parts]) - 1
        mean[missed[chosen]], cov[missed[chosen]] = _moments(again.x[ends][:, back], again.weights[ends])
    return Factors(mean, cov, *_moments(x[:, back], smoothing))
