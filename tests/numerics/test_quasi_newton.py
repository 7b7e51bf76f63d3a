"""The optimiser's update of its curvature, against the formulas in NumPy."""

import numpy as np
import pytest

from atsm.numerics.quasi_newton import update_self_scaling


@pytest.mark.parametrize(("excess", "share"), [(0.5, 1.0), (2.0, 0.5**0.5), (9.0, 0.5)])
def test_a_curvature_that_is_too_large_shrinks_before_the_update(excess, share):
    rng = np.random.default_rng(0)
    root, move = rng.standard_normal((5, 5)), rng.standard_normal(5)
    true = root @ root.T + np.eye(5)
    curvature, change = excess * true, true @ move
    scaled = share * curvature
    image = scaled @ move
    bfgs = scaled + np.outer(change, change) / (move @ change) - np.outer(image, image) / (move @ image)
    update_self_scaling(curvature, move, change.copy())
    np.testing.assert_allclose(curvature, bfgs, rtol=1e-12)
    np.testing.assert_allclose(curvature @ move, change, rtol=1e-12)
