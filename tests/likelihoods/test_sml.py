import json
import tracemalloc
from functools import cache

import numpy as np
import pytest

import atsm
from atsm.exceptions import InputError, ModelError
from atsm.inference import standard_errors
from atsm.ingest import write_panel
from atsm.likelihoods.base import Objective
from atsm.likelihoods.sml._climb import climb
from atsm.models.coordinates import Coordinates
from benchmarks.sml import PARAMS, numpy_sml
from tests.fourier import coupled
from tests.plain import simulated_panel
from tests.quadrature import DESIGNS, design_panel, exact_filter

pytestmark = [
    pytest.mark.xdist_group("sml"),
    pytest.mark.filterwarnings("ignore::atsm.exceptions.BoundaryWarning"),
]


@cache
def design(name):
    params, panel = DESIGNS[name][0], design_panel(name)
    return panel, params, exact_filter(panel, "cir1", params)


@cache
def two_factors(dates=80):
    return atsm.simulate_panel("cir2", PARAMS, dates=dates, step="weekly", seed=1)


def at(panel, model, params, errors="common", **options):
    return atsm.fit(panel, model, "sml", errors, at=params, **options)


def test_gaussian_models_have_the_kalman_likelihood():
    model = atsm.get_model("vasicek1")
    panel = simulated_panel(model.at(model.example()), gaps=0.1)
    kalman, simulated = atsm.fit(panel, model), atsm.fit(panel, model, "sml")
    assert simulated.loglik == pytest.approx(kalman.loglik, abs=1e-6)
    assert at(panel, model, kalman.params).loglik == kalman.loglik
    assert simulated.comparable == kalman.comparable
    assert simulated.details["mc_error"] == 0
    np.testing.assert_allclose(simulated.states, kalman.states, atol=1e-6)


@pytest.mark.parametrize(("name", "allowed"), [("Brandt and He", 0.3), ("near zero", 1.0), ("long", 1.0)])
def test_default_matches_quadrature_and_knows_its_error(name, allowed):
    panel, params, (terms, _, _) = design(name)
    errors = [atsm.likelihood(panel, "cir1", "sml", seed=s).value(params) - terms.sum() for s in range(1, 21)]
    details = at(panel, "cir1", params).details
    assert np.abs(errors).max() < allowed
    assert abs(np.mean(errors)) < 3.5 * np.std(errors) / np.sqrt(len(errors))
    assert 0.55 < details["mc_error"] / np.sqrt(np.mean(np.square(errors))) < 1.8
    assert details["method"] == "particles" and 250 < details["ess"] <= 500


@pytest.mark.parametrize("name", ["Brandt and He", "near zero"])
def test_factors_match_quadrature(name):
    panel, params, (_, filtered, smoothed) = design(name)
    factors = at(panel, "cir1", params).factors
    assert factors.filtered.min() > 0 and factors.smoothed.min() > 0
    assert np.abs((factors.smoothed - smoothed) / np.sqrt(factors.smoothed_cov[:, 0])).max() < 0.15
    errors = (factors.filtered - filtered) / np.sqrt(factors.filtered_cov[:, 0])
    assert errors.std() < 0.1 and np.abs(errors).max() < 0.6


def test_two_factors_at_zero_match_quadrature():
    params = PARAMS | {"theta_1": 0.003, "sigma_1": 0.06, "theta_2": 0.002}
    whole = atsm.simulate_panel("cir2", params, dates=40, state=[1e-3, 1e-3], seed=2)
    yields = np.where(np.random.default_rng(0).random(whole.yields.shape) < 0.1, np.nan, whole.yields)
    panel = atsm.YieldPanel(whole.dates, whole.maturities, yields, simulated=True)
    fit = at(panel, "cir2", params, draws=4000)
    exact = exact_filter(panel, "cir2", params, count=70)[0].sum()
    assert abs(fit.loglik - exact) < 4 * fit.details["mc_error"] < 0.2
    assert abs(atsm.likelihood(panel, "cir2").value(params) - exact) > 0.2


def test_whole_paths_are_brandt_and_hes_estimator():
    likelihood = atsm.likelihood(two_factors(), "cir2", "sml", method="paths", draws=40)
    assert likelihood.value(PARAMS) == pytest.approx(
        numpy_sml(two_factors(), PARAMS, likelihood._normals), abs=1e-4
    )


def test_healthy_paths_are_kept_and_dead_ones_replaced():
    assert at(two_factors(), "cir2", PARAMS).details["method"] == "paths"
    params = DESIGNS["at zero"][0]
    fit = at(design_panel("at zero"), "cir1", params, method="paths", draws=40)
    assert fit.details["method"] == "particles" and np.isfinite(fit.loglik)
    assert "No whole path stayed positive" in " ".join(note.text for note in fit.notes)


def test_degenerate_paths_say_so():
    fit = at(design_panel("long"), "cir1", DESIGNS["long"][0], method="paths", draws=40)
    assert "degenerated" in " ".join(note.text for note in fit.notes)


@pytest.mark.parametrize("name", ["a1_2", "a2_2"])
def test_both_methods_agree_on_general_models(name):
    params = coupled(name)[0] | {"h": 2e-4}
    panel = atsm.simulate_panel(name, params, dates=30, step="weekly")
    paths, particles = (at(panel, name, params, method=m, draws=2000) for m in ("paths", "particles"))
    assert (paths.details["method"], particles.details["density"]) == ("paths", "approximate")
    error = np.hypot(paths.details["mc_error"], particles.details["mc_error"])
    assert abs(paths.loglik - particles.loglik) < 4 * error < 0.3


def test_the_order_of_the_factors_does_not_matter(tmp_path):
    values = []
    for turn in (1, -1):
        rows = {"delta": [1, 0.8], "theta": [0.03, 0.0], "alpha": [0, 1], "lambda": [-0.1, 0.2]}
        matrices = {
            "kappa": [[0.5, 0], [-0.2, 1]], "sigma": [[0.1, 0], [0.03, 0.01]], "beta": [[1, 0], [20, 0]],
        }  # fmt: skip
        spec = {name: row[::turn] for name, row in rows.items()}
        spec |= {name: [row[::turn] for row in matrix[::turn]] for name, matrix in matrices.items()}
        (path := tmp_path / f"model{turn}.yaml").write_text(json.dumps(spec | {"delta0": 0}))
        fit = at(two_factors(), path, {"h": 2e-3}, method="particles", draws=40)
        values.append(np.append(fit.states.to_numpy()[:, ::turn], fit.loglik))
    np.testing.assert_allclose(*values, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    "change",
    [
        {"theta_1": 0.0}, {"theta_1": 1e-15}, {"sigma_1": 0.0}, {"sigma_2": 5.0}, {"theta_2": 0.3},
        {"kappa_1": 1e-6, "theta_1": 1e4}, {"kappa_2": 250.0}, {"h": 1.0}, {"h": 1e-7},
    ],
)  # fmt: skip
def test_extreme_parameters_have_a_finite_likelihood_and_error(change):
    fit = at(two_factors(), "cir2", PARAMS | change, draws=40)
    assert np.isfinite([fit.loglik, fit.details["mc_error"], *fit.states.to_numpy().ravel()]).all()


def test_exact_yields_give_the_inversion_likelihood():
    panel, own = two_factors(), {name: value for name, value in PARAMS.items() if name != "h"}
    noisy = own | {f"h_{label}": 1e-3 for label in panel.labels if label not in ("6m", "10y")}
    expected = atsm.likelihood(panel, "cir2", "inversion", "per-maturity", exact=["6m", "10y"]).value(noisy)
    for method, h in (("paths", 0.0), ("particles", 0.0), ("particles", 1e-8)):
        likelihood = atsm.likelihood(panel, "cir2", "sml", "per-maturity", method=method)
        assert likelihood.value(noisy | {"h_6m": h, "h_10y": h}) == pytest.approx(expected, abs=1e-3)
    with pytest.raises(ModelError, match="no density"):
        atsm.likelihood(panel, "cir2", "sml").value(PARAMS | {"h": 0.0})


def test_a_full_covariance_that_is_diagonal_changes_nothing():
    common, full = (atsm.likelihood(two_factors(), "cir2", "sml", errors) for errors in ("common", "full"))
    params = {name: value for name, value in PARAMS.items() if name != "h"}
    assert full.value(params | full.errors.matching(np.full(6, PARAMS["h"]))) == pytest.approx(
        common.value(PARAMS), abs=1e-6
    )


def test_common_random_numbers_make_the_likelihood_smooth():
    panel, params, _ = design("near zero")
    likelihood, sigmas = atsm.likelihood(panel, "cir1", "sml"), np.linspace(-1e-3, 1e-3, 15)
    values = [likelihood.value(params | {"sigma_1": 0.12 + change}) for change in sigmas]
    assert np.abs(values - np.polyval(np.polyfit(sigmas, values, 3), sigmas)).max() < 1e-3
    assert atsm.likelihood(panel, "cir1", "sml").value(params) == values[7]
    assert atsm.likelihood(panel, "cir1", "sml", seed=1).value(params) != values[7]


def test_a_fit_reaches_the_exact_maximum_with_its_curvature(tmp_path):
    panel = design_panel("near zero").rows(np.arange(520) < 150)
    fit = atsm.fit(panel, "cir1", "sml", fixed={"kappa_1": 0.3, "lambda_1": -0.2, "theta_1": 0.015})
    errors = standard_errors(fit, "hessian").std_errors
    for name in ("sigma_1", "h"):
        low, top, high = (
            exact_filter(panel, "cir1", fit.params.to_dict() | {name: fit.params[name] + k * errors[name]})[0]
            for k in (-1, 0, 1)
        )
        assert abs((high - low).sum() / 2) < 0.1
        assert (2 * top - high - low).sum() == pytest.approx(1, abs=0.1)
    assert fit.converged and fit.loglik == at(panel, "cir1", fit.params).loglik
    assert 0.7 < fit.std_errors["sigma_1"] / errors["sigma_1"] < 1.4
    fit.save(tmp_path / "fit.json")
    np.testing.assert_array_equal(atsm.load_fit(tmp_path / "fit.json").states, fit.states)


def left_to_gain(fit):
    """By a climb on differences, with all the draws."""
    likelihood, coordinates = fit.likelihood, Coordinates(fit.likelihood.parameters)
    point = coordinates.point(fit.params.to_dict())
    curvature = likelihood._quasi_curvature(coordinates, point)
    return climb(Objective(likelihood, coordinates), point, curvature).value - fit.loglik


@pytest.mark.parametrize("name", ["Brandt and He", "near zero", "at zero"])
def test_a_fit_ends_within_its_error_of_the_top(name):
    fit = atsm.fit(design_panel(name).rows(np.arange(520) < 150), "cir1", "sml")
    assert fit.converged and left_to_gain(fit) < fit.details["mc_error"]


def test_a_two_factor_fit_orders_its_factors():
    panel = two_factors(150)
    swapped = {name.translate(str.maketrans("12", "21")): value for name, value in PARAMS.items()}
    fit = atsm.fit(panel, "cir2", "sml", draws=40, start=swapped, starts=0)
    assert fit.converged and fit.params["kappa_1"] < fit.params["kappa_2"]
    assert fit.loglik > at(panel, "cir2", PARAMS, draws=40).loglik


def test_yields_below_zero_are_fitted_with_positive_factors():
    panel = design_panel("at zero").rows(np.arange(520) < 150)
    panel = atsm.YieldPanel(panel.dates, panel.maturities, panel.yields - 0.004, simulated=True)
    fit = atsm.fit(panel, "cir1", "sml", draws=64)
    assert fit.n_starts == 2 and fit.respects_domain and fit.states.min().item() >= 0
    assert fit.loglik > at(panel, "cir1", DESIGNS["at zero"][0], draws=64).loglik


def test_memory_does_not_grow_with_evaluations():
    likelihood, used = atsm.likelihood(two_factors(), "cir2", "sml", method="particles"), []
    likelihood.value(PARAMS)
    tracemalloc.start()
    for k in range(60):
        likelihood.value(PARAMS | {"sigma_1": 0.05 + 1e-5 * k})
        used.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    assert used[-1] < 1.2 * used[2]


@pytest.mark.parametrize("option", [{"draws": 3}, {"draws": 2.5}, {"seed": -1}, {"method": "grid"}])
def test_bad_options_are_refused_by_name(option):
    with pytest.raises(InputError, match=next(iter(option))):
        atsm.likelihood(two_factors(), "cir2", "sml", **option)


def test_the_command_line_reports_the_error(cli, tmp_path):
    write_panel(two_factors(), tmp_path / "panel.csv")
    (tmp_path / "at.json").write_text(json.dumps(PARAMS))
    options = ("--estimator", "sml", "--draws", 40, "--seed", 3, "--at", tmp_path / "at.json", "--json")
    found = json.loads(cli("fit", tmp_path / "panel.csv", "--model", "cir2", *options).out)
    expected = at(two_factors(), "cir2", PARAMS, draws=40, seed=3)
    assert found["loglik"] == pytest.approx(expected.loglik, abs=1e-4)
    assert found["mc_error"] > 0 and 1 < found["ess"] <= 40 and found["method"] == "paths"


def test_real_swap_yields_before_2008(usd_swaps):
    panel = usd_swaps.select(end="2007-06-30")
    quasi, fit = atsm.fit(panel, "cir2"), atsm.fit(panel, "cir2", "sml", draws=64)
    assert fit.converged and left_to_gain(fit) < fit.details["mc_error"] < 0.5
    assert fit.loglik > at(panel, "cir2", quasi.params, draws=64).loglik + 10


def test_a_vanished_inflow_is_recovered_on_real_yields(fama_bliss):
    quasi = atsm.fit(fama_bliss, "a1_2")
    fit = atsm.fit(fama_bliss, "a1_2", "sml", draws=32, start=quasi, starts=0)
    inside = quasi.params.to_dict() | {"kappa_11": 0.01, "theta_1": 1.0, "lambda_1": 0.076}
    assert fit.loglik > at(fama_bliss, "a1_2", inside, draws=32).loglik
