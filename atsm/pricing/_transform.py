"""The transform of Duffie, Pan and Singleton (2000): for complex vectors u,

    E exp(-integral of r until T - u' x_T) = exp(-A(T) - B(T)' x_0),

where A and B solve the Riccati equations of a bond's price from A(0) = 0 and B(0) = u.
"""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from atsm.exceptions import ModelError
from atsm.models.affine import AffineModel, coefficients
from atsm.numerics import taylor
from atsm.numerics.arrays import Array

Complex = NDArray[np.complex128]

_ORDER = 20


class Transform:
    """The solver is real, so its states are 1, the real parts of (A, B), and their imaginary parts."""

    def __init__(self, model: AffineModel) -> None:
        n, (rate, _, drift, diffusion) = model.n_factors, coefficients(model)
        real, imaginary = 1 + np.arange(1 + n), 2 + n + np.arange(1 + n)
        rows = [(real[k], 0, rate[k]) for k in range(1 + n)]
        for part in (real, imaginary):
            rows += [(part[k], part[1 + i], drift[k, i]) for k, i in np.ndindex(drift.shape)]
        pairs: list[tuple[int, int]] = []
        products = ((real, real, real, 1), (real, imaginary, imaginary, -1))
        products += ((imaginary, real, imaginary, 1), (imaginary, imaginary, real, 1))  # type: ignore[assignment]
        for i, j in combinations_with_replacement(range(n), 2):
            weights = diffusion[:, i, j] * (-0.5 if i == j else -1.0)
            for target, left, right, sign in products if weights.any() else ():
                rows += [(target[k], 3 + 2 * n + len(pairs), sign * weights[k]) for k in range(1 + n)]
                pairs.append((left[1 + i], right[1 + j]))
        kept = [row for row in rows if row[2]]
        self._equations = (
            np.array([(target, variable, 0) for target, variable, _ in kept], dtype=np.uint64).reshape(-1, 3),
            np.array([weight for _, _, weight in kept], dtype=float),
            np.array(pairs, dtype=np.uint64).reshape(-1, 2),
        )

    def log(self, u: Complex, state: Array, years: float) -> Complex:
        """The transform's logarithm for each row of `u` (..., n). Its phase has no jumps."""
        rows, one, times = u.reshape(-1, len(state)), np.ones(1), np.array([years])
        zeros = np.zeros((len(rows), 1))
        y = np.hstack([1 + zeros, zeros, rows.real, zeros, rows.imag])
        for row in y:
            solution, _, _, reached = taylor.solve(*self._equations, row, _ORDER, one, times)
            if reached < years:
                raise ModelError(f"The model's transform explodes, or is too stiff, at {reached:.4g} years.")
            row[:] = solution[0]
        real, imaginary = np.split(y[:, 1:], 2, axis=1)
        return -((real + 1j * imaginary) @ np.append(1.0, state)).reshape(u.shape[:-1])
