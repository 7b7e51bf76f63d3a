"""The gradient of `sml`: its kernels against plain twins, and the whole against differences."""

import numpy as np
import pytest

import atsm
from atsm.likelihoods.base import Objective
from atsm.likelihoods.sml import _score_kernels as kernels
from atsm.likelihoods.sml._law import transition_law
from atsm.likelihoods.sml._path_mode import newton_step
from atsm.likelihoods.sml._score import Scored
from atsm.models.coordinates import Coordinates
from atsm.numerics.differences import differences
from atsm.numerics.square_root import log_density
from benchmarks.sml import PARAMS
from tests.fourier import coupled
from tests.quadrature import DESIGNS, design_panel, exact_filter

pytestmark = pytest.mark.xdist_group("sml")


def plain_density(z, mean, cov, log_decay, log_scale):
    m, n, total = len(log_decay), mean.shape[1], 0.0
    for j, scale in enumerate(np.exp(log_scale)):
        total += log_density(z[1 + n + j], np.exp(log_decay[j]) * z[1 + j], z @ mean[:, j] / scale, scale)[0]
    gap, variance = z[1 + n + m :] - z @ mean[:, m:], np.tensordot(z, cov, 1)
    return total - 0.5 * (np.linalg.slogdet(variance)[1] + gap @ np.linalg.solve(variance, gap))


@pytest.mark.parametrize(("name", "level"), [("a1_3", 1.0), ("a2_3", 1.0), ("a2_3", 0.03)])
def test_the_transitions_derivatives_match_differences(name, level):
    params, state = coupled(name)
    likelihood = atsm.likelihood(atsm.simulate_panel(name, params, dates=3), name)
    system, m = likelihood.system(likelihood.vector(params | {"h": 1e-3})), int(name[1])
    law, rng = transition_law(system, np.arange(3), m, likelihood.step_index)[0], np.random.default_rng(0)
    z = np.vstack([np.ones(5), level * np.tile(state, 2)[:, None] * rng.uniform(0.7, 1.3, (6, 5))])
    weights, z_bar = rng.random(5), np.zeros_like(z)
    bar = kernels.LawGradient(*map(np.zeros_like, (law.mean, law.cov, law.decay, law.scale)))
    kernels.reverse_transition(
        weights, law, 0, z, np.log(z[4 : 4 + m]), bar, z_bar, kernels.reverse_workspace(3, 5)
    )
    given = [z, law.mean[0], law.cov[0], np.log(law.decay[0]), np.log(law.scale[0])]
    for k, found in enumerate([z_bar, *(part[0] for part in bar)]):

        def total(flat, k=k):
            pairs, *rest = (flat.reshape(x.shape) if i == k else x for i, x in enumerate(given))
            return weights @ [plain_density(pair, *rest) for pair in pairs.T]

        flat = given[k].ravel()
        expected = differences(total, flat, total(flat), 1e-7).reshape(found.shape)
        rows = slice(k == 0, None)  # the first row of z is the constant
        np.testing.assert_allclose(found[rows], expected[rows], rtol=2e-3, atol=1e-3)


def test_settling_matches_its_formulas():
    rng, n, draws = np.random.default_rng(0), 3, 4
    A, (x, pull), (white, *give) = rng.normal(size=(n, n)), rng.random((2, n, draws)), rng.random((3, n))
    weights, expected = rng.dirichlet(np.ones(draws)), []

    def C(x):
        return np.linalg.inv(A.T @ A + np.diag(1 / (give[0] + give[1] * x)))

    for own, transitions in zip(x.T, (pull / weights).T, strict=True):
        r = white - A @ own
        s = C(own) @ (A.T @ r + transitions) + np.einsum("jjk->k", differences(C, own, C(own), 1e-6))
        left = r - A @ s
        outer = np.outer(left, own) - A @ C(own), np.outer(left, r) + A @ C(own) @ A.T - np.eye(n)
        expected.append((s, left, *outer))
    found = kernels.Moments(*np.empty((2, 1, n)), *np.empty((2, 1, n, n)))
    kernels._settle(0, white, A, np.array(give), x, weights, pull, found, kernels.reverse_workspace(n, draws))
    for ours, theirs in zip(found, zip(*expected, strict=True), strict=True):
        np.testing.assert_allclose(ours[0], np.tensordot(weights, theirs, 1), atol=1e-8)


def test_newtons_step_solves_the_banded_system():
    rng, L = np.random.default_rng(0), np.zeros((8, 10))
    root, gradient = rng.uniform(1, 2, (4, 2, 4)), rng.normal(size=(4, 2))
    root[:, 0, 3] = 0.0
    for t, rows in enumerate(root):
        L[2 * t : 2 * t + 2, 2 * t : 2 * t + 4] = rows
    expected = np.linalg.solve(L[:, 2:].T @ L[:, 2:], gradient.ravel())
    np.testing.assert_allclose(newton_step(root, gradient).ravel(), expected)


def miss(panel, model, params, errors="common", exact=None):
    """The log-likelihood that a Newton step would lose by the gradient's error, and what it would gain."""
    likelihood = atsm.likelihood(panel, model, "sml", errors, draws=2000, method="particles")
    coordinates = Coordinates(likelihood.parameters)
    point, objective = coordinates.point(params), Objective(likelihood, coordinates)
    value, found = Scored(likelihood._kalman, coordinates, likelihood._normals).value_and_gradient(point)
    assert value == objective.value(point)
    function = (lambda z: exact(coordinates.params(z))) if exact else objective.value
    expected = differences(function, point, value, 1e-4)
    # A tenth in any coordinate counts as at least one standard error, so that flat directions are tested too.
    curvature = likelihood._quasi_curvature(coordinates, point) + 100 * np.eye(len(point))
    return [gap @ np.linalg.solve(curvature, gap) / 2 for gap in (found - expected, expected)]


@pytest.mark.parametrize("name", ["Brandt and He", "at zero"])
def test_the_gradient_is_that_of_the_quadrature_filter(name):
    panel = design_panel(name).rows(np.arange(520) < 60)
    error, size = miss(
        panel, "cir1", DESIGNS[name][0], exact=lambda p: exact_filter(panel, "cir1", p)[0].sum()
    )
    assert error < 0.005 and size > 0.1


@pytest.mark.parametrize("name", ["cir2", "a1_2", "a2_2"])
def test_the_gradient_matches_differences_with_gaps_and_uneven_steps(name):
    params = PARAMS | {"theta_1": 0.003} if name == "cir2" else coupled(name)[0] | {"h": 1e-3}
    whole = atsm.simulate_panel(name, params, dates=50, seed=3).rows(np.arange(50) % 7 > 0)
    yields = np.where(np.random.default_rng(0).random(whole.yields.shape) < 0.2, np.nan, whole.yields)
    panel = atsm.YieldPanel(whole.dates, whole.maturities, yields, simulated=True)
    sizes = {f"h_{label}": 4e-4 * (2 + k % 3) for k, label in enumerate(panel.labels)}
    error, size = miss(panel, name, params | sizes, "per-maturity")
    assert error < 0.005 and size > 0.1
