import mpmath as mp
import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm

import atsm
from atsm import AffineModel, ModelError, get_model
from atsm.models import built_in_models, discrete_cir_loadings, discrete_vasicek_loadings
from tests.plain import generic_point

TIMES = np.array([1 / 365, 0.25, 1, 3, 10, 30, 50])


def one_factor(name, kappa, theta, sigma, price=0.0):
    return get_model(name).at({"kappa_1": kappa, "theta_1": theta, "sigma_1": sigma, "lambda_1": price})


def by_riccati(model, times=TIMES):
    return model._equations.integrate(model._coefficients, times)[0]


@pytest.mark.parametrize("family", built_in_models(), ids=lambda family: family.name)
def test_loadings_match_scipy(family):
    model = family.at(generic_point(family))

    def riccati(_, y):
        B = y[1:]
        exposure = (model.sigma.T @ B) ** 2
        dA = model.delta0 + model.drift_q @ B - 0.5 * model.alpha @ exposure
        return [dA, *(model.delta - model.kappa_q.T @ B - 0.5 * model.beta.T @ exposure)]

    solved = solve_ivp(
        riccati, (0, 50), np.zeros(1 + model.n_factors), "DOP853", TIMES, rtol=1e-13, atol=1e-16
    )
    expected = solved.y.T / TIMES[:, None]
    np.testing.assert_allclose(np.column_stack(model.loadings(TIMES)), expected, rtol=0, atol=1e-10)
    np.testing.assert_allclose(by_riccati(model), expected, rtol=0, atol=1e-10)


def test_one_factor_prices_match_quantlib():
    # QuantLib's Vasicek price of risk has the opposite sign; its CIR has none.
    for model, peer in (
        (one_factor("vasicek1", 0.2, 0.05, 0.015, -0.3), ql.Vasicek(0.03, 0.2, 0.05, 0.015, 0.3)),
        (one_factor("cir1", 0.3, 0.05, 0.1, -0.1), ql.CoxIngersollRoss(0.03, 0.075, 0.2, 0.1)),
    ):
        expected = [-np.log(peer.discountBond(0, tau, 0.03)) / tau for tau in TIMES]
        np.testing.assert_allclose(model.yields(0.03, TIMES), expected, rtol=0, atol=1e-11)
        np.testing.assert_allclose(by_riccati(model) @ [1, 0.03], expected, rtol=0, atol=1e-11)


def test_limits_of_vanishing_mean_reversion_and_volatility():
    vasicek, cir = one_factor("vasicek1", 1e-8, 0.03, 0.01), one_factor("cir1", 0.1, 0.05, 1e-10)
    assert vasicek.discount_factors(0.05, [10])[0] == pytest.approx(0.6167242197654975, rel=1e-14)
    assert cir.discount_factors(0.03, [10])[0] == pytest.approx(0.6882687528140472, rel=1e-14)


@given(st.floats(-9, 2), st.floats(-9, 0), st.floats(-9, 0), st.booleans())
def test_closed_forms_match_high_precision(log_kappa, log_sigma, log_price, negative):
    kappa, sigma = 10**log_kappa, 10**log_sigma
    price = -kappa - 0.1 * 10**log_price if negative else 10**log_price
    cir, vasicek = (
        one_factor("cir1", kappa, 0.04, sigma, price),
        one_factor("vasicek1", kappa, 0.04, sigma / 30, price),
    )
    with mp.workdps(90):
        k, s, v, rows = mp.mpf(kappa), mp.mpf(sigma), mp.mpf(sigma / 30), []
        q = mp.mpf(cir.kappa_q[0, 0])
        gamma = mp.sqrt(q * q + 2 * s * s)
        for tau in map(mp.mpf, TIMES):
            denominator = (q + gamma) * mp.expm1(gamma * tau) + 2 * gamma
            A = -2 * k * 0.04 / s**2 * (mp.log(2 * gamma / denominator) + (q + gamma) * tau / 2)
            B = -mp.expm1(-k * tau) / k
            level = 0.04 - v * price / k - v * v / (2 * k * k)
            gaussian = level * (tau - B) + (v * B) ** 2 / (4 * k) + 0.03 * B
            rows.append([(A + 0.06 * mp.expm1(gamma * tau) / denominator) / tau, gaussian / tau])
    for model, expected in zip((cir, vasicek), np.array(rows, dtype=float).T, strict=True):
        np.testing.assert_allclose(model.yields(0.03, TIMES), expected, rtol=1e-11, atol=1e-12)
        np.testing.assert_allclose(by_riccati(model) @ [1, 0.03], expected, rtol=1e-11, atol=1e-12)


def test_correlated_vasicek_matches_bolders_closed_form():
    family = get_model("vasicek3-correlated")
    p = generic_point(family)
    kappa, theta, sigma, price = (
        np.array([p[f"{k}_{i}"] for i in "123"]) for k in ("kappa", "theta", "sigma", "lambda")
    )
    rho = np.array([[p.get(f"rho_{min(i, j)}{max(i, j)}", 1.0) for j in "123"] for i in "123"])
    for tau in TIMES[1:]:
        B, pairs = -np.expm1(-kappa * tau) / kappa, kappa[:, None] + kappa
        overlap = tau - B[:, None] - B - np.expm1(-pairs * tau) / pairs
        A = (theta - sigma * price / kappa) @ (tau - B) - 0.5 * (sigma / kappa) @ (rho * overlap) @ (
            sigma / kappa
        )
        assert family.at(p).yields([0.01] * 3, [tau])[0] == pytest.approx(
            (A + 0.01 * B.sum()) / tau, abs=1e-11
        )


def test_afns_has_nelson_siegel_loadings_and_their_convexity():
    family = get_model("afns-correlated")
    params = generic_point(family)
    model, decay = family.at(params), params["decay"]

    def shape(tau):
        slope = -np.expm1(-decay * tau) / (decay * tau)
        return np.array([1, slope, slope - np.exp(-decay * tau)])

    intercepts, loadings = model.loadings(TIMES)
    np.testing.assert_allclose(loadings, [shape(tau) for tau in TIMES], atol=1e-12)
    convexity = [
        quad(lambda s: np.sum((s * shape(s) @ model.sigma) ** 2), 0, tau, epsabs=1e-13)[0] for tau in TIMES
    ]
    np.testing.assert_allclose(intercepts, -0.5 * np.array(convexity) / TIMES, atol=1e-11)


def test_longstaff_schwartz_matches_the_formula_in_rate_and_variance():
    alpha, beta, gamma, delta, eta, xi, price = 0.002, 0.02, 3.0, 0.2, 1.5, 1.1, -0.4
    names = ("alpha", "beta", "gamma", "delta", "eta", "xi", "lambda")
    model = get_model("longstaff-schwartz").at(
        dict(zip(names, (alpha, beta, gamma, delta, eta, xi, price), strict=True))
    )
    x, y, nu = 9.0, 1.2, xi + price
    r, V = alpha * x + beta * y, alpha**2 * x + beta**2 * y
    phi, psi = np.sqrt(2 * alpha + delta**2), np.sqrt(2 * beta + nu**2)
    u, w = np.expm1(phi * TIMES), np.expm1(psi * TIMES)
    A, B = 2 * phi / ((delta + phi) * u + 2 * phi), 2 * psi / ((nu + psi) * w + 2 * psi)
    C = (alpha * phi * w * B - beta * psi * u * A) / (phi * psi * (beta - alpha))
    D = (psi * u * A - phi * w * B) / (phi * psi * (beta - alpha))
    growth = (gamma * (delta + phi) + eta * (nu + psi)) * TIMES
    expected = -(2 * gamma * np.log(A) + 2 * eta * np.log(B) + growth + C * r + D * V) / TIMES
    np.testing.assert_allclose(model.yields([x, y], TIMES), expected, rtol=0, atol=1e-11)


def test_an_explosion_is_reported_with_its_maturity():
    # B' = -1 - B^2 / 2 is a tangent, with its pole at pi / sqrt(2).
    model = AffineModel.from_prices_of_risk(delta=[-1], kappa=0, sigma=1, alpha=0, beta=1)
    assert model.loadings([2])[1][0, 0] == pytest.approx(-np.sqrt(2) * np.tan(np.sqrt(2)) / 2, rel=1e-12)
    with pytest.raises(ModelError, match=r"explode at a maturity of 2\.221 years"):
        model.loadings([2, 3])


def test_forward_and_par_rates_agree_with_discount_factors():
    family = get_model("a1_3-essential")
    model, state = family.at(generic_point(family)), [2.0, 0.5, -1.0]
    integral = quad(lambda s: model.forward_rates(state, [s])[0], 0, 7, epsabs=1e-13)[0]
    assert np.exp(-integral) == pytest.approx(model.discount_factors(state, "7y")[0], rel=1e-12)
    coupon, discounts = model.par_rates(state, "15m")[0], model.discount_factors(state, "3m,9m,15m")
    assert coupon * discounts @ [0.25, 0.5, 0.5] + discounts[-1] == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize(
    ("name", "recursion", "sigma"),
    [("vasicek1", discrete_vasicek_loadings, 0.02), ("cir1", discrete_cir_loadings, 0.1)],
)
def test_discrete_prices_converge_in_proportion_to_the_step(name, recursion, sigma):
    exact = one_factor(name, 0.3, 0.05, sigma, -0.2).yields(0.03, [10])[0]
    errors = []
    for periods in (100, 1000, 10_000):
        intercepts, loadings = recursion(0.3, 0.05, sigma, -0.2, 10 / periods, periods)
        assert (intercepts[0], loadings[0]) == (0, 1)
        errors.append(intercepts[-1] + 0.03 * loadings[-1] - exact)
    np.testing.assert_allclose(np.array(errors[:-1]) / errors[1:], 10, rtol=0.02)


@pytest.mark.parametrize("speed", [0.7, 1e5])
def test_the_average_short_rate_is_a_matrix_exponential_however_stiff(speed):
    kappa, drift = np.array([[0.1, 0.0], [0.3, speed]]), np.array([0.004, 0.01])
    model = atsm.AffineModel(0.01, [1, 0.5], drift, kappa, 0.0, np.eye(2), 0.01 * np.eye(2), 1.0, 0.0)
    for tau, intercept, loadings in zip([30, 1], *model.average_short_rate([30, 1]), strict=True):
        averaged = model.delta @ np.linalg.solve(kappa * tau, np.eye(2) - expm(-kappa * tau))
        np.testing.assert_allclose(loadings, averaged, rtol=1e-7)
        assert intercept == pytest.approx(0.01 + (model.delta - averaged) @ np.linalg.solve(kappa, drift))
