"""Paths and forecasts under views, against dense normal laws and exact densities."""

import json
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from scipy.linalg import block_diag, expm

import atsm
from atsm.data.series import zero_yields
from atsm.ingest.views import read_views
from atsm.measurement.yields import measure
from atsm.simulation import Scenarios
from atsm.simulation.views import weighted
from tests.scenarios.fits import bounded, cube, given

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LABELS, STEPS = ["3m", "2y", "10y"], 9
VIEWS = {(3, "3m"): 0.05, (6, "3m"): 0.045, (6, "10y"): 0.06}
STATED = [3 * step + LABELS.index(label) for step, label in VIEWS]


def dense(fit, cov, carry=0.0):
    """The yields of steps 0 to `STEPS` as one normal vector, given `VIEWS`; and their squared distance."""
    model, state, n = fit.affine, fit.factors.filtered[-1], fit.affine.n_factors
    theta, (a, b) = np.linalg.solve(model.kappa, model.drift), model.loadings(LABELS)
    shock = integrate.quad_vec(lambda s: (x := expm(-model.kappa * s) @ model.sigma) @ x.T, 0, 1 / 12)[0]
    decay = [expm(-model.kappa * k / 12) for k in range(STEPS + 1)]
    sums = np.block([[decay[k - j] * (j <= k) for j in range(STEPS + 1)] for k in range(STEPS + 1)])
    mean = np.concatenate([a + b @ (theta + step @ (state - theta)) for step in decay])
    loadings = np.kron(np.eye(STEPS + 1), b) @ sums
    mean += carry * np.tile(fit.panel.yields[-1] - a - b @ state, STEPS + 1)
    loadings[:, :n] -= carry * np.tile(b, (STEPS + 1, 1))
    joint = loadings @ block_diag(cov, *[shock] * STEPS) @ loadings.T
    gap, inverse = np.array([*VIEWS.values()]) - mean[STATED], np.linalg.inv(joint[np.ix_(STATED, STATED)])
    gain = joint[:, STATED] @ inverse
    return mean + gain @ gap, joint - gain @ joint[STATED], gap @ inverse @ gap


def test_gaussian_paths_have_the_dense_laws_mean_and_covariance():
    fit = given("afns-correlated")
    mean, cov, squares = dense(fit, np.zeros((3, 3)))
    made = Scenarios(fit, 20_000, STEPS, given=VIEWS, antithetic=True)
    paths = cube(made).reshape(20_000, -1)
    np.testing.assert_allclose(paths.mean(axis=0), mean, rtol=0, atol=1e-10)
    assert np.abs(paths[:, STATED] - [*VIEWS.values()]).max() < 1e-12
    errors = np.sqrt(np.abs(np.outer(np.diag(cov), np.diag(cov)) + cov**2) / 10_000)
    assert (np.abs(np.cov(paths.T) - cov) < 4.5 * errors + 1e-16).all()
    assert (made.surprise["distance"], made.surprise["chance"]) == pytest.approx(
        (squares**0.5, stats.chi2.sf(squares, 3))
    )


@pytest.mark.parametrize("carry", ["none", "full"])
def test_gaussian_forecasts_are_the_dense_laws(carry):
    fit = given("afns-correlated")
    mean, cov, squares = dense(fit, fit.factors.filtered_cov[-1], carry == "full")
    found = fit.forecast(STEPS, given=VIEWS, carry=carry)
    np.testing.assert_allclose(found["forecast"].to_numpy().ravel(), mean[3:], rtol=0, atol=1e-10)
    # Measurement error is as without views, except in the yields that they state.
    errors = fit.panel.yields - fit.affine.yields(fit.factors.filtered, LABELS)
    lagged = (errors[1:] * errors[:-1]).sum(axis=0) / ((errors[1:] ** 2 + errors[:-1] ** 2) / 2).sum(axis=0)
    fading = np.maximum(lagged, 0) ** np.arange(STEPS + 1)[:, None]
    noise = 0.001**2 * (2 - 2 * fading.ravel() if carry == "full" else np.ones(len(mean)))
    noise[STATED] = 0
    np.testing.assert_allclose(
        found["sd"].to_numpy().ravel() ** 2, (np.diag(cov) + noise)[3:], rtol=1e-8, atol=1e-16
    )
    np.testing.assert_allclose(found["upper"] - found["forecast"], stats.norm.ppf(0.95) * found["sd"])
    assert found.attrs["surprise"]["distance"] == pytest.approx(squares**0.5)


def cir_law(params, factor, x, years):
    kappa, theta, sigma = (params[f"{name}_{factor}"] for name in ("kappa", "theta", "sigma"))
    scale = -(sigma**2) * np.expm1(-kappa * years) / (4 * kappa)
    return stats.ncx2(4 * kappa * theta / sigma**2, x * np.exp(-kappa * years) / scale, scale=scale)


def assert_same_law(draws, values, weights, mean=0.06, sd=0.05):
    """Within these shares of the exact standard deviation."""
    centre = np.average(values, weights=weights)
    spread = np.average((values - centre) ** 2, weights=weights) ** 0.5
    assert abs(draws.mean() - centre) < mean * spread and abs(draws.std() - spread) < sd * spread


@pytest.mark.parametrize(("sigma", "end"), [(0.15, 0.08), (0.15, 0.004), (0.3, 0.01)])
def test_a_square_root_bridge_has_the_exact_law(sigma, end):
    """At the higher volatility the factor reaches zero."""
    fit = given("cir1", 1e-7, sigma_1=sigma)
    start, roots = fit.factors.filtered[-1].item(), np.linspace(0, 0.8, 2001)[1:]
    view = {(12, "3m"): fit.affine.yields([end], "3m").item()}
    made = Scenarios(fit, 4000, 18, given=view)
    paths, forecast = cube(made, "3m")[..., 0], fit.forecast(18, maturities="3m", given=view)
    yields = fit.affine.yields(roots[:, None] ** 3, "3m")[:, 0]
    halfway = cir_law(fit.params, 1, start, 0.5).pdf(roots**3) * cir_law(fit.params, 1, roots**3, 0.5).pdf(
        end
    )
    later = cir_law(fit.params, 1, end, 0.5).pdf(roots**3)
    assert np.abs(paths[:, 12] - view[12, "3m"]).max() < 1e-9
    for step, density in [(6, halfway), (18, later)]:
        assert_same_law(paths[:, step], yields, density * roots**2)
        mean, sd = forecast.iloc[step - 1][["forecast", "sd"]]
        assert_same_law(np.array([mean - sd, mean + sd]), yields, density * roots**2)
    below = cir_law(fit.params, 1, start, 1).cdf(end)
    assert made.surprise["distance"] == pytest.approx(abs(stats.norm.ppf(below)), abs=0.25)


@pytest.mark.parametrize(
    ("count", "batches"),
    [(4, 8), (4, 1), *(pytest.param(24, most, marks=pytest.mark.slow) for most in (8, 1))],
    ids=["even", "stages", "long", "long in stages"],
)
def test_two_factors_under_a_row_of_views_have_the_law_of_a_grid_smoother(count, batches, monkeypatch):
    """Each month's 3m yield leaves one factor free."""
    monkeypatch.setattr(weighted, "_MOST_BATCHES", batches)
    fit = given("cir2", 1e-7)
    start, (a, (b,)) = fit.factors.filtered[-1], fit.affine.loadings("3m")
    rates = a + b @ start - 0.0005 * np.arange(1, count + 1)
    shares = (np.arange(150) + 0.5) / 150
    grids = [start[None], *((rate - a) * np.column_stack([shares, 1 - shares]) / b for rate in rates)]
    moves = [
        np.prod([cir_law(fit.params, j + 1, old[:, j, None], 1 / 12).pdf(new[:, j]) for j in (0, 1)], axis=0)
        for old, new in pairwise(grids)
    ]
    made = Scenarios(fit, 2000, count, given={(k, "3m"): rate for k, rate in enumerate(rates, 1)})
    paths, warned = cube(made, "3m,10y"), "far from independent" in "".join(made.describe()["warnings"])
    assert warned == (batches == 1)
    assert np.abs(paths[:, 1:, 0] - rates).max() < 1e-9
    for step in (count // 2, count):
        before, after = (
            np.linalg.multi_dot([np.eye(size), *part, np.eye(150)])
            for size, part in [(1, moves[:step]), (150, moves[step:])]
        )
        assert_same_law(
            paths[:, step, 1],
            fit.affine.yields(grids[step], "10y")[:, 0],
            before[0] * after.sum(axis=1),
            0.1,
            0.1,
        )


def test_a_view_near_a_lower_bound_has_the_law_of_an_integral_along_it():
    """With two factors the view is a curve, on which the density is the normal one over the yield's slope."""
    fit = bounded("vasicek2")
    model, move = fit.affine, fit.affine.transition(1.0)
    mean, sd = move.mean(fit.factors.filtered[-1]), np.sqrt(np.diag(move.cov))
    line = measure(model, zero_yields([2.0]))
    view, firsts = 0.004, mean[0] + sd[0] * np.linspace(-6, 6, 121)
    seconds = [optimize.brentq(lambda y, x=x: line.mean(np.array([x, y]))[0] - view, -1, 1) for x in firsts]
    states = np.column_stack([firsts, seconds])
    slopes = (line.mean(states + np.array([0, 1e-7])) - view)[:, 0] / 1e-7
    weights = stats.multivariate_normal(mean, move.cov).pdf(states) / slopes
    paths = cube(Scenarios(fit, 4000, 12, given={(12, "2y"): view}), "2y,10y")
    assert np.abs(paths[:, 12, 0] - view).max() < 1e-7 and paths.min() >= 0
    assert_same_law(paths[:, 12, 1], model.yields(states, "10y")[:, 0], weights)


@pytest.mark.slow
def test_a_shadow_rate_forecast_agrees_with_its_paths():
    fit, view = given("shadow-afns", 1e-6, lower_bound=0.0), {(6, "2y"): 0.004}
    forecast, paths = fit.forecast(9, given=view), cube(Scenarios(fit, 10_000, 9, given=view))[:, 1:]
    for name, expected in zip(
        ("lower", "median", "upper"), np.quantile(paths, [0.05, 0.5, 0.95], axis=0), strict=True
    ):
        assert (np.abs(forecast[name] - expected) < 0.15 * paths.std(axis=0) + 1e-5).all(axis=None)
    assert forecast["lower"].min(axis=None) >= 0


def test_a_mixed_model_agrees_with_the_paths_that_meet_the_view_by_chance():
    fit = given("a1_3", 1e-7)
    free = atsm.simulate_paths(fit.affine, [1 / 6, 1 / 3], 150_000, state=fit.factors.filtered[-1])
    yields = fit.affine.yields(free.states, "3m,10y")
    view = np.quantile(yields[:, 1, 0], 0.85)
    near = yields[np.argsort(np.abs(yields[:, 1, 0] - view))[:6000]]
    paths = cube(Scenarios(fit, 6000, 4, given={(4, "3m"): view}), "3m,10y")
    for step, column in [(2, 0), (2, 1), (4, 1)]:
        assert_same_law(paths[:, step, column], near[:, step // 2 - 1, column], np.ones(6000))


@pytest.mark.parametrize("start", [{"match_curve": True}, {"carry": True}])
def test_risk_and_cost_follow_a_view_on_the_curve_that_is_used(start):
    views = {(step, "1m"): 0.03 for step in range(1, 12)} | {(12, "2y"): 0.04}
    made = Scenarios(given("afns"), 100, 12, given=views, **start)
    risk = made.portfolio_risk(pd.DataFrame({"face": [100], "coupon": [0], "maturity": ["3y"]}), 12).iloc[0]
    assert risk["value"] - risk["value_at_risk"] == pytest.approx(100 * np.exp(-0.08), abs=1e-9)
    bills = 12 * np.expm1(np.array([cube(made, "1m")[0, 0, 0], *[0.03] * 11]) / 12)
    np.testing.assert_allclose(made.interest_costs("1m=1")[1], bills.mean(), atol=1e-12)


def test_more_views_than_factors_are_met_if_they_agree():
    fit = given("vasicek1")
    views = dict(zip([(2, "1y"), (2, "5y")], fit.affine.yields([0.06], "1y,5y"), strict=True))
    np.testing.assert_allclose(cube(Scenarios(fit, 2, 2, given=views), "1y,5y")[0, 2], [*views.values()])


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("vasicek1", {"given": {(2, "1y"): 0.03, (2, "5y"): 0.03}}, "1 factor can meet at most 1 of the 2"),
        (
            "cir1",
            {"given": {(2, "10y"): 0.005}},
            "would have to be negative. The nearest it comes is {lowest:.3%}",
        ),
        ("cir2", {"given": {(2, "3m"): 0.15, (2, "10y"): 0.02}}, "would have to be negative"),
        ("shadow-vasicek1", {"given": {(2, "1y"): -0.001}}, "stay above the bound, 0.000%"),
        ("shadow-vasicek1", {"given": {(2, "1y"): 0.01, (2, "5y"): 0.01}}, "at most 1 of the 2"),
        ("cir1", {"given": {(2, "1y"): 0.03}, "antithetic": True}, "breaks up antithetic pairs"),
        ("cir1", {"given": {2: 0.03}}, "by step and maturity"),
    ],
)
def test_views_that_cannot_be_met(model, options, message):
    fit = bounded("vasicek1") if model == "shadow-vasicek1" else given(model)
    lowest = fit.affine.yields(np.zeros(fit.affine.n_factors), "10y").item()
    with pytest.raises(atsm.InputError, match=message.format(lowest=lowest)):
        Scenarios(fit, 10, 2, **options)


@pytest.mark.parametrize(
    "content",
    [
        b"step,maturity,yield\n12,3m,0.03\n6,10y,-0.0025\n",
        b"\xef\xbb\xbfStep;Maturity;Yield\r\n12;3M;0,03\r\n6;10Y;-0,0025\r\n;;\r\n",
        "Views\nyield\tstep\tmaturity\twho\n3%\t12\t0.25\tAnn\n-25bp\t6.0\t10 years\t\nBy us\n".encode(
            "utf-16"
        ),
        b"step,maturity,yield (%)\n12,3m,3\n6,10y,-0.25\n",
    ],
)
def test_files_as_people_save_them(content, tmp_path):
    (tmp_path / "views.csv").write_bytes(content)
    views = read_views(tmp_path / "views.csv", 12)
    np.testing.assert_allclose(views[:3], [[6, 12], [10, 0.25], [-0.0025, 0.03]])


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    given("afns-correlated").save(path := tmp_path_factory.mktemp("fit") / "fit.json")
    return path


def test_the_commands(cli, saved, tmp_path):
    views, output = tmp_path / "views.xlsx", tmp_path / "out.csv"
    pd.DataFrame({"step": [6], "maturity": ["2y"], "yield": [0.2]}).to_excel(views, index=False)
    for command, column in [(["forecast"], "forecast"), (["scenarios", "--paths", 4, "--steps", 6], "2y")]:
        with warnings.catch_warnings(action="default"):
            result = cli(*command, saved, "--given", views, "-o", output)
        assert (
            "under one in a million" in result.out
            and "views.xlsx" in result.err
            and "very unlikely" in result.err
        )
        assert np.isclose(pd.read_csv(output)[column], 0.2).sum() == (1 if column == "forecast" else 4)
    assert json.loads((tmp_path / "out.csv.meta.json").read_text())["given"]["views"][0]["yield"] == 0.2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("step,maturity,yield\n12,3m,3", "line 2: 3 would be a yield of 300%"),
        ("step,maturity,yield (%)\n12,3m,0.03", "line 2: 0.03 under 'yield (%)' may be a decimal"),
        ("step,maturity,yield\n12,3m,0,03", "line 2: has 4 cells under 3 headings"),
        ("step,maturity,yield\n12,3m,0.03\n\n6,1y,", "line 4: the yield is missing"),
        ("step,maturity,yield\n0,3m,0.03", "line 2: the step '0' is not a whole number"),
        ("step,maturity,yield\n1y,3m,0.03", "line 2: the step '1y' is not a whole number"),
        ("step,maturity,yield\n13,3m,0.03", "line 2: step 13 is beyond the last that is asked for, 12"),
        ("step,maturity,yield\n12,short,0.03", "line 2: 'short' is not a maturity"),
        ("step,maturity,yield\n12,1y,0.03\n12,12m,0.04", "line 3: the 1y yield at step 12 is given twice"),
        (
            "step,maturity,yield\n" + "".join(f"3,{k}y,0.0{k}\n" for k in (1, 2, 5, 3)),
            "3 factors can meet at most 3",
        ),
        ("step,maturity,yield\n", "has no views"),
        ("date,maturity,yield\n2030-01-31,3m,0.03", "needs the columns step, maturity and yield"),
    ],
)
def test_bad_files(cli, saved, tmp_path, text, message):
    (tmp_path / "views.csv").write_text(text)
    (output := tmp_path / "out.csv").write_text("old")
    command = ["forecast"] if "twice" in message else ["scenarios", "--steps", 12]
    result = cli(*command, saved, "--given", tmp_path / "views.csv", "-o", output)
    assert (result.status, result.out, result.err.count("\n"), output.read_text()) == (2, "", 1, "old")
    assert message in result.err and "views.csv" in result.err
