from dataclasses import replace

import pytest
from scipy.stats import chi2

import atsm
import atsm.report
from atsm.inference import likelihood_ratio_test, nested_tests, rank
from tests.fits import TRUTH, fitted, panel, quick, with_loglik


def test_likelihood_ratio():
    small, large = fitted(), fitted(errors="per-maturity")
    statistic = 2 * (large.loglik - small.loglik)
    expected = {
        "statistic": statistic,
        "df": 3,
        "p_value": pytest.approx(chi2.sf(statistic, 3)),
        "warnings": [],
    }
    assert atsm.likelihood_ratio_test(small, large) == expected


def test_likelihood_ratio_says_when_its_law_is_wrong():
    data, large = panel(), fitted(errors="per-maturity")
    assert "h_6m on a boundary" in said(quick(data, errors="per-maturity", fixed={"h_6m": 0.0}), large)
    assert said(quick(data, errors="per-maturity", fixed={"h_6m": 0.001}), large) == ""
    assert "not identified" in said(fitted(), quick(data, "vasicek2"))
    assert "not known to be nested" in said(quick(data, "cir1"), large)
    assert "quasi-likelihood" in said(fitted("cir1"), fitted("cir1", "per-maturity"))
    assert "fits worse" in said(fitted(), with_loglik(large, 0.0))


def test_likelihood_ratio_refusals():
    with pytest.raises(atsm.InputError, match="restricted fit comes first"):
        likelihood_ratio_test(fitted(errors="per-maturity"), fitted())
    with pytest.raises(atsm.InputError, match="cannot be compared"):
        likelihood_ratio_test(fitted("cir1"), fitted(errors="per-maturity"))


def test_nested_tests_take_one_step_at_a_time():
    fits = {name: fitted(errors=name) for name in ("per-maturity", "common", "log-quadratic")}
    pairs = [(x["restricted"], x["general"]) for x in nested_tests(fits | {"other": quick(panel(), "cir1")})]
    assert pairs == [("common", "log-quadratic"), ("log-quadratic", "per-maturity")]


def test_only_comparable_likelihoods_are_ranked_together():
    small, large = fitted(), fitted(errors="per-maturity")
    outside = with_loglik(small, small.loglik + 100, outside_domain=0.5)
    fits = {"outside": outside, "large": large, "other data": fitted("cir1"), "small": small}
    table = rank(fits)
    assert list(table["rank"].items()) == [("small", 1), ("large", 2), ("outside", 3), ("other data", 1)]
    assert table["behind"].tolist() == pytest.approx([0, large.bic - small.bic, -200, 0])
    assert table["group"].nunique() == 2
    assert rank(fits, by="loglik").index[0] == "large"
    assert rank([]).empty


def said(small, large):
    return " ".join(likelihood_ratio_test(small, large)["warnings"])


def test_nesting_minds_the_options():
    data = panel()
    small = quick(data, "vasicek1", "inversion", exact="5y")
    for options, nested in (
        ({"errors": "per-maturity", "exact": "5y"}, True),
        ({"exact": "5y", "ar1": True}, True),
        ({"errors": "per-maturity", "exact": "6m"}, False),
        ({"errors": "per-maturity", "exact": "5y", "dt": 1.0}, False),
    ):
        large = quick(data, estimator="inversion", **options)
        assert ("not known to be nested" in said(small, large)) != nested, options
        assert len(nested_tests({"small": small, "large": large})) == nested
    persistent = quick(data, "vasicek1", "inversion", exact="5y", ar1=True)
    assert "not known" in said(persistent, quick(data, "vasicek1", "inversion", "per-maturity", exact="5y"))


def test_nesting_minds_what_models_hold_and_not_their_names():
    gaussian = {"delta": [1], "kappa": ["k"], "theta": ["m"], "sigma": ["s"]}
    square_root = gaussian | {"alpha": [0], "beta": [1], "lambda": ["p"]}
    renamed = {"name": "mine", "delta": [1], "kappa": ["a"], "theta": ["b"], "sigma": ["c"], "lambda": ["d"]}
    small = quick(panel(), gaussian)
    assert "not known to be nested" in said(small, quick(panel(), square_root))
    assert said(small, quick(panel(), renamed)) == said(small, fitted()) == ""
    assert "not known" in said(small, quick(panel(), renamed, errors="per-maturity", fixed={"d": -0.3}))


def test_a_quasi_likelihood_never_displaces_the_exact_one():
    quasi, exact = fitted("cir1"), fitted("cir1", estimator="sml")
    flattered = with_loglik(quasi, exact.loglik + 30)
    table = rank({"quasi": flattered, "exact": exact, "gaussian": quick(quasi.panel)})
    assert list(table.index) == ["exact", "quasi", "gaussian"] and list(table["quasi"]) == [
        False,
        True,
        False,
    ]
    there = atsm.likelihood(quasi.panel, "cir1", "sml").value(quasi.params)
    assert table["exact_loglik"].dropna().to_dict() == {"quasi": there}
    assert table["behind"]["quasi"] == pytest.approx(max(2 * (exact.loglik - there), 0))
    assert "quasi-likelihood" in str(quasi.summary()) and "quasi" not in str(exact.summary())


def test_on_usd_swaps_sml_leads_the_kalman_fit_of_cir2(usd_swaps):
    sample = usd_swaps.select("2000-07", "2007-06")
    fits = {name: quick(sample, "cir2", name, starts=None) for name in ("kalman", "sml")}
    table = rank(fits)
    assert fits["kalman"].bic < fits["sml"].bic - 50 and list(table.index) == ["sml", "kalman"]
    assert table["loglik"]["sml"] - table["exact_loglik"]["kalman"] == pytest.approx(36, abs=3)


def test_a_fit_on_an_unbounded_density_is_not_ranked(tmp_path):
    given, data = TRUTH["cir1"] | {"sigma_1": 0.3}, panel("cir1")
    yields = data.yields.copy()
    yields[5, 2] = atsm.get_model("cir1").at(given).yields(1e-5, "1y")[0]
    data = replace(data, yields=yields)
    fits = {
        "spike": quick(data, "cir1", "inversion", exact="1y", at=given | {"h": 0.01}),
        "sound": quick(data),
    }
    assert "density is unbounded" in " ".join(fits["spike"].warnings)
    table = rank(fits)
    assert table["rank"].dropna().to_dict() == {"sound": 1} and list(table["unbounded"]) == [False, True]
    atsm.report.write_report(tmp_path / "report.html", fits.values())
    assert "unbounded density is not ranked" in (tmp_path / "report.html").read_text()
    atsm.report.write_report(tmp_path / "report.html", fits["spike"])
    assert "unbounded" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("h", [0.0, 0.001])
def test_a_fit_with_more_exact_yields_than_factors_says_so_and_is_not_ranked(h):
    fit = quick(panel(h=h), starts=None)
    assert rank([fit])["unbounded"].item() == (h == 0)
    assert ("the likelihood is unbounded" in " ".join(fit.warnings)) == (h == 0)
