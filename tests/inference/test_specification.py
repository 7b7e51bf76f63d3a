import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.stats import chi2
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import acf

import atsm
from atsm.inference import diagnose, innovations, lm_test, stability_test
from atsm.inference.statistics import chi_square, ljung_box
from tests.fits import TRUTH, fitted, panel, quick
from tests.plain import generic_point


@pytest.mark.parametrize("model", ["vasicek1", "cir1", "cir2"])
@pytest.mark.parametrize("sample", [(None, None), (None, "1979-10"), ("1982-10", None)])
def test_lm_rejects_all_of_duan_and_simonatos_table_2(fama_bliss, model, sample):
    test = lm_test(atsm.fit(fama_bliss.select(*sample), model, errors="per-maturity", starts=2))
    assert test["df"] == 5
    assert test["p_value"] < 1e-6


@pytest.mark.parametrize(
    ("name", "maturities", "df"),
    [
        ("vasicek1", 2, 1),
        ("vasicek2", 4, 5),
        ("cir2", 6, 11),
        ("vasicek3", 8, 20),
        ("vasicek2", 2, None),
        ("cir1", 1, None),
        # Gaussian factors with free pricing have N (n + 1) + n (n + 1) / 2 parameters that are identified.
        # These two families leave fewer of them over than the paper counts: 15 - 12, and 38 - 19.
        ("a0_2-essential", 4, 3),
        ("afns-correlated", 8, 19),
    ],
)
def test_degrees_of_freedom(name, maturities, df):
    params = generic_point(atsm.get_model(name)) | {"h": 0.0005}
    data = atsm.simulate_panel(name, params, 120, np.geomspace(0.25, 10, maturities).round(2))
    test = lm_test(atsm.fit(data, name, at=params))
    assert (test and test["df"]) == df


def test_the_tests_hold_their_size_and_intervals_cover():
    truth, p_values, covered = TRUTH["vasicek1"] | {"h": 0.001}, [], []
    for seed in range(100):
        fit = quick(panel(seed=seed), start=truth)
        p_values.append([lm_test(fit)["p_value"], stability_test(fit)["p_value"]])
        covered.append((fit.params - list(truth.values())).abs() < 1.96 * fit.std_errors)
    for column in np.transpose(p_values):
        assert stats.kstest(column, "uniform").pvalue > 0.001
    assert np.mean(covered, axis=0).min() > stats.binom.ppf(0.001, 100, 0.95) / 100


def test_lm_sees_a_mispriced_maturity():
    data = panel()
    bent = replace(data, yields=data.yields + np.array([0, 0, 0.001, 0]))
    assert lm_test(quick(bent))["p_value"] < 1e-6 < 0.01 < lm_test(quick(data))["p_value"]


def test_lm_is_the_lesser_of_two_statistics_and_gives_each_its_p_value():
    lesser = set()
    for seed in range(20):
        test = lm_test(quick(panel(seed=seed)))
        for name in ("robust", "classical"):
            assert test[f"{name}_p_value"] == pytest.approx(stats.chi2.sf(test[name], test["df"]))
        name = min(("robust", "classical"), key=test.get)
        assert (test["statistic"], test["p_value"]) == (test[name], test[f"{name}_p_value"])
        lesser.add(name)
    assert lesser == {"robust", "classical"}


def test_lm_needs_the_kalman_estimator_and_enough_dates():
    assert lm_test(fitted(estimator="inversion")) is None
    assert lm_test(quick(panel(dates=8))) is None


def test_stability_sees_a_break_where_it_is():
    calm, noisy = panel(), panel(h=0.002)
    fit = quick(replace(calm, yields=np.vstack([calm.yields[:150], noisy.yields[150:]])))
    test = stability_test(fit, "2012-07")
    assert (test["split"], test["df"]) == ("2012-07-31", 5)
    assert test["p_value"] < 1e-6
    assert stability_test(fit)["split"] == "2008-05-31"
    assert stability_test(quick(panel(dates=20))) is None
    with pytest.raises(atsm.InputError, match="fewer than the 15 dates"):
        stability_test(fit, "2000-06")


def test_innovation_tests_match_statsmodels_and_scipy():
    fit = fitted("cir1")
    series, checks = innovations(fit)["1y"].to_numpy()[1:], diagnose(fit)
    expected = {
        "serial_correlation": acorr_ljungbox(series, [10]).iloc[0],
        "heteroskedasticity": acorr_ljungbox(series**2, [10]).iloc[0],
        "normality": stats.jarque_bera(series),
    }
    for name, (statistic, p_value) in expected.items():
        each = checks[name]["by_maturity"]
        assert (each["1y"]["statistic"], each["1y"]["p_value"]) == pytest.approx((statistic, p_value))
        assert checks[name]["p_value"] == min(1, 4 * min(test["p_value"] for test in each.values()))


def test_ljung_box_holds_its_size_with_gaps():
    rng = np.random.default_rng(0)
    draws = np.where(rng.random((400, 300)) < 0.4, np.nan, rng.standard_normal((400, 300)))
    assert stats.kstest([ljung_box(series, 10)["p_value"] for series in draws], "uniform").pvalue > 0.001


def test_autocorrelated_errors_are_not_taken_for_a_failure():
    values = innovations(quick(panel(), "vasicek1", "inversion", exact="1y", ar1=True))
    assert values.count().to_dict() == {"3m": 0, "6m": 0, "1y": 200, "5y": 0}


def test_diagnostics_are_json_and_describe_the_residuals():
    fit = fitted("cir1")
    checks, errors = diagnose(fit), 1e4 * fit.residuals["5y"]
    assert json.loads(json.dumps(checks, allow_nan=False)) == checks
    assert checks["pricing_errors"]["5y"] == pytest.approx(
        {
            "count": 200,
            "mean_bp": errors.mean(),
            "std_bp": errors.std(),
            "rmse_bp": (errors**2).mean() ** 0.5,
            "max_abs_bp": errors.abs().max(),
            "autocorrelation": acf(errors, nlags=1)[1],
        }
    )
    checks["rmse_bp"] = None
    assert diagnose(fit)["rmse_bp"] > 0


def test_feller_condition_and_negative_factors():
    at = TRUTH["cir1"] | {"theta_1": 0.01, "h": 0.001}
    data = panel("cir1")
    fit = atsm.fit(replace(data, yields=data.yields - np.median(data.yields[:, 0])), "cir1", at=at)
    checks = diagnose(fit)
    factor = checks["square_root_factors"]["x_1"]
    assert factor["feller_ratio"] == pytest.approx(2 * 0.2 * 0.01 / 0.07**2)
    assert factor["feller_holds"] is False
    assert (
        0.3 < checks["outside_domain"] <= factor["negative_share"] == (fit.filtered_states["x_1"] < 0).mean()
    )
    assert diagnose(fitted())["square_root_factors"] == {}


@pytest.mark.parametrize("df", [0, 1, 2, 3, 10, 37, 1428])
def test_p_values_are_scipys(df):
    for statistic in (-1e-9, 1e-12, 0.3, df, 1.2 * df + 3, 2 * df + 900, np.inf, np.nan):
        expected = chi2.sf(statistic, df)
        assert chi_square(statistic, df)["p_value"] == pytest.approx(expected, rel=1e-10, abs=0, nan_ok=True)
