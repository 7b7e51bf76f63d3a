import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad_vec
from scipy.linalg import expm

from atsm import AffineModel, ModelError, get_model
from atsm.models.equations import split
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

# Each factor reverts by itself, so there are closed forms. Two are Gaussian, and share a shock.
APART = AffineModel.from_prices_of_risk(
    delta=[1, 1, 1],
    kappa=[0.5, 1e-6, 40.0],
    theta=[0.04, 0.01, -0.02],
    sigma=[[0.1, 0, 0], [0, 0.02, 0], [0, 0.01, 0.02]],
    alpha=[0, 1, 1],
    beta=np.diag([1, 0, 0]),
)


@pytest.mark.parametrize("model", [DEFECTIVE, COUPLED, APART], ids=["defective", "a2_3", "apart"])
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


@pytest.mark.parametrize("name", ["vasicek2", "cir3", "afns", "vasicek3-correlated", "longstaff-schwartz"])
@given(st.integers(0, 2**32 - 1))
def test_closed_forms_and_their_derivatives_match_the_differential_equations(name, seed):
    model, rng = get_model(name).at(generic_point(get_model(name))), np.random.default_rng(seed)
    equations, values, steps = model._equations, model._coefficients.copy(), np.array([0, 1 / 365, 0.25, 8])
    split(values, model.n_factors).drift[1:] *= 10 ** rng.uniform(-3, 1.5, model.n_factors)
    closed, solved = equations.moments(values, steps), equations.integrate_moments(values, steps)
    assert closed[3] is None
    pulled, bars = [rng.standard_normal(part.shape) for part in closed[:2]], np.zeros((2, len(values)))
    for (mean, cov, _, path), bar in zip((closed, solved), bars, strict=True):
        equations.reverse_moments(values, steps, path, (mean, cov, *pulled), bar)
    for ours, theirs in zip(closed[:2], solved[:2], strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-14)
    # A covariance stands in `values` twice, and the two ways share its derivative out differently.
    for bar in bars:
        diffusion = split(bar, model.n_factors).diffusion
        diffusion += diffusion.transpose(0, 2, 1).copy()
    np.testing.assert_allclose(*bars[:, values != 0], rtol=1e-8)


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
