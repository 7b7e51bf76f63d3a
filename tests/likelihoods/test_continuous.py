from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.linalg import solve_banded

import atsm
from atsm.estimators import check
from atsm.exceptions import InputError
from atsm.likelihoods.base import Objective
from atsm.likelihoods.continuous.likelihood import _Centred
from atsm.models.coordinates import Coordinates
from tests import plain
from tests.likelihoods.test_kalman import affine_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FORMS = ["continuous", "continuous-ito"]
VASICEK = {"kappa_1": 0.2, "theta_1": 0.06, "sigma_1": 0.012, "lambda_1": -0.3}
# De Jong and Santa-Clara's (1999) estimates.
CIR = {"kappa_1": 0.1862, "theta_1": 0.0654, "sigma_1": 0.0481, "lambda_1": -0.0741}


def weekly(name, params, h, dates):
    return plain.simulated_panel(atsm.get_model(name).at(params), dates, h, freq="W")


def results(likelihood, params):
    system = likelihood.system(likelihood.vector(params))
    return likelihood.contributions(system), likelihood.factors(system)


def integrated(panel, affine, h, robust):
    """The likelihood's own formula beside the Kalman-Bucy equations, by a general solver."""
    (d, Z), (x, P), n = affine.loadings(panel.maturities), affine.stationary(), affine.n_factors
    terms, path = [0.0], [(x, P)]
    for start, end, dt in zip(panel.yields, panel.yields[1:], panel.steps(), strict=False):
        inverse = np.diag(~np.isnan(start + end) / (h**2 * dt))

        def rates(t, state, start=start, end=end, dt=dt, inverse=inverse):
            x, P, y = state[:n], state[n:-1].reshape(n, n), np.nan_to_num(start + (end - start) * t / dt)
            m, S, K = d + Z @ x, Z.T @ inverse @ Z, affine.kappa
            dx = affine.drift - K @ x + P @ Z.T @ inverse @ (y - m)
            dP = affine.sigma @ affine.sigma.T - K @ P - P @ K.T - P @ S @ P
            return [*dx, *dP.ravel(), m @ inverse @ (y - m / 2) - robust * np.trace(S @ P) / 2]

        state = solve_ivp(rates, (0, dt), [*x, *P.ravel(), 0], "DOP853", rtol=1e-11, atol=1e-15).y[:, -1]
        x, P = state[:n], state[n:-1].reshape(n, n)
        terms.append(state[-1])
        path.append((x, P))
    return np.array(terms), *map(np.array, zip(*path, strict=True))


@pytest.mark.parametrize("form", FORMS)
def test_kalman_bucy_is_the_integral_of_the_papers_formula(form):
    family, h = atsm.get_model("a0_2"), np.linspace(1e-3, 3e-3, 6)
    params = plain.generic_point(family)
    panel = plain.simulated_panel(family.at(params), 9, 1e-3).rows([0, 1, 2, 4, 5, 8])
    yields = panel.yields.copy()
    yields[2, 1] = yields[5, 4] = np.nan
    likelihood = atsm.likelihood(replace(panel, yields=yields), family, form, "per-maturity", noise=h)
    terms, means, covs = integrated(likelihood.panel, family.at(params), h, form == "continuous")
    ours, factors = results(likelihood, params)
    np.testing.assert_allclose(ours, terms, rtol=0, atol=1e-6)
    np.testing.assert_allclose(factors.filtered, means, rtol=1e-7)
    np.testing.assert_allclose(factors.filtered_cov, covs, rtol=1e-7)
    assert likelihood.value(params) == pytest.approx(terms.sum(), abs=1e-5)


def test_an_empty_date_is_a_longer_step():
    panel = weekly("vasicek1", VASICEK, 1e-3, 12)
    yields = panel.yields.copy()
    yields[[0, 4, 5]] = np.nan
    panels = replace(panel, yields=yields), panel.rows(~np.isnan(yields[:, 0]))
    gappy, uneven = (atsm.likelihood(p, "vasicek1", "continuous", noise=1e-3).value(VASICEK) for p in panels)
    assert gappy == pytest.approx(uneven, abs=1e-7)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("h", [1e-3, 1e-5])
def test_zakai_converges_to_kalman_bucy(form, h):
    panel = weekly("vasicek1", VASICEK, h, 100)
    exact, factors = results(atsm.likelihood(panel, "vasicek1", form, noise=h), VASICEK)
    misses = []
    for k in (1, 2, 4):
        grid = atsm.likelihood(panel, "vasicek1", form, noise=h, zakai=True, nodes=24 * k + 1, substeps=4 * k)
        terms, on_grid = results(grid, VASICEK)
        misses.append(np.abs(terms - exact).sum())
    assert misses[0] < 0.1 and misses[1] < misses[0] / 5 and misses[2] < misses[1] / 5
    for ours, theirs in zip(on_grid, factors, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-3 if ours.ndim == 3 else 1e-5)


def fixed_grid(panel, affine, h, cells=800, substeps=100):
    """Finite volumes and splitting: the log mass, the trace term and the filtered means."""
    (d, Z), dt = affine.loadings(panel.maturities), panel.steps()[0]
    variance, kappa = affine.sigma.item() ** 2, affine.kappa.item()
    law = stats.gamma(2 * affine.drift.item() / variance, scale=variance / (2 * kappa))
    edges = np.linspace(0, 0.4, cells + 1) ** 2
    x, mass = (edges[1:] + edges[:-1]) / 2, -np.diff(law.sf(edges))
    flow = variance * edges[1:-1] / 2 * law.pdf(edges[1:-1]) / np.diff(x) * dt
    bands = np.array([np.append(0, -flow), np.append(0, flow) + np.append(flow, 0), np.append(-flow, 0)])
    fitted, f, total, trace, means = d + x[:, None] * Z.T, np.ones(cells), 0.0, 0.0, []
    for start, end in zip(panel.yields, panel.yields[1:], strict=False):
        # The stationary law contracts quickly, so the first steps are short.
        times = np.linspace(0, 1, substeps + 1) ** (1 if means else 3)
        for share, reached in zip(np.diff(times), times[1:], strict=True):
            y = start + (end - start) * (reached - share / 2)
            gain = np.exp(-share * ((y - fitted) ** 2).sum(axis=1) / (4 * h**2))
            f = gain * f
            weights = mass * f / (mass @ f)
            trace += share * (Z**2).sum() / h**2 * (weights @ x**2 - (weights @ x) ** 2)
            f = gain * solve_banded((1, 1), share * bands + np.outer([0, 1, 0], mass), mass * f)
            total += np.log(mass @ f) + share * y @ y / (2 * h**2)
            f /= mass @ f
        means.append(mass @ (f * x))
    return total, trace, np.array(means)


@pytest.mark.parametrize("theta", [0.03, 0.015, 0.003])
def test_zakai_converges_near_zero_with_or_without_the_feller_condition(theta):
    params, h = {"kappa_1": 0.3, "theta_1": theta, "sigma_1": 0.12, "lambda_1": -0.2}, 3e-3
    affine, path = atsm.get_model("cir1").at(params), np.array([6, 3, 1, -1, -2, 0, 2, 5])[:, None] * 1e-3
    panel = replace(weekly("cir1", params, 0.0, 8), yields=affine.yields(path, plain.MATURITIES))
    total, trace, means = fixed_grid(panel, affine, h)
    for form, expected in zip(FORMS, (total, total + trace / 2), strict=True):
        coarse, fine = (atsm.likelihood(panel, "cir1", form, noise=h, nodes=n, substeps=8) for n in (25, 201))
        assert abs(fine.value(params) - expected) < 0.02 and abs(coarse.value(params) - expected) < 0.2
    np.testing.assert_allclose(results(fine, params)[1].filtered[1:, 0], means, rtol=0.03)


@pytest.mark.parametrize("h", [1e-3, 1e-5])
def test_the_frozen_variance_is_close_to_zakai_away_from_zero(h):
    panel = weekly("cir1", CIR, h, 100)
    frozen = atsm.likelihood(panel, "cir1", "continuous", noise=h, zakai=False)
    grid = atsm.likelihood(panel, "cir1", "continuous", noise=h, substeps=32)
    assert frozen.value(CIR) == pytest.approx(grid.value(CIR), abs=0.3)


@pytest.mark.parametrize(("name", "form"), [("vasicek2", FORMS[0]), ("cir2", FORMS[1]), ("a1_3", FORMS[0])])
def test_gradients_are_exact(name, form):
    family = atsm.get_model(name)
    params = plain.generic_point(family)
    panel = plain.simulated_panel(family.at(params), 15, 2e-3, gaps=0.1)
    likelihood = atsm.likelihood(panel, family, form, "per-maturity")
    params |= likelihood.errors.matching(np.linspace(2e-3, 3e-3, 6))
    assert affine_of(likelihood, params).is_gaussian == (name == "vasicek2")
    value, gradient = likelihood.value_and_gradient(params)
    assert value == likelihood.value(params)
    for key, x in params.items():
        f = [likelihood.value(params | {key: x * (1 + k * 1e-3)}) for k in (-2, -1, 1, 2)]
        expected = (f[0] - 8 * f[1] + 8 * f[2] - f[3]) / 12e-3
        assert x * gradient[key] == pytest.approx(expected, rel=1e-6, abs=1e-7), key


@pytest.mark.parametrize(("theta", "h"), [(0.0654, 1e-3), (0.0654, 1e-5), (0.003, 1e-3)])
def test_runs_that_start_from_their_neighbour_give_the_same_differences(theta, h):
    params = CIR | {"theta_1": theta}
    likelihood = atsm.likelihood(weekly("cir1", params, h, 40), "cir1", "continuous", noise=h)
    coordinates = Coordinates(likelihood.parameters)
    centred, point = _Centred(Objective(likelihood, coordinates), on_grid=True), coordinates.point(params)
    value, gradient = centred.value_and_gradient(point)
    afresh = Objective.value_and_gradient(centred, point)
    assert value == afresh[0]
    np.testing.assert_allclose(gradient, afresh[1], rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("h", [1e-3, 1e-5])
def test_the_two_forms_err_in_volatility_on_either_side(h):
    panel = weekly("cir1", CIR, h, 120)
    robust, ito = (atsm.fit(panel, "cir1", form, noise=h) for form in FORMS)
    assert robust.params["sigma_1"] < ito.params["sigma_1"] and robust.comparable != ito.comparable
    for fit in (robust, ito):
        assert fit.converged and fit.fixed == {"h": h} and fit.details["filter"] == "zakai"
        assert fit.params["kappa_1"] + fit.params["lambda_1"] == pytest.approx(0.1121, rel=0.2)
        assert fit.params["sigma_1"] == pytest.approx(0.0481, rel=0.5 if h > 1e-4 else 0.1)
    assert robust.std_errors.drop("h").gt(0).all()


def test_the_noise_comes_from_the_kalman_fit_and_is_saved(tmp_path):
    panel = weekly("vasicek1", VASICEK, 1e-3, 60)
    fit, kalman = atsm.fit(panel, "vasicek1", "continuous"), atsm.fit(panel, "vasicek1")
    assert fit.params["h"] == pytest.approx(kalman.params["h"]) and fit.n_parameters == 4
    fit.save(tmp_path / "fit.json")
    loaded = atsm.load_fit(tmp_path / "fit.json").likelihood
    assert (loaded.value(fit.params), loaded.comparable) == (fit.loglik, fit.comparable)
    given = atsm.fit(panel, "vasicek1", "continuous", at=kalman.params)
    assert given.comparable == fit.comparable != kalman.comparable and given.loglik < fit.loglik
    other = atsm.fit(panel, "vasicek1", "continuous", noise="0.002", start=fit, starts=0)
    assert other.params["h"] == 0.002 and other.comparable != fit.comparable
    assert (
        other.comparable == atsm.fit(panel, "cir1", "continuous", noise=2e-3, at=CIR | {"h": 1e-3}).comparable
    )
    with pytest.raises(InputError, match="needs a noise level"):
        atsm.fit(panel, "vasicek1", "continuous", at=VASICEK)
    with pytest.raises(InputError, match="cannot estimate or fix h"):
        atsm.fit(panel, "vasicek1", "continuous", fixed={"h": None})


def test_cautions_name_unused_yields_dominant_ones_and_a_coarse_grid():
    panel = weekly("cir1", CIR, 1e-5, 200)
    yields = panel.yields.copy()
    yields[[3, 5], 0] = np.nan
    sizes = {f"h_{label}": 1e-8 if label == "2y" else 1e-3 for label in panel.labels}
    fit = atsm.fit(
        replace(panel, yields=yields), "cir1", "continuous", "per-maturity", at=CIR | sizes, substeps=1
    )
    for text in ("leaves 1 out of this likelihood", "noise of 2y is 0.1 bp", "A grid twice as fine"):
        assert text in " ".join(note.text for note in fit.notes)


def test_a_likelihood_with_no_maximum_is_not_called_converged():
    family = atsm.get_model("vasicek1")
    panel = plain.simulated_panel(family.at(VASICEK), 30, 1e-3, maturities=np.array([0.25, 5.0]))
    kalman = atsm.fit(panel, family)
    fit = atsm.fit(panel, family, "continuous-ito")
    assert fit.params["sigma_1"] > 5 * kalman.params["sigma_1"] and "overstates" in " ".join(fit.warnings)
    assert not fit.converged


@pytest.mark.parametrize(
    ("model", "errors", "options", "message"),
    [
        ("cir1", "full", {}, "independent noise, not full errors"),
        ("cir1", "common", {"noise": [1e-3, 2e-3]}, "use per-maturity errors"),
        ("cir1", "common", {"noise": 0}, "option noise"),
        ("cir1", "common", {"noise": 10}, "option noise"),
        ("cir2", "common", {"zakai": True}, "takes one factor, but cir2 has 2"),
    ],
)
def test_senseless_choices_are_refused_without_data(model, errors, options, message):
    with pytest.raises(InputError, match=message):
        check(model, "continuous", errors, **options)
