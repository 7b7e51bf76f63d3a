"""The report of acm, of applied fits and of fits with surveys, and its section on the term premium."""

import html
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import atsm
from atsm.forecast import premium_range
from atsm.forecast.premia import unanchored
from atsm.report import Dataset, figures, plot, write_report
from tests.fits import fitted, panel
from tests.premium_fits import acm, surveyed
from tests.report.test_figures import trace


@pytest.fixture
def text_of(tmp_path):
    def written(content, **options):
        write_report(path := tmp_path / "report.html", content, **options)
        page = re.sub(r"<(script|style).*?</\1>", "", path.read_text(), flags=re.DOTALL)
        return html.unescape(re.sub(r"<[^>]*>", " ", re.sub("</?small>", "", page)))

    return written


@pytest.mark.filterwarnings("error")
def test_acm_alone(text_of):
    text = text_of(acm())
    assert "It is the only fit here." in text and "120 maturities from 1m to 10y" in text
    assert not re.search(r"Ranked by|There is no \S+ figure|\bnan\b", text)
    assert text.count(unanchored(acm())[0]) == 2  # among the cautions, and with the summary
    drawn = figures(acm())
    np.testing.assert_allclose(drawn["factors"].data[0].y, acm().states["x_1"], atol=5.1e-4)
    assert len(drawn["error-map"].data[0].y) == len(drawn["curves"].data[1].x) == 13


@pytest.mark.filterwarnings("ignore::atsm.exceptions.FitWarning")
def test_applied_fits(text_of):
    for fit in (acm(), fitted(), surveyed()):
        text = text_of(fit.apply(fit.panel.select(start="2010")))
        assert "estimated on 2000-01-31 to" in text and "and applied up to" in text
        assert not re.search(r"There is no \S+ figure|\bnan\b", text)


def test_fits_of_each_kind_are_not_ranked_together(text_of):
    dataset = Dataset("x", {"acm": acm(), "plain": fitted(), "surveyed": surveyed()})
    text = text_of([dataset])
    assert (text.count("Ranked by BIC"), text.count("Surveys (survey less model")) == (0, 1)
    assert (text.count("No other likelihood here is comparable."), text.count("It has no likelihood.")) == (
        2,
        1,
    )


@pytest.mark.filterwarnings("ignore::atsm.exceptions.FitWarning")
def test_the_figures_of_surveys_and_of_the_short_rate():
    fit, table = surveyed(), surveyed().fitted_surveys
    drawn = figures(fit)
    np.testing.assert_allclose(trace(drawn["surveys"], "survey").y, 100 * table["survey"], atol=5.1e-4)
    np.testing.assert_allclose(trace(drawn["surveys"], "model").y[::3], 100 * table["model"], atol=5.1e-4)
    ends = [line.y[-1] for line in drawn["short-rate"].data]
    path = fit.short_rate_path("10y").iloc[-1]
    np.testing.assert_allclose(ends, 100 * path[["lower", "upper", "expected"]], atol=5.1e-4)
    assert "surveys" not in figures(fitted())
    with pytest.raises(atsm.InputError, match="without surveys"):
        plot(fitted(), "surveys")


def test_a_given_range_is_shown_under_plain_names(text_of):
    found = premium_range({"mine": acm()}, [2006, 2030])
    dataset = Dataset("x", {"mine": acm()}, premium_range=found.table)
    text = text_of([dataset])
    assert all(part in text for part in (*found.verdict, "2006-01-31", "range leaves out 1 estimate"))
    assert f"{acm().title} [mine] from 2030-01 failed" in text
    assert "Term premium" not in text_of([replace(dataset, premium_range=pd.DataFrame())])
    with pytest.raises(atsm.InputError, match="give each its premium_range"):
        text_of([dataset], first_dates=2006)


@pytest.mark.filterwarnings("ignore::atsm.exceptions.FitWarning")
def test_only_fits_of_one_curve_share_a_range(text_of):
    fewer = atsm.fit(panel().select(maturities="1y,5y"), "vasicek1", at=fitted().params)
    text = text_of([fitted(), fewer])
    assert (text.count("(basis points, 90% band"), text.count("Across 2 models")) == (1, 1)
    text = text_of([fitted(), fitted("cir1")])
    assert (text.count("No other estimate to compare"), text.count("across models")) == (2, 0)


def test_the_command_refits_only_if_asked(cli, tmp_path):
    acm().save(tmp_path / "acm.json")
    for arguments, refitted in (
        ([], False),
        (["--first-dates", "2005"], True),
        (["--first-dates", "auto"], True),
    ):
        assert cli("report", tmp_path / "acm.json", *arguments, "-o", tmp_path / "r.html").status == 0
        assert ("2005-01-31" in (tmp_path / "r.html").read_text()) == refitted
