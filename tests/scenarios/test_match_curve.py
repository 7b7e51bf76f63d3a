"""The shift to today's curve, deflators, antithetic paths, drawn parameters and the files."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from scipy import stats

import atsm
from atsm.inference import standard_errors
from atsm.scenarios._parameters import parameter_sets
from atsm.scenarios.findings import findings
from atsm.simulation import Scenarios
from tests.fits import fitted, panel, quick
from tests.scenarios.fits import bounded, cube, given, table

NEUTRAL = {"measure": "risk-neutral", "match_curve": True}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("model", ["afns", "cir2", "a1_3"])
def test_paths_start_from_the_curve_and_discount_to_it_for_30_years(model):
    fit = given(model, 0.003)
    made, observed = Scenarios(fit, 2000, 360, **NEUTRAL), fit.panel.yields[-1]
    paths = cube(made, deflators=True)
    np.testing.assert_allclose(paths[:, 0], [[*observed, 1]] * 2000, rtol=0, atol=1e-10)
    long = fit.affine.yields(fit.factors.filtered[-1], [10, 30])
    # The step, the bond that is then left, and its yield today. Beyond 10y the gap to the model stays.
    for step, column, years, today in [
        (3, None, 0, observed[0]),
        (24, None, 0, observed[1]),
        (21, 0, 0.25, observed[1]),
        (96, 1, 2, observed[2]),
        (240, 2, 10, long[1] + observed[2] - long[0]),
        (360, None, 0, long[1] + observed[2] - long[0]),
    ]:
        prices = paths[:, step, -1] * np.exp(-years * paths[:, step, column or 0])
        assert abs(prices.mean() - np.exp(-today * (step / 12 + years))) < 3.5 * stats.sem(prices)
    tested = made.martingale_test()
    assert tested["passed"].all() and list(tested["step"][-3:]) == [300, 360, 360]
    assert tuple(tested.iloc[-2][["simulated", "std_error"]]) == pytest.approx(
        (prices.mean(), stats.sem(prices))
    )


def test_carried_errors_warn_and_fail_the_test():
    with pytest.warns(atsm.FitWarning, match="not free of arbitrage"):
        made = Scenarios(given("cir1", 0.003), 2000, 24, measure="risk-neutral", carry=True)
    assert not made.martingale_test()["passed"].all() and "arbitrage" in made.describe()["warnings"][-1]


def test_a_model_whose_long_prices_explode_gives_paths_but_no_test():
    fit = replace(given("cir1"), panel=given("cir1").panel.select(maturities="3m"))
    vars(fit)["affine"] = replace(fit.affine, delta=[-1.0], sigma=0.6)
    made = Scenarios(fit, 10, 2, measure="risk-neutral")
    with pytest.warns(atsm.FitWarning, match=r"no martingale test\. Bond prices explode"):
        assert findings(made, None, 1, [], [0.95], {}).martingale is None
    assert np.isfinite(cube(made)).all()


def test_deflators_have_the_integrals_variance_and_leave_the_paths_alone():
    fit = given("vasicek1")
    made, (kappa, sigma) = Scenarios(fit, 20_000, 2), fit.params[["kappa_1", "sigma_1"]]
    paths, t = cube(made, "1y", deflators=True), 1 / 12
    np.testing.assert_array_equal(paths[..., :1], cube(made, "1y"))
    variance = (sigma / kappa) ** 2 * (
        t + 2 * np.expm1(-kappa * t) / kappa - np.expm1(-2 * kappa * t) / (2 * kappa)
    )
    assert np.log(paths[:, 1, 1]).var() == pytest.approx(variance, rel=0.035)


def test_deflated_payoffs_average_the_price_of_an_option():
    fit = given("cir1", 0.003)
    bond, deflator = cube(Scenarios(fit, 20_000, 12, **NEUTRAL), "5y", deflators=True)[:, -1].T
    price = atsm.pricing.bond_option(fit.affine, fit.factors.filtered[-1], 1, 6, None, curve=fit.panel)
    payoffs = deflator * np.maximum(np.exp(-5 * bond) - price.strike, 0)
    assert abs(payoffs.mean() - price) < 3.5 * stats.sem(payoffs)


def test_risk_and_cost_are_on_the_shifted_curves():
    made = Scenarios(given("cir1"), 100, 12, match_curve={"6m": 0.05, "2y": 0.03, "3y": 0.04})
    yields, bond = cube(made, "1m,2y"), pd.DataFrame({"face": [100], "coupon": [0], "maturity": ["3y"]})
    gains = 100 * (np.exp(-2 * yields[:, 12, 1]) - np.exp(-0.12))
    np.testing.assert_allclose(made.profit_and_loss(bond, 12)[12], gains, atol=1e-10)
    bills = 12 * np.expm1(yields[:, :12, 0] / 12)
    np.testing.assert_allclose(made.interest_costs("1m=1")[1], bills.mean(axis=1), atol=1e-12)


def test_antithetic_pairs_mirror_each_other_and_their_error_is_the_pairs():
    fit = given("afns", 1e-7)
    made = Scenarios(fit, 400, 12, antithetic=True, **NEUTRAL)
    paths = cube(made, deflators=True)
    assert np.ptp(paths[::2, :, :3] + paths[1::2, :, :3], axis=0).max() < 1e-14 < paths[:, 1, 0].std()
    error = made.martingale_test()["std_error"][0]
    assert error == pytest.approx(stats.sem(paths[:, -1, -1].reshape(-1, 2).mean(axis=1)), rel=1e-6)


def test_antithetic_square_root_paths_keep_their_law():
    fit = given("cir1", 1e-7)
    last, expected = (
        cube(Scenarios(fit, 20_000, 6, antithetic=True), "2y")[:, -1, 0],
        fit.forecast(6).iloc[-1],
    )
    assert abs(last.mean() - expected["forecast", "2y"]) < 3.5 * stats.sem(last.reshape(-1, 2).mean(axis=1))
    assert last.std() == pytest.approx(expected["sd", "2y"], rel=0.03)
    assert np.corrcoef(last[::2], last[1::2])[0, 1] < -0.7


def test_a_monthly_model_discounts_at_its_one_month_yield():
    data = atsm.simulate_panel("vasicek3", atsm.get_model("vasicek3").example(), 120, "1m..120m")
    fit = atsm.fit(data, "acm3", replications=20)
    for drawn in (False, True):
        made = Scenarios(fit, 200, 24, draw_parameters=drawn, **NEUTRAL)
        bill, long, deflator = cube(made, "1m,10y", deflators=True).T
        np.testing.assert_allclose(deflator[1:], np.exp(-bill[:-1].cumsum(axis=0) / 12), rtol=1e-12)
        np.testing.assert_allclose(long[0], data.yields[-1, -1], atol=1e-10)
        assert made.martingale_test()["passed"].all()
    with pytest.raises(atsm.InputError, match="views need monthly steps"):
        Scenarios(fit, step="weekly", given={(4, "1y"): 0.03})


def test_a_shadow_rate_model_matches_the_curve_and_says_that_it_discounts_roughly():
    fit = bounded("vasicek1")
    with pytest.warns(atsm.FitWarning, match="only roughly"):
        made = Scenarios(fit, 2000, 24, **NEUTRAL)
    np.testing.assert_allclose(cube(made)[0, 0], fit.panel.yields[-1], rtol=0, atol=1e-10)
    assert made.martingale_test().query("maturity == '0'")["passed"].all()


def test_drawn_parameters_have_the_estimates_covariance():
    fit = fitted()
    models = [model for model, _ in parameter_sets(fit, 400, 0)]
    drawn = np.array([[model.kappa.item(), model.sigma.item(), model.drift_q.item()] for model in models])

    def wanted(p):
        drift = p["kappa_1"] * p["theta_1"] - p["sigma_1"] * p["lambda_1"]
        return {"kappa": p["kappa_1"], "sigma": p["sigma_1"], "drift_q": drift}

    expected = standard_errors(fit, lags="auto").derived(wanted)
    np.testing.assert_allclose(drawn.std(axis=0), expected["std_error"], rtol=0.15)
    assert (abs(drawn.mean(axis=0) - expected["estimate"]) < 0.25 * expected["std_error"]).all()


def test_paths_with_drawn_parameters_keep_the_curve_the_views_and_their_seed():
    options = {"draw_parameters": True, "match_curve": True, "given": {(2, "1y"): 0.05}}
    many, few = cube(Scenarios(fitted(), 160, 3, **options)), cube(Scenarios(fitted(), 70, 2, **options))
    np.testing.assert_allclose(many[:70, :3], few, atol=1e-14)
    assert np.abs(many[:, 0] - fitted().panel.yields[-1]).max() < 1e-10 and np.allclose(many[:, 2, 2], 0.05)
    # With one factor the view fixes the whole curve, but for the parameters.
    assert len(np.unique(many[:, 2, 3].round(10))) == 4


def test_parameters_that_are_not_identified_are_not_drawn():
    fit = quick(panel(), "vasicek2", fixed={"theta_2": None})
    with pytest.raises(atsm.InputError, match=r"theta_1.* cannot be identified"):
        Scenarios(fit, draw_parameters=True)


def test_a_missing_last_yield_is_left_to_the_model():
    fit = given("cir1")
    yields = fit.panel.yields.copy()
    yields[-1, 1] = np.nan
    today = cube(Scenarios(fit.apply(replace(fit.panel, yields=yields)), 1, 1, match_curve=True))[0, 0]
    assert np.isfinite(today).all() and today[::2] == pytest.approx(yields[-1, ::2], abs=1e-12)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    given("cir1").save(path := tmp_path_factory.mktemp("fit") / "fit.json")
    return path


def test_the_command_writes_csv_as_it_does_parquet(cli, saved, tmp_path):
    arguments = ["scenarios", saved, "--paths", 200, "--steps", 24, "--measure", "risk-neutral"]
    arguments += ["--match-curve", "--deflators", "--antithetic", "-o"]
    text, content = cli(*arguments, tmp_path / "p.csv"), cli(*arguments, tmp_path / "p.parquet", "--json")
    assert "Martingale test" in text.out and "within Monte Carlo error" in text.out
    made = Scenarios(given("cir1"), 200, 24, antithetic=True, **NEUTRAL)
    assert [row["z"] for row in json.loads(content.out)["martingale"]] == pytest.approx(
        made.martingale_test()["z"]
    )
    expected = table(made, deflators=True).astype({"date": str})
    for read in (pd.read_csv(tmp_path / "p.csv"), pd.read_parquet(tmp_path / "p.parquet")):
        pd.testing.assert_frame_equal(read.astype({"date": str}), expected, check_dtype=False, rtol=1e-12)
    about = json.loads((tmp_path / "p.csv.meta.json").read_text())
    assert about == json.loads(pq.read_schema(tmp_path / "p.parquet").metadata[b"atsm"])
    assert (about["version"], about["simulated"], list(about["curve"])) == (2, True, ["10y", "2y", "3m"])


@pytest.mark.parametrize(
    ("curve", "arguments", "message"),
    [
        ("1y,3.1\n5y,3.5", "--carry", "one or the other"),
        ("1y,3.1\n5y,3.5", "--antithetic --paths 101", "must be even"),
        ("1y,3.1\n5y,3.5", "--report page.pdf", "end its name with .html"),
        ("1y,3.1\n5y,3.5", "--report page.html -o p.txt", "Parquet or CSV"),
        ("1y,3.1\n5y,3.5", "-o curve.csv", "is an input"),
        (
            "1y,0.03\n5y,0.04",
            "",
            "curve.csv: rates from 0.03 to 0.04 could be in more than one unit; set --units",
        ),
        ("1y,3.1\n5y,high\n7y,3.4", "", "curve.csv, line 3, column 2: 'high' is not a number"),
    ],
)
def test_bad_input(cli, saved, tmp_path, monkeypatch, curve, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "curve.csv").write_text(f"maturity,yield\n{curve}\n")
    common = ["--paths", 10, "--steps", 2, "--curve-file", "curve.csv", "-o", "p.csv"]
    result = cli("scenarios", saved, *common, *arguments.split())
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1) and message in result.err
    assert [path.name for path in tmp_path.iterdir()] == ["curve.csv"]
