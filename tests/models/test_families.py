import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import atsm
from atsm.models import built_in_models
from atsm.models.coordinates import Coordinates, Pooled, for_search
from atsm.models.summary import PanelSummary
from tests.plain import MATURITIES, generic_point, simulated_panel

FAMILIES = pytest.mark.parametrize("family", built_in_models(), ids=lambda family: family.name)
CIR1 = atsm.get_model("cir1").at({"kappa_1": 0.3, "theta_1": 0.03, "sigma_1": 0.15, "lambda_1": -0.1})
PANEL = simulated_panel(CIR1, dates=40)


def loglik(model, params):
    return atsm.likelihood(PANEL, model).value(params | {"h": 3e-3})


@FAMILIES
def test_a_nested_model_keeps_its_likelihood_when_embedded(family):
    params = generic_point(family)
    assert loglik(family, family.normalise(params)) == pytest.approx(loglik(family, params), rel=1e-9)
    for inner in family.nested():
        params = generic_point(inner)
        embedded = family.embed(inner, params, PanelSummary(), np.random.default_rng(0), 0.0)
        assert loglik(family, embedded) == pytest.approx(loglik(inner, params), rel=1e-9), inner.name


@FAMILIES
@pytest.mark.parametrize("kind", [Coordinates, for_search])
def test_every_point_of_the_search_is_admissible_and_maps_back(family, kind):
    rng, coordinates = np.random.default_rng(0), kind(family.parameters)
    for _ in range(5):
        point = np.clip(rng.normal(size=len(coordinates.names)), coordinates.lower, coordinates.upper)
        family.at(coordinates.params(point))
        np.testing.assert_allclose(coordinates.point(coordinates.params(point)), point, atol=1e-6)


@pytest.mark.parametrize("fixed", [{}, {"theta_3": 0.01}, {"lambda_1": 0.0, "sigma_2": 0.1}])
def test_shares_of_pooled_means_leave_the_longest_yield_nearly_alone(fixed):
    """Against the limit 2 kappa theta / (gamma + kappa + lambda) of Cox, Ingersoll and Ross."""
    family = atsm.get_model("cir3")
    values = [0.8, 0.03, 0.05, -0.2, 1.2, 0.02, 0.1, -0.3, 2.0, 0.01, 0.15, -0.1]
    coordinates = for_search(family.parameters, fixed)
    point = coordinates.point(dict(zip((p.name for p in family.parameters), values, strict=True)))
    moved = point + 3.0 * (np.array(coordinates.names) == "theta_1")

    def limit(point):
        kappa, theta, sigma, price = coordinates.vector(point).reshape(3, 4).T
        return 2 * kappa * theta / (np.sqrt((kappa + price) ** 2 + 2 * sigma**2) + kappa + price)

    assert limit(moved)[0] / limit(moved)[1] == pytest.approx(np.exp(3) * limit(point)[0] / limit(point)[1])
    assert limit(moved).sum() == pytest.approx(limit(point).sum(), rel=2e-3)


def test_a_pooled_mean_that_vanishes_is_on_the_boundary_by_its_own_name():
    family = atsm.get_model("cir3")
    coordinates = for_search(family.parameters)
    point = coordinates.point(generic_point(family))
    assert coordinates.on_boundary(point) == ()
    # The last mean has no ratio of its own, and vanishes when both the others' grow.
    point[[coordinates.names.index(name) for name in ("theta_1", "theta_2")]] = 45.0
    assert coordinates.on_boundary(point) == ("theta_3",)
    # It goes no lower than in the coordinates of the standard errors, which must describe the same point.
    params, plain = coordinates.params(point), Coordinates(family.parameters)
    assert plain.params(plain.point(params)) == pytest.approx(params, rel=1e-9, abs=0)
    assert not isinstance(for_search(family.parameters, {"theta_1": 0.01, "theta_2": 0.01}), Pooled)


@pytest.mark.parametrize("name", ["vasicek3", "cir3", "vasicek3-correlated", "a0_3", "a0_3-essential"])
def test_factors_are_reported_in_increasing_mean_reversion(name):
    family = atsm.get_model(name)
    prefix = {"a0_3": "kappa_{0}{0}", "a0_3-essential": "kappaq_{0}{0}"}.get(name, "kappa_{0}")
    rates = [prefix.format(i) for i in "123"]
    shuffled = generic_point(family) | dict(zip(rates, (0.9, 0.1, 0.4), strict=True))
    ordered = family.normalise(shuffled)
    assert [ordered[rate] for rate in rates] == pytest.approx([0.1, 0.4, 0.9])
    assert loglik(family, ordered) == pytest.approx(loglik(family, shuffled), rel=1e-9)


class Rotated(atsm.Model):
    def __init__(self, family, matrix, shift):
        self.family, self.change, self.parameters = family, (matrix, shift), family.parameters

    def build(self, params):
        return self.family.build(params).rotated(*self.change)

    def example(self):
        return generic_point(self.family)


@given(
    st.sampled_from(["vasicek3-correlated", "cir2", "cir3", "a1_3-essential", "a2_3"]), st.integers(0, 1000)
)
def test_a_rotation_changes_neither_yields_nor_likelihood(name, seed):
    family, rng = atsm.get_model(name), np.random.default_rng(seed)
    params, n = generic_point(family), family.n_factors
    matrix = np.linalg.qr(rng.normal(size=(n, n)))[0] * rng.uniform(0.3, 3, n)
    rotated, state = Rotated(family, matrix, 0.1 * rng.normal(size=n)), rng.uniform(0, 0.05, n)
    turned = rotated.at(params).yields(rotated.change[1] + matrix @ state, MATURITIES)
    np.testing.assert_allclose(turned, family.at(params).yields(state, MATURITIES), atol=1e-11)
    assert loglik(rotated, params) == pytest.approx(loglik(family, params), rel=1e-8)


def test_yield_factors_are_the_yields_themselves():
    family = atsm.get_model("a1_3")
    model, state = family.at(generic_point(family)), [3.0, 0.2, -0.4]
    by_yields = model.yield_factors("3m,2y,10y")
    by_yields.check()
    np.testing.assert_allclose(np.column_stack(by_yields.loadings("3m,2y,10y")), np.eye(3, 4, 1), atol=1e-11)
    curve = by_yields.yields(model.yields(state, "3m,2y,10y"), MATURITIES)
    np.testing.assert_allclose(curve, model.yields(state, MATURITIES), atol=1e-12)


def test_models_can_be_sent_to_other_processes():
    assert pickle.loads(pickle.dumps(atsm.get_model("a1_3-essential"))).name == "a1_3-essential"


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("cir1", {"theta_1": -0.01}, "theta_1 must be at least 0"),
        ("cir1", {"sigma_1": np.nan}, "sigma_1 must be finite"),
        ("cir1", {"kapa_1": 0.1}, "Did you mean 'kappa_1'"),
        ("a2_2", {"kappa_12": -50.0}, "drift of square-root factor 1 is negative at zero"),
        ("vasicek3-correlated", {"rho_12": 0.9, "rho_13": 0.9, "rho_23": -0.9}, "correlation matrix"),
    ],
)
def test_bad_parameters_are_named(name, change, message):
    family = atsm.get_model(name)
    for act in (family.at, lambda params: loglik(family, params)):
        with pytest.raises(atsm.InputError, match=message):
            act(family.example() | change)


@pytest.mark.parametrize("model", atsm.models.built_in_models(), ids=repr)
def test_a_built_in_pickles_small_and_comes_back_equal(model):
    stored = pickle.dumps(model)
    assert len(stored) < 120 and pickle.loads(stored) == model
