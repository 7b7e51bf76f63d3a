"""What the data determine: the inverse of a curvature where it has one, and factors that do nothing."""

from __future__ import annotations

import numpy as np

from atsm.exceptions import ModelError
from atsm.inference.neighbourhood import Neighbourhood
from atsm.likelihoods.system import System
from atsm.numerics.arrays import Array

# Eigenvalues, at a unit diagonal, that are zero within the accuracy of a sum of squares or of differences.
ZERO_OF_SQUARES, ZERO_OF_DIFFERENCES = 1e-12, 1e-8
# A factor's variance must be this many standard errors above zero. It is more than the usual 1.96
# because the fit has searched over the factor's mean reversion (Davies 1987).
_VISIBLE = 2.5


class Inverse:
    """The inverse of `curvature` on the directions in which it is positive. Nothing is added to it."""

    def __init__(self, curvature: Array, zero: float) -> None:
        # A derivative that could not be taken leaves its coordinate flat.
        broken = ~np.isfinite(np.diag(curvature))
        broken |= ~np.isfinite(curvature[:, ~broken]).all(axis=1)
        curvature = np.where(broken | broken[:, None], 0.0, curvature)
        scale = np.sqrt(np.maximum(np.abs(np.diag(curvature)), 1.0))
        values, vectors = np.linalg.eigh(curvature / np.outer(scale, scale))
        kept, vectors = values > zero, vectors / scale[:, None]
        self.root = vectors[:, kept] / np.sqrt(values[kept])
        self._lost = vectors[:, ~kept] / np.sqrt(np.maximum(np.abs(values[~kept]), zero))
        # Curving upwards by less than this over a unit step is flatness, not a saddle.
        self.indefinite = bool(((values < -zero) & (values / (vectors**2).sum(axis=0) < -1e-2)).any())

    def deviations(self, slopes: Array) -> Array:
        """Standard errors of quantities with these slopes (rows); infinite if a flat direction moves one."""
        variances = ((slopes @ self.root) ** 2).sum(axis=1)
        lost = ((slopes @ self._lost) ** 2).sum(axis=1) > 0.1 * variances
        return np.where(lost, np.inf, np.sqrt(variances))


def idle_factors(around: Neighbourhood, inverse: Inverse, states: Array) -> list[int]:
    """The factors whose effect on the yields cannot be told from none, or from that of another factor."""
    # Over the commonest step, from the factors' average position.
    step = np.bincount(around.likelihood.step_index).argmax()
    inside = np.where(around.likelihood.square_root, np.maximum(states, 0), states)
    position = np.append(1.0, inside.mean(axis=0))
    curve = around.likelihood.curve(around.system).linearise(position[1:]).mean(position[1:])

    def variances(system: System) -> Array:
        """Of the yields' shocks: due to each factor, then along each principal component."""
        tangent = around.likelihood.curve(system).linearise(position[1:])
        loadings, covs = tangent.loadings, system.cov[step]
        own = np.einsum("k,kii->i", position, covs) * (loadings**2).sum(axis=0)
        # Parameters can rescale a factor, so here it is the average curve that stays put.
        shift = np.linalg.lstsq(loadings, curve - tangent.mean(position[1:]))[0]
        cov = np.tensordot(position + np.append(0.0, shift), covs, 1)
        # With loadings = Q R, the yields' variance has the eigenvalues of this small matrix, and zeros.
        root = np.linalg.qr(loadings).R
        return np.append(own, np.linalg.eigvalsh(root @ cov @ root.T))

    n, size = around.likelihood.n_factors, variances(around.system)
    with np.errstate(divide="ignore", invalid="ignore"):
        clarity = np.nan_to_num(size / inverse.deviations(around.slopes(variances)))
    weak = clarity <= _VISIBLE
    # Correlated factors can each be imprecise though all are plainly there. The components tell, since
    # no rotation changes them; but fewer maturities than factors give too few to ask.
    surplus = int(weak[n:].sum())
    idle = weak[:n] & (surplus > 0 or len(size) < 2 * n)
    # A volatility held on its lower bound has no standard error to compare with.
    idle |= size[:n] < 1e-6 * size[:n].max()
    if surplus and not idle.any():
        # Twin square-root factors can rest on a spike of the quasi-likelihood, where each looks precise.
        return list(range(n))
    idle[np.lexsort((clarity[:n], ~idle))[:surplus]] = True
    return np.flatnonzero(idle).tolist()


def parameters_of(around: Neighbourhood, factors: list[int]) -> list[str]:
    """The model's parameters that move the equations of these factors and of no other."""
    likelihood, centre = around.likelihood, around.system
    others = np.setdiff1d(np.arange(likelihood.n_factors), factors)
    kept = np.append(0, 1 + others)
    names = []
    for k, parameter in enumerate(likelihood.model.parameters if factors else ()):
        for step in (1e-6, -1e-6):
            vector = centre.vector.copy()
            vector[k] += step * max(abs(vector[k]), 1e-3)
            try:
                moved = likelihood.system(vector).coefficients
            except ModelError:
                continue
            changed = [a != b for a, b in zip(moved, centre.coefficients, strict=True)]
            rate, drift, drift_q, diffusion = changed
            shared = rate[kept].any() or (drift | drift_q)[np.ix_(kept, others)].any()
            shared = shared or diffusion[np.ix_(kept, others, others)].any()
            # The mean of a Gaussian factor shifts all yields, even if the factor never moves.
            level = drift[0, ~likelihood.square_root].any() and not drift[1:].any()
            if any(part.any() for part in changed) and not shared and not level:
                names.append(parameter.name)
            break
    return names
