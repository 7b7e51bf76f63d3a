"""The yields of one pattern of gaps as a "head", one number for each factor, and an independent "tail".

The tail is made of contrasts that load on no factor, so its variance is the same on every date. With H the
errors' variance, Z the loadings and Omega = Z P Z' + H,

    Omega^-1 = W' (W Omega W')^-1 W + Pi,    Pi Z = 0,

where `W` (head, N) makes the head and Pi (N, N) is the tail's precision. Both are zero for a missing yield.
`slopes` holds a derivative D of H for each direction.
"""

from __future__ import annotations

import numpy as np

from atsm.numerics.arrays import Array, Indices, Mask


def gram(rows: Array, others: Array) -> Array:
    """The sums of the elementwise products of each `rows[i]` and `others[j]`."""
    return rows.reshape(len(rows), -1) @ others.reshape(len(others), -1).T


class DiagonalSplit:
    """For independent errors, from what `_collapse.py` found. Pi is never written out, so work grows as N.

    With E picking the anchors, w the other yields' precisions and G = diag(w) C, Pi = diag(w) + V M V' for
    V = [E, G]. Only w divides by a variance, so the anchors' may be zero.
    """

    def __init__(self, variances: Array, others: Mask, anchors: Indices, C: Array, noise: Array) -> None:
        self._w = np.divide(1.0, variances, out=np.zeros(len(variances)), where=others)
        E, G, n = np.arange(len(C))[:, None] == anchors, self._w[:, None] * C, len(anchors)
        self._V, K = np.hstack([E, G]), C.T @ G
        T = np.vstack([-K, np.eye(n)])
        self._M = -T @ noise @ T.T - np.eye(2 * n, k=n) - np.eye(2 * n, k=-n)
        self._M[:n, :n] += K
        self.W, self.noise = E.T + noise @ T.T @ self._V.T, noise

    def weigh(self, columns: Array) -> Array:
        """Pi times an array (..., N, any)."""
        return self._w[:, None] * columns + self._V @ (self._M @ (self._V.T @ columns))

    def across(self, slopes: Array) -> Array:
        """D W'."""
        return slopes[:, :, None] * self.W.T

    def squares(self, slopes: Array, rows: Array) -> Array:
        """e' D e for each row e, as (rows, directions)."""
        return rows**2 @ slopes.T

    def traces(self, slopes: Array) -> tuple[Array, Array]:
        """tr(Pi D) for each direction, and tr(Pi D Pi D) for each pair."""
        w, weighted = self._w, self._V @ self._M
        rest = (weighted * self._V).sum(axis=1)
        folded = weighted.T @ (slopes[:, :, None] * self._V)
        pairs = (slopes * (w * (w + 2 * rest))) @ slopes.T + gram(folded, folded.transpose(0, 2, 1))
        return slopes @ (w + rest), pairs


class DenseSplit:
    """The same for correlated errors, from what `_collapse_full.py` found."""

    def __init__(self, size: int, present: Indices, W: Array, whiten: Array, noise: Array) -> None:
        self.W, self.noise = np.zeros((len(noise), size)), noise
        self._whiten = np.zeros((len(whiten), size))
        self.W[: len(W), present], self._whiten[:, present] = W, whiten

    def weigh(self, columns: Array) -> Array:
        return self._whiten.T @ (self._whiten @ columns)

    def across(self, slopes: Array) -> Array:
        return slopes @ self.W.T

    def squares(self, slopes: Array, rows: Array) -> Array:
        return gram(rows[:, :, None] * rows[:, None, :], slopes)

    def traces(self, slopes: Array) -> tuple[Array, Array]:
        white = self._whiten @ slopes @ self._whiten.T
        return np.einsum("kii->k", white), gram(white, white)


Split = DiagonalSplit | DenseSplit
