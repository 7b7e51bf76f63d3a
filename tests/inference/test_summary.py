import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

import atsm
from atsm.inference import diagnose, standard_errors
from atsm.models.registry import listed_models
from atsm.support.tables import Table, latex
from tests.fits import TRUTH, fitted, panel, quick

LARGEST = ("vasicek10-correlated", "cir10", "a3_10-essential", "a10_10", "acm10")
NAME = "=1+1 <b>&amp; *a* _b_ [c](d) | \\input{x} 5%\n$y$ #1"


def test_the_text_holds_estimates_tests_and_the_search():
    fit = atsm.fit(panel("cir1"), "cir1", starts=3)
    text = str(fit.summary())
    assert text.startswith(
        "Cox-Ingersoll-Ross, 1 factor on simulated data\n  Fit: cir1 (kalman, common errors)"
    )
    assert f"{fit.optima[0]['starts']} of {fit.n_starts} starts reached this optimum" in text
    assert re.search(rf"kappa_1 +{fit.params['kappa_1']:.4g} +{fit.std_errors['kappa_1']:.3g}", text)
    for part in (
        "robust LM",
        "Ljung-Box",
        "Jarque-Bera",
        "McLeod-Li",
        "stable parameters",
        "Feller",
        "half_life_1",
    ):
        assert part in text


def test_parameters_are_explained_in_their_units_and_exported_as_decimals():
    fit = atsm.fit(panel(), "vasicek1", at=TRUTH["vasicek1"] | {"theta_1": 0.0425, "h": 0.0012})
    summary = fit.summary()
    for text in (str(summary), summary.to_markdown(), summary._repr_html_().replace("<tr>", "\n")):
        assert re.search(r"theta_1\W.*4\.25%.*factor 1: long-run mean", text)
        assert re.search(r"\bh\W.*12 bp.*size of pricing errors", text)
        assert fit.panel.digest[:8] not in text
    assert "estimates,h,estimate,0.0012\n" in summary.to_csv()
    assert summary.facts["Comparable as"] == fit.comparable
    assert max(map(len, str(summary).splitlines())) <= 100


@pytest.mark.parametrize("model", [*listed_models(), *map(atsm.get_model, LARGEST)], ids=lambda m: m.name)
def test_every_built_in_model_has_plain_words(model):
    meanings = [parameter.meaning for parameter in model.parameters]
    assert all(meanings) and len(set(meanings)) == len(meanings)
    assert model.title != model.name


def test_a_long_last_column_wraps():
    lines = Table("t", {"a": ".2g", "b": ""}, [[123.0, "word " * 30]]).text().splitlines()
    assert lines[2].startswith("  120  word") and lines[3].startswith("       word")
    assert max(map(len, lines)) <= 100 and "".join(lines).count("word") == 30


def test_other_optima_are_listed():
    fit = fitted()
    other = fit.optima[0] | {"loglik": 12.5, "starts": 7, "outside": 0.9}
    assert re.search(
        r"2 +12\.50 +7 +yes +no",
        str(replace(fit, search=fit.search._replace(optima=[*fit.optima, other])).summary()),
    )


def test_method_and_level():
    table = fitted().summary(method="hessian", level=0.5).estimates
    pd.testing.assert_frame_equal(table.iloc[:, :4], standard_errors(fitted(), "hessian").intervals(0.5))


def test_a_saved_fit_keeps_its_skewed_intervals(tmp_path):
    fit = fitted("cir1")
    fit.save(tmp_path / "fit.json")
    table = atsm.load_fit(tmp_path / "fit.json").summary(diagnostics=diagnose(fit)).estimates
    pd.testing.assert_frame_equal(table.iloc[:, :4], standard_errors(fit).intervals())
    estimate, _, lower, upper, _ = table.loc["theta_1"]
    assert upper - estimate > 1.5 * (estimate - lower)


def test_an_open_interval_survives_json(monkeypatch):
    monkeypatch.setattr("atsm.inference.delta.ratio_interval", lambda *_: (0.01, np.inf))
    fit = quick(panel("cir1"), "cir1")
    assert diagnose(fit)["ratio_intervals"] == {"theta_1": [0.01, None]}
    assert fit.summary().estimates.loc["theta_1", ["lower", "upper"]].tolist() == [0.01, np.inf]


@pytest.mark.parametrize("dates", [1, 2, 200])
@pytest.mark.parametrize("change", [{}, {"sigma_1": 0.0}, {"kappa_1": 1e-9}, {"theta_1": 5.0, "h": 1e-7}])
def test_given_parameters_always_have_a_summary(dates, change):
    fit = atsm.fit(panel(dates=dates), "vasicek1", at=TRUTH["vasicek1"] | {"h": 0.001} | change)
    text = str(fit.summary())
    assert "the parameters were given" in text
    assert "nan" not in text


def test_csv_holds_every_digit_and_no_formula(tmp_path):
    fit = quick(replace(panel(), name=NAME))
    text = fit.summary().to_csv(tmp_path / "summary.csv")
    assert (tmp_path / "summary.csv").read_text() == text
    values = pd.read_csv(io.StringIO(text), keep_default_na=False).set_index(["table", "row", "column"])[
        "value"
    ]
    assert float(values["estimates", "lambda_1", "estimate"]) == fit.params["lambda_1"] < 0
    assert values["fit", "Data", ""].startswith("'=1+1 <b>")


def test_names_stay_text_in_html_and_latex():
    summary = quick(replace(panel(), name=NAME)).summary()
    assert "&lt;b&gt;&amp;amp;" in summary._repr_html_()
    assert r"\textbackslash{}input\{x\} 5\% \$y\$ \#1" in summary.to_latex()
    assert r"kappa\_1 " in summary.to_latex()
    assert "<b>" not in summary.to_markdown()


TEXTS = st.text("ab _*`[]()<>&|\\#~$!{}%^;:", min_size=1).map(lambda text: f"{text.strip()}x")


@given(TEXTS)
def test_a_markdown_reader_gets_the_cell_back(text):
    source = Table("t", {"a": "", "b": ".1f"}, [[text, np.float64(1)]]).markdown()
    tokens = [
        x for x in MarkdownIt("commonmark").enable(["table", "strikethrough"]).parse(source) if x.children
    ]
    assert all(child.type == "text" for token in tokens for child in token.children)
    assert ["".join(child.content for child in token.children) for token in tokens] == [
        "t",
        "a",
        "b",
        text,
        "1.0",
    ]


@given(TEXTS)
def test_latex_leaves_no_character_active(text):
    rest = re.sub(r"\\text[a-z]+\{\}|\\[&%$#_{}]|\{[][*]\}", "", latex(text))
    assert not set(rest) & set("\\&%$#_{}~^<>|[]*")


def test_a_blank_status_is_not_shown_but_stays_in_the_table():
    table = fitted().summary().tables["estimates"]
    assert list(table.columns)[:6] == ["parameter", "estimate", "std error", "lower", "upper", "status"]
    assert {row[5] for row in table.rows} == {""}
    assert not any("status" in form() for form in (table.text, table.markdown, table.latex, table.html))
