"""Paths in pairs with opposite shocks, and the error of a mean over them."""

from __future__ import annotations

import numpy as np

from atsm.exceptions import InputError
from atsm.numerics.arrays import Array


class Mirrored(np.random.Generator):
    """Each odd row of its normals is minus the row before. Its other draws are independent."""

    def standard_normal(self, size: int | tuple[int, ...]) -> Array:  # type: ignore[override]
        rows, *rest = np.atleast_1d(size)
        half = super().standard_normal(((rows + 1) // 2, 1, *rest))
        return np.concatenate([half, -half], axis=1).reshape(-1, *rest)[:rows]


def generator(seed: int | list[int], *, antithetic: bool) -> np.random.Generator:
    return Mirrored(np.random.PCG64(seed)) if antithetic else np.random.default_rng(seed)


def check_pairs(paths: int) -> None:
    if paths % 2:
        raise InputError(f"Antithetic paths come in pairs, so their number must be even, not {paths}.")


def pair_means(values: Array) -> Array:
    """Down the first axis. These are independent, as the paths of a pair are not."""
    return (values[::2] + values[1::2]) / 2
