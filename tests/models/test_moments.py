import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm

from atsm import AffineModel, ModelError, get_model
from tests.plain import generic_point

# One eigenvalue three times over, with a single eigenvector.
DEFECTIVE = AffineModel.from_prices_of_risk(
    delta=[1, 1, 1],
    kappa=[[0.5, 0, 0], [-0.3, 0.5, 0], [0.2, 1.0, 0.5]],
    theta=[0.04, 0.01, -0.02],
    sigma=[[0.1, 0, 0], [0.05, 0.02, 0], [-0.03, 0.01, 0.02]],
    alpha=[0, 1, 0.5],
    beta=[[1, 0, 0], [4, 0, 0], [9, 0, 0]],
)
COUPLED = get_model("a2_3").at(generic_point(get_model("a2_3")))


@pytest.mark.parametrize("model", [DEFECTIVE, COUPLED], ids=["defective", "a2_3"])
@pytest.mark.parametrize("horizon", [1 / 365, 1 / 12, 30.0])
def test_moments_match_direct_integration(model, horizon):
    state, theta = np.array([0.03, 0.02, -0.01]), np.linalg.solve(model.kappa, model.drift)

    def mean(s):
        return theta + expm(-model.kappa * s) @ (state - theta)

    def variance_added(s):
        carried = expm(-model.kappa * (horizon - s)) @ model.sigma
        return (carried * (model.alpha + model.beta @ mean(s))) @ carried.T

    step, expected = model.transition(horizon), quad_vec(variance_added, 0, horizon, epsrel=1e-13)[0]
    np.testing.assert_allclose(step.mean(state), mean(horizon), rtol=1e-11)
    np.testing.assert_allclose(step.variance(state), expected, rtol=1e-10, atol=1e-13 * expected.max())


def test_the_stationary_law_is_the_long_run_limit():
    far, (mean, cov) = DEFECTIVE.transition(200), DEFECTIVE.stationary()
    np.testing.assert_allclose(mean, far.mean([1, 1, 1]), rtol=1e-12)
    np.testing.assert_allclose(cov, far.variance([1, 1, 1]), rtol=1e-12)


def test_horizons_come_back_in_the_order_asked():
    late, now = DEFECTIVE.transitions([2.0, 0.0])
    np.testing.assert_allclose(late.slope, expm(-2 * DEFECTIVE.kappa), atol=1e-14)
    np.testing.assert_array_equal(now.slope, np.eye(3))


@pytest.mark.parametrize("kappa", [[0.0, 1.0], [-0.1, 1.0], [[0.1, 1.0], [1.0, 0.1]]])
def test_factors_that_are_not_stationary_are_refused(kappa):
    with pytest.raises(ModelError, match="not stationary"):
        AffineModel.from_prices_of_risk(delta=[1, 1], kappa=kappa, sigma=0.01).stationary()
