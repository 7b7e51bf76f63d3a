import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import atsm
from atsm.models import built_in_models
from tests import plain


def setting(name, errors="per-maturity", gaps=0.2, seed=0, dates=50, **options):
    family, rng = atsm.get_model(name), np.random.default_rng(seed)
    params = plain.generic_point(family)
    panel = plain.simulated_panel(family.at(params), dates, 2e-3, seed, gaps)
    likelihood = atsm.likelihood(panel, family, errors=errors, **options)
    noise = likelihood.errors.matching(rng.uniform(1e-3, 3e-3, len(panel.labels)))
    return likelihood, params | {key: value or rng.normal(0, 5e-4) for key, value in noise.items()}


def affine_of(likelihood, params):
    return likelihood.model.build({p.name: params[p.name] for p in likelihood.model.parameters})


def assert_matches_twin(likelihood, params, floor=False):
    system = likelihood.system(likelihood.vector(params))
    noise = likelihood.errors.covariance(params)
    terms, *factors = plain.kalman(likelihood.panel, affine_of(likelihood, params), noise, floor)
    np.testing.assert_allclose(likelihood.contributions(system), terms, rtol=1e-9, atol=1e-8)
    assert likelihood.value(params) == pytest.approx(terms.sum(), rel=1e-10)
    for ours, theirs in list(zip(likelihood.factors(system), factors, strict=True))[: 2 if floor else 4]:
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-7 * np.abs(theirs).max() + 1e-17)


def by_statsmodels(affine, steps, observed, rows, noise):
    """Its smoother's results, for series with these `rows` of an intercept and loadings."""
    moves, n = affine.transitions([*steps, 1.0]), affine.n_factors
    peer = KalmanSmoother(len(rows), n, tolerance=0)
    peer.bind(np.array(observed, order="C"))
    peer["obs_intercept"], peer["design"] = rows[:, 0], rows[:, 1:]
    peer["obs_cov"], peer["selection"] = noise, np.eye(n)
    for key, field in (("state_intercept", "constant"), ("transition", "slope"), ("state_cov", "cov")):
        peer[key] = np.stack([getattr(move, field) for move in moves], axis=-1)
    peer.initialize_known(*affine.stationary())
    return peer.smooth()


def assert_exact_gradient(likelihood, params):
    """Against a fourth-order difference."""
    value, gradient = likelihood.value_and_gradient(params)
    assert value == likelihood.value(params)
    for name, x in params.items():
        if step := 1e-4 * abs(x):
            f = [likelihood.value(params | {name: x + k * step}) for k in (-2, -1, 1, 2)]
            expected = (f[0] - 8 * f[1] + 8 * f[2] - f[3]) / (12 * step)
            assert gradient[name] == pytest.approx(expected, rel=1e-6, abs=1e-13 * abs(value) / step), name


@pytest.mark.parametrize("name", ["vasicek1", "vasicek3", "afns-correlated"])
@pytest.mark.parametrize("errors", ["common", "per-maturity", "log-quadratic", "full"])
@pytest.mark.parametrize("gaps", [0.0, 0.3])
def test_gaussian_models_agree_with_statsmodels(name, errors, gaps):
    likelihood, params = setting(name, errors, gaps, dates=300)
    panel, affine = likelihood.panel, affine_of(likelihood, params)
    rows, noise = np.column_stack(affine.loadings(panel.maturities)), likelihood.errors.covariance(params)
    expected = by_statsmodels(affine, panel.steps(), panel.yields, rows, noise)
    factors = likelihood.factors(likelihood.system(likelihood.vector(params)))
    assert likelihood.value(params) == pytest.approx(expected.llf, rel=1e-11)
    np.testing.assert_allclose(factors.smoothed, expected.smoothed_state.T, rtol=0, atol=1e-11)
    np.testing.assert_allclose(factors.smoothed_cov, expected.smoothed_state_cov.T, rtol=0, atol=1e-13)


@pytest.mark.parametrize("family", built_in_models(), ids=lambda family: family.name)
@pytest.mark.parametrize("gaps", [0.0, 0.2])
def test_every_family_matches_the_plain_filter_and_has_an_exact_gradient(family, gaps):
    likelihood, params = setting(family.name, gaps=gaps, dates=50 if gaps else 200)
    assert_matches_twin(likelihood, params)
    assert_exact_gradient(likelihood, params)


@pytest.mark.parametrize("errors", ["common", "log-quadratic", "full"])
def test_other_error_models(errors):
    likelihood, params = setting("cir2", errors)
    assert_matches_twin(likelihood, params)
    assert_exact_gradient(likelihood, params)


@given(
    st.sampled_from([0.0, 1e-12, 1e-8, 1e-5]),
    st.lists(st.integers(0, 5), max_size=3),
    st.sampled_from([0.0, 0.2]),
)
def test_error_variances_at_or_near_zero(size, exact, gaps):
    likelihood, params = setting("vasicek3", gaps=gaps, dates=20)
    params |= {f"h_{likelihood.panel.labels[i]}": size for i in exact}
    noise = likelihood.errors.covariance(params)
    terms = plain.kalman(likelihood.panel, affine_of(likelihood, params), noise)[0]
    assert likelihood.value(params) == pytest.approx(terms.sum(), rel=1e-8)


def test_the_slope_in_a_variance_is_exact_at_zero():
    likelihood, params = setting("cir2")
    slope = likelihood.value_and_gradient(params | {"h_1y": 1e-12})[1]["h_1y"] / 2e-12
    f = [likelihood.value(params | {"h_1y": np.sqrt(k * 1e-11)}) for k in (0, 1, 2)]
    assert slope == pytest.approx((4 * f[1] - 3 * f[0] - f[2]) / 2e-11, rel=1e-6)
    assert_exact_gradient(likelihood, params | {"h_1y": 0.0})


def test_factors_with_the_same_loadings():
    likelihood, params = setting("vasicek2")
    params["kappa_2"] = params["kappa_1"]
    assert_matches_twin(likelihood, params)
    assert_exact_gradient(likelihood, params)


@pytest.mark.parametrize("floor", [False, True])
def test_negative_square_root_factors(floor):
    likelihood, params = setting("cir2", floor=floor)
    params["theta_2"] *= 4
    lowest = likelihood.factors(likelihood.system(likelihood.vector(params))).filtered.min()
    assert lowest == 0 if floor else lowest < -1e-3
    assert_matches_twin(likelihood, params, floor)
    assert_exact_gradient(likelihood, params)


def test_more_factors_than_the_built_in_list():
    assert_matches_twin(*setting("cir4"))


@pytest.mark.parametrize("floor", [False, True])
def test_predictions_give_the_likelihood(floor):
    likelihood, params = setting("cir2" if floor else "a1_2", gaps=0.0, floor=floor)
    if floor:
        params["theta_2"] *= 4
        assert likelihood.factors(likelihood.system(likelihood.vector(params))).filtered.min() == 0
    system = likelihood.system(likelihood.vector(params))
    (mean, cov, _), loadings = likelihood.filter.predict(system), system.measurement.loadings
    innovations = likelihood.panel.yields - system.measurement.intercepts - mean @ loadings.T
    F = loadings @ cov @ loadings.T + np.diag(system.noise)
    squares = np.einsum("ti,tij,tj->t", innovations, np.linalg.inv(F), innovations)
    expected = -0.5 * (np.linalg.slogdet(2 * np.pi * F)[1] + squares)
    np.testing.assert_allclose(likelihood.contributions(system), expected, rtol=1e-9)


def test_more_exact_yields_than_factors_have_no_density():
    likelihood, params = setting("vasicek1")
    with pytest.raises(atsm.ModelError, match="more yields are exact"):
        likelihood.value(params | {"h_3m": 0, "h_5y": 0})
