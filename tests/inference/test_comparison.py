from dataclasses import replace

import pytest
from scipy.stats import chi2

import atsm
from atsm.inference import likelihood_ratio_test, nested_tests, rank
from tests.fits import fitted, panel, quick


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
    def said(small, large):
        return " ".join(likelihood_ratio_test(small, large)["warnings"])

    data, large = panel(), fitted(errors="per-maturity")
    assert "h_6m on a boundary" in said(quick(data, errors="per-maturity", fixed={"h_6m": 0.0}), large)
    assert said(quick(data, errors="per-maturity", fixed={"h_6m": 0.001}), large) == ""
    assert "not identified" in said(fitted(), quick(data, "vasicek2"))
    assert "not known to be nested" in said(quick(data, "cir1"), large)
    assert "quasi-likelihood" in said(fitted("cir1"), fitted("cir1", "per-maturity"))
    assert "fits worse" in said(fitted(), replace(large, loglik=0.0))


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
    outside = replace(small, loglik=small.loglik + 100, outside_domain=0.5)
    fits = {"outside": outside, "large": large, "other data": fitted("cir1"), "small": small}
    table = rank(fits)
    assert list(table["rank"].items()) == [("small", 1), ("large", 2), ("outside", 3), ("other data", 1)]
    assert table["behind"].tolist() == pytest.approx([0, large.bic - small.bic, -200, 0])
    assert table["group"].nunique() == 2
    assert rank(fits, by="loglik").index[0] == "large"
    assert rank([]).empty
