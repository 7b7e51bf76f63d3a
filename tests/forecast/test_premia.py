import warnings

import numpy as np
import pytest

import atsm
from atsm.studies.premium_range import from_first_dates
from tests.fits import quick
from tests.likelihoods.test_surveys import surveys_on

VASICEK = {"kappa_1": 0.8, "theta_1": 0.05, "sigma_1": 0.012, "lambda_1": -0.3, "h": 0.001}


def given(model, params):
    panel = atsm.simulate_panel(model, params | {"h": 1e-4}, 24)
    with warnings.catch_warnings(action="ignore", category=atsm.DomainWarning):
        return atsm.fit(panel, model, at=params | {"h": 1e-4})


def test_vasicek_closed_forms():
    fit, years = given("vasicek1", VASICEK), np.array([0.25, 5.0, 30.0])
    kappa, theta, sigma, price, _ = VASICEK.values()
    b = -np.expm1(-kappa * years) / kappa
    convexity = -(sigma**2) / (2 * kappa**2 * years) * (years - b - kappa * b**2 / 2)
    for filtered, states in ((False, fit.states), (True, fit.filtered_states)):
        parts = fit.term_premium(years, level=None, filtered=filtered)
        np.testing.assert_allclose(
            parts["expected"], theta + (states.to_numpy() - theta) * b / years, atol=1e-14
        )
        np.testing.assert_allclose(
            parts["premium"].iloc[5], -sigma * price / kappa * (1 - b / years), atol=1e-14
        )
        np.testing.assert_allclose(parts["convexity"].iloc[5], convexity, atol=1e-14)


@pytest.mark.parametrize(
    "model", ["vasicek3", "cir2", "vasicek2-correlated", "afns", "a1_3", "a1_2-essential"]
)
def test_the_parts_add_up_to_the_fitted_yield(model):
    fit = given(model, atsm.get_model(model).example())
    parts = fit.term_premium(level=None)
    np.testing.assert_allclose(
        parts["expected"] + parts["premium"] + parts["convexity"], fit.fitted, atol=1e-15
    )
    # Jensen's inequality, which a premium of the wrong size would break.
    assert (parts["convexity"] < 0).all(axis=None)
    assert parts["convexity"]["3m"].abs().max() < 1e-4 < parts["premium"].abs().max(axis=None)


@pytest.mark.parametrize("model", ["vasicek3", "cir2", "vasicek2-correlated", "a1_3", "a2_2"])
def test_no_price_of_risk_no_premium(model):
    params = {k: 0.0 if k.startswith("lambda") else v for k, v in atsm.get_model(model).example().items()}
    assert given(model, params).term_premium(level=None)["premium"].abs().max(axis=None) < 1e-15


def test_a_price_of_risk_fixed_at_zero_has_a_band_of_no_width():
    panel = atsm.simulate_panel("vasicek1", VASICEK, 60)
    parts = atsm.fit(panel, "vasicek1", fixed={"lambda_1": 0}).term_premium()
    assert parts[["lower", "premium", "upper"]].abs().max(axis=None) < 1e-9


def test_with_parameters_known_the_band_is_that_of_the_factors():
    params = {"kappa_1": 0.5, "theta_1": 0.04, "sigma_1": 0.1, "lambda_1": -0.2, "h": 0.002}
    fit = atsm.fit(atsm.simulate_panel("cir1", params, 24), "cir1", at=params, fixed=params)
    parts = fit.term_premium("10y", level=0.6826894921370859)
    slope = -np.expm1(-3.0) / 3.0 + np.expm1(-5.0) / 5.0
    expected = slope * np.sqrt(fit.factors.smoothed_cov[:, 0, 0])
    np.testing.assert_allclose((parts["upper"] - parts["premium"])["10y"], expected, rtol=1e-9)


def test_bands_cover_the_true_premium():
    truth, covered = 0.012 * 0.3 / 0.8 * (1 + np.expm1(-8.0) / 8.0), []
    for seed in range(60):
        panel = atsm.simulate_panel("vasicek1", VASICEK, 300, "3m,2y,10y", seed=seed)
        last = atsm.fit(panel, "vasicek1", start=VASICEK, starts=0).term_premium("10y", level=0.8).iloc[-1]
        covered.append(last["lower", "10y"] < truth < last["upper", "10y"])
    # 2.5 binomial standard deviations.
    assert np.mean(covered) == pytest.approx(0.8, abs=0.13)


def test_a_premium_that_is_not_identified_has_no_band():
    panel = atsm.simulate_panel("vasicek1", VASICEK, 120, "2y")
    with warnings.catch_warnings(action="ignore"):
        parts = atsm.fit(panel, "vasicek1", fixed={"lambda_1": None}).term_premium("10y")
    assert parts["premium"].notna().all(axis=None)
    assert parts[["lower", "upper"]].isna().all(axis=None)


def test_vasicek_forwards_paths_and_returns():
    fit = given("vasicek1", VASICEK)
    kappa, theta, sigma, price, _ = VASICEK.values()
    parts, x = fit.term_premium("5y,10y,5y5y", level=None).stack(0), fit.states.to_numpy()
    np.testing.assert_allclose(parts["5y5y"], 2 * parts["10y"] - parts["5y"], atol=1e-15)
    unpriced = atsm.get_model("vasicek1").at({k: v for k, v in VASICEK.items() if k != "h"} | {"lambda_1": 0})
    np.testing.assert_allclose(parts["10y"][:, "risk_neutral"], unpriced.yields(x, [10.0])[:, 0], atol=1e-15)
    path = fit.short_rate_path([0.5, 7], level=None)["expected"]
    np.testing.assert_allclose(path, theta + (x - theta) * np.exp(-kappa * np.array([0.5, 7])), atol=1e-15)
    # Over an instant: the bond's volatility times the price of risk, less half its variance.
    volatility = -sigma * np.expm1(-kappa * 10) / kappa
    returns = fit.excess_returns("10y", holding=1e-4, level=None)["expected"]
    np.testing.assert_allclose(returns, -price * volatility - volatility**2 / 2, rtol=1e-4)


def test_a_loose_premium_names_its_remedy():
    slow = VASICEK | {"kappa_1": 0.1, "sigma_1": 0.02}
    panel = atsm.simulate_panel("vasicek1", slow, 120)
    assert "Fit the model with surveys" in " ".join(quick(panel).summary().warnings)
    assert "Fit the model with surveys" not in " ".join(
        quick(panel, surveys=surveys_on(panel.dates)).summary().warnings
    )


def test_a_premium_that_convexity_offsets_is_named(cli, tmp_path):
    fit = given("cir1", {"kappa_1": 0.3, "theta_1": 0.001, "sigma_1": 0.3, "lambda_1": -1.0})
    with pytest.warns(atsm.FitWarning, match="At 10y the convexity reaches"):
        fit.term_premium("3m,10y", level=None)
    fit.save(tmp_path / "fit.json")
    assert "offsets the premium" in cli("premia", tmp_path / "fit.json").err
    assert list(from_first_dates(fit, ())["status"]) == ["failed"]
