import math

import numpy as np
import pytest
from scipy.stats import norm
from statsmodels.stats.sandwich_covariance import S_hac_simple
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import atsm
from atsm.inference import standard_errors
from atsm.inference.intervals import ratio_interval
from atsm.inference.neighbourhood import neighbourhood
from studies.recovery import MATURITIES, NOISE, truth
from tests.fits import TRUTH, Level, fitted, panel, quick


def plain_derivatives(fit):
    """The inverse Hessian and the scores, by relative changes of the free parameters."""
    free, likelihood = fit.params.drop(list(fit.fixed)), fit.likelihood

    def terms(ratios):
        return likelihood.contributions(likelihood.system(likelihood.vector(dict(free * ratios) | fit.fixed)))

    ones = np.ones(len(free))
    bread = -np.linalg.inv(approx_hess3(ones, lambda x: terms(x).sum(), 1e-4))
    return free, bread, approx_fprime(ones, terms, 1e-5, centered=True)


def deviations(free, covariance):
    return free.abs() * np.sqrt(np.diag(covariance))


def test_hessian_and_outer_products_match_statsmodels_derivatives():
    fit = fitted("cir1")
    free, bread, scores = plain_derivatives(fit)
    for method, covariance in (("hessian", bread), ("opg", np.linalg.inv(scores.T @ scores))):
        np.testing.assert_allclose(
            standard_errors(fit, method).std_errors, deviations(free, covariance), rtol=2e-3
        )


@pytest.mark.parametrize("lags", [0, 3])
def test_other_estimators_get_the_hessian_sandwich(lags):
    fit = fitted("vasicek1", estimator="inversion")
    free, bread, scores = plain_derivatives(fit)
    expected = deviations(free, bread @ S_hac_simple(scores, lags) @ bread)
    np.testing.assert_allclose(standard_errors(fit, lags=lags).std_errors, expected, rtol=2e-3)


def test_interpolated_yields_have_correlated_scores_and_get_lags():
    errors = standard_errors(fitted("vasicek1", estimator="continuous"))
    assert errors.description == "sandwich, with the Hessian and 4 lags"
    assert errors.status["h"] == "fixed"


def test_duan_and_simonatos_errors(fama_bliss):
    fit = atsm.fit(fama_bliss, "cir1", errors="per-maturity")
    published = {"kappa_1": 0.0457, "theta_1": 0.0123, "sigma_1": 0.0045, "lambda_1": 0.0454}
    # Their file differs a little from today's, as the estimates do.
    assert fit.std_errors[list(published)].to_dict() == pytest.approx(published, rel=0.03)
    assert standard_errors(fit).status["h_6m"] == "on boundary"


def test_a_boundary_costs_the_other_parameters_nothing():
    data = panel()
    fit = quick(data, errors="per-maturity", fixed={"h_6m": 1e-8})
    given = atsm.fit(data, "vasicek1", errors="per-maturity", at=fit.params.to_dict())
    assert standard_errors(fit).status["h_6m"] == "fixed"
    assert standard_errors(given).status["h_6m"] == "on boundary"
    assert "edge of the parameter space" in given.warnings[-1]
    np.testing.assert_allclose(given.std_errors, fit.std_errors, rtol=1e-6)
    assert given.std_errors.isna().sum() == 1


@pytest.mark.parametrize("method", ["sandwich", "hessian", "opg"])
def test_unidentified_parameters_are_named_and_the_others_keep_their_errors(method):
    reference = fitted()
    kappa, theta, sigma, price, h = reference.params
    at = {"kappa": kappa, "a": 0.01, "b": theta - 0.01, "sigma": sigma, "price": price, "h": h}
    errors = standard_errors(atsm.fit(reference.panel, Level(), at=at), method)
    expected = standard_errors(reference, method).std_errors
    assert errors.unidentified == ("a", "b")
    assert [text.partition(". ")[0] for text in errors.warnings] == [
        "Not identified, and given no standard error: a, b"
    ]
    np.testing.assert_allclose(errors.std_errors.dropna(), expected.drop("theta_1"), rtol=1e-3)
    table = errors.derived(lambda p: {"sum": p["a"] + p["b"], "difference": p["a"] - p["b"]})
    assert table["std_error"]["sum"] == pytest.approx(expected["theta_1"], rel=1e-3)
    assert math.isnan(table["std_error"]["difference"])


@pytest.mark.parametrize("family", ["vasicek", "cir"])
def test_three_factors_on_one_factor_data(family):
    data = panel(f"{family}1", 240, maturities="3m,6m,1y,2y,5y,10y")
    one, three = quick(data, f"{family}1"), quick(data, f"{family}3", starts=None)
    errors = standard_errors(three)
    known = [i for i in (1, 2, 3) if errors.status[f"sigma_{i}"] == ""]
    # The one real factor may also be split between two twins, and then none is known.
    assert len(known) <= 1
    for i in {1, 2, 3} - set(known):
        assert errors.status[f"kappa_{i}"] and errors.status[f"lambda_{i}"]
    assert all(name in three.warnings[-1] for name in errors.unidentified)
    assert any("try fewer factors" in text for text in three.warnings)
    assert errors.std_errors["h"] == pytest.approx(one.std_errors["h"], rel=0.15)


def test_as_many_factors_are_named_as_the_data_lack():
    fit = quick(panel("cir1", 400, maturities="3m,6m,1y,2y,5y,10y"), "cir3", starts=None)
    assert sum(bool(standard_errors(fit).status[f"sigma_{i}"]) for i in (1, 2, 3)) >= 2


def test_twin_factors_on_a_spike_of_the_likelihood_are_named():
    # The best optimum on this panel. Its curvature makes every factor look precise.
    factors = [
        (0.009397967992482364, 0.49121062145671185, 0.09388775988619015, 0.07842941408848543),
        (0.01554731956519278, 0.11365196965978665, 0.09431677506731297, 0.07261053305143858),
        (0.2563841651670431, 0.04302867060923324, 0.004218773269202752, -0.020899397398320335),
    ]
    at = {
        f"{name}_{i}": value
        for i, values in enumerate(factors, 1)
        for name, value in zip(("kappa", "theta", "sigma", "lambda"), values, strict=True)
    }
    data = panel("cir1", 400, seed=9, maturities="3m,6m,1y,2y,5y,10y")
    errors = standard_errors(quick(data, "cir3", at=at | {"h": 0.0010140988173780803}))
    assert set(errors.unidentified) == set(at)


def test_a_real_factor_keeps_its_errors_beside_a_dead_one():
    one = fitted()
    dead = {"kappa_2": 3.0, "sigma_2": 0.0, "lambda_2": 0.0}
    errors = standard_errors(quick(one.panel, "vasicek2", at=one.params.to_dict() | dead))
    assert (errors.unidentified, errors.status["sigma_2"]) == (("kappa_2", "lambda_2"), "on boundary")
    kept = ["theta_1", "sigma_1", "lambda_1", "h"]
    np.testing.assert_allclose(errors.std_errors[kept], one.std_errors[kept], rtol=0.1)


def test_two_real_factors_are_both_identified():
    fast = {"kappa_2": 2.0, "sigma_2": 0.01, "lambda_2": -0.1, "h": 0.001}
    data = atsm.simulate_panel("vasicek2", TRUTH["vasicek1"] | fast | {"kappa_1": 0.1})
    assert quick(data, "vasicek2").warnings == []


@pytest.mark.parametrize("name", ["a2_2", "a1_3-essential"])
def test_correlated_factors_are_not_taken_for_idle_ones(name):
    params = truth(atsm.get_model(name)) | {"h": NOISE}
    fit = quick(atsm.simulate_panel(name, params, 1200, MATURITIES), name, start=params)
    assert standard_errors(fit).unidentified == ()


def test_a_point_that_is_no_maximum_says_so():
    fit = atsm.fit(panel(), "vasicek1", at=TRUTH["vasicek1"] | {"h": 0.001, "kappa_1": 3.0, "theta_1": 0.2})
    assert np.linalg.eigvalsh(neighbourhood(fit).hessian)[0] < -1
    errors = standard_errors(fit, "hessian")
    assert "not negative definite" in errors.warnings[0]
    assert errors.unidentified
    assert np.isfinite(fit.std_errors).all()


@pytest.mark.parametrize("model", ["vasicek1", "cir1"])
def test_derived_quantities_match_closed_forms(model):
    def closed_forms(p):
        kappa, theta, sigma, price = (p[f"{name}_1"] for name in ("kappa", "theta", "sigma", "lambda"))
        values = {"half_life_1": math.log(2) / kappa, "mean_short_rate": theta}
        if model == "vasicek1":
            mean = theta - sigma * price / kappa
            return values | {
                "kappa_q_1": kappa,
                "theta_q_1": mean,
                "long_yield": mean - (sigma / kappa) ** 2 / 2,
            }
        speed = kappa + price
        long = 2 * kappa * theta / (speed + math.sqrt(speed**2 + 2 * sigma**2))
        values |= {"feller_1": 2 * kappa * theta / sigma**2, "long_yield": long}
        return values | {"kappa_q_1": speed, "theta_q_1": kappa * theta / speed}

    fit = fitted(model)
    errors, expected = standard_errors(fit), closed_forms(fit.params)
    slopes = approx_fprime(
        fit.params.to_numpy(),
        lambda x: np.array([*closed_forms(dict(zip(fit.params.index, x, strict=True))).values()]),
        1e-7,
        centered=True,
    )
    table = errors.derived().loc[list(expected)]
    assert len(errors.derived()) == len(expected)
    np.testing.assert_allclose(table["estimate"], list(expected.values()), rtol=1e-10)
    np.testing.assert_allclose(
        table["std_error"], np.diag(slopes @ errors.covariance.to_numpy() @ slopes.T) ** 0.5, rtol=1e-4
    )
    kappa = errors.intervals().loc["kappa_1", ["upper", "lower"]]
    np.testing.assert_allclose(table.loc["half_life_1", ["lower", "upper"]], math.log(2) / kappa, rtol=1e-6)


def test_long_yield_where_the_risk_neutral_factor_does_not_revert():
    fit = atsm.fit(panel("cir1"), "cir1", at=TRUTH["cir1"] | {"lambda_1": -0.3, "h": 0.01})
    table = standard_errors(fit).derived()
    assert table["estimate"]["long_yield"] == pytest.approx(
        fit.affine.forward_rates([0.05], [400.0])[0], rel=1e-9
    )
    assert "theta_q_1" not in table.index


def test_intervals():
    errors = standard_errors(fitted())
    table = errors.intervals(0.5)
    np.testing.assert_allclose(table["upper"] - table["estimate"], 0.67448975 * errors.std_errors, rtol=1e-7)
    kappa = standard_errors(fitted("cir1")).intervals(1 - 1e-12).loc["kappa_1"]
    assert 2 * kappa["estimate"] - kappa["upper"] < kappa["lower"] == 0


@pytest.mark.parametrize("level", [0.25, 0.95, 0.9999, 1 - 1e-12])
def test_a_square_root_mean_has_fiellers_interval(level):
    """Against the definition: each theta for which kappa theta - theta kappa may be zero, on a grid."""
    fit = fitted("cir1")
    errors, (kappa, theta) = standard_errors(fit), fit.params[["kappa_1", "theta_1"]]
    covariance = errors.covariance.iloc[:2, :2].to_numpy()
    grid = np.geomspace(1e-4, 1e3, 200_001)
    slopes = np.column_stack([theta - grid, np.full(len(grid), kappa)])
    z = kappa * (theta - grid) / np.sqrt(np.einsum("gi,ij,gj->g", slopes, covariance, slopes))
    accepted = grid[np.abs(z) <= norm.ppf(0.5 + level / 2)]
    expected = [accepted[0], math.inf if accepted[-1] == grid[-1] else accepted[-1]]
    assert math.isinf(expected[1]) == (errors.intervals(level)["lower"]["kappa_1"] == 0)
    for ends in (errors.intervals(level).loc["theta_1"], errors.derived(level=level).loc["mean_short_rate"]):
        np.testing.assert_allclose(ends[["lower", "upper"]], expected, rtol=1e-4)


def test_a_ratio_that_the_data_do_not_bound_at_all():
    assert ratio_interval(0.05, 0.1, np.diag([1.0, 1.0]), 0.95) == (0, math.inf)


def test_the_means_that_are_ratios():
    file = {"delta": [1, 1], "kappa": ["a", "b"], "theta": ["m", "n"], "sigma": ["s", "t"]}
    file |= {"alpha": [0, 1], "beta": [1, 0]}
    assert atsm.get_model(file).divisors() == {"m": "a"}
    assert atsm.get_model("a1_2").divisors() == {"theta_1": "kappa_11"}
    assert atsm.get_model("vasicek2").divisors() == {}


def test_nothing_free():
    fit = quick(panel(), fixed=TRUTH["vasicek1"] | {"h": 0.001})
    assert fit.std_errors.isna().all()
    assert str(fit.summary()).count(" fixed") == 5


def test_a_saved_class_keeps_its_errors_and_refuses_new_ones(tmp_path):
    fit = quick(panel(), Level(), fixed={"b": 0.0})
    fit.save(tmp_path / "fit.json")
    loaded = atsm.load_fit(tmp_path / "fit.json")
    assert (
        loaded.summary()
        .estimates[["std_error", "status"]]
        .equals(fit.summary().estimates[["std_error", "status"]])
    )
    with pytest.raises(atsm.InputError, match=r"load_fit\(path, model"):
        standard_errors(loaded, "hessian")
    again = standard_errors(atsm.load_fit(tmp_path / "fit.json", Level()))
    np.testing.assert_allclose(again.std_errors, fit.std_errors, rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: standard_errors(fitted(), "hesian"), "Did you mean 'hessian'"),
        (lambda: standard_errors(fitted(), lags=-1), "lags must be a whole number"),
        (lambda: standard_errors(fitted(), "opg", lags=2), "belong to the sandwich"),
        (lambda: standard_errors(fitted()).intervals(95), "between 0 and 1"),
        (lambda: standard_errors(fitted(estimator="inversion"), "information"), "belongs to the kalman"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(atsm.InputError, match=message):
        call()
