"""The kernels' own allocation, against NumPy's."""

import numpy as np

from atsm.numerics.allocation import empty, empty_indices, empty_mask, zeros
from atsm.numerics.jit import kernel


@kernel(scalar=True)
def allocated(n):
    return zeros(n), zeros((n, 2, 3)), empty((2, n)), empty_indices((n, 4)), empty_mask((3, n))


def test_arrays_have_numpys_shapes_strides_and_types():
    plain = np.zeros(5), np.zeros((5, 2, 3)), np.empty((2, 5)), np.empty((5, 4), int), np.empty((3, 5), bool)
    for ours, theirs in zip(allocated(5), plain, strict=True):
        assert (ours.shape, ours.strides, ours.dtype) == (theirs.shape, theirs.strides, theirs.dtype)
        ours[...] = 1
    assert not any(array.any() for array in allocated(5)[:2])
    assert not any(array.size for array in allocated(0))
