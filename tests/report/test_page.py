import re
import shutil
import subprocess
import sys
from dataclasses import replace
from functools import cache

import pandas as pd
import pytest

import atsm
from atsm.ingest import IngestOptions, ingest
from atsm.pages.page import LIBRARY, library, sharing
from atsm.report import Dataset, write_figures, write_report
from atsm.report._dataset import datasets_of
from atsm.report._track_record import track_record
from atsm.report.forecast_file import read_forecasts
from tests.fits import Level, fitted, panel, quick

NAME = '<b>x</b> &amp; <img src="y.png"> </script> %{y} {{ 1 }}'
HEADER = "model,origin,target,horizon,maturity,forecast,actual\n"


@cache
def backtest():
    return atsm.backtest(panel(), ["vasicek1", "ar1"], "2013-01", horizons=[1, 6], starts=0)


@pytest.fixture
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="the browser test needs playwright")
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if (program := next(found, None)) is None:
        pytest.skip("the browser test needs chromium on PATH")
    with api.sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=program)
        yield launched
        launched.close()


def test_the_report_in_a_browser(browser, tmp_path):
    panel().save(tmp_path / "yields.csv")
    quality = ingest([tmp_path / "yields.csv"], IngestOptions()).to_dict()
    quality["findings"].append({"check": "spike", "tenor": NAME, "message": NAME})
    quality["failed_dates"].append({"date": "2000-01-31", "tenor": NAME, "quote": 0.5})
    dataset = Dataset(
        NAME,
        {NAME: replace(fitted(), panel=replace(panel(), name=NAME)), "other": fitted(errors="per-maturity")},
        quality=quality,
        forecasts=backtest().forecasts.replace({"model": {"vasicek1": NAME}}),
        failed={"cir9": NAME},
        changes=[{"fit": NAME, "kind": "move", "message": NAME}],
        moves={NAME: [{"parameter": "kappa_1", "previous": 0.1, "current": 0.2, "move": None}]},
    )
    write_report(path := tmp_path / "report.html", [dataset], title=NAME)
    page, problems, requests = browser.new_context(offline=True).new_page(), [], []
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    drawn, patience = page.locator(".figure.drawn"), 120_000
    drawn.nth(4 + 4 + 9 - 1).wait_for(timeout=patience)
    assert drawn.count() == 4 + 4 + 9
    page.locator("summary", has_text="[other]").click()
    drawn.nth(4 + 4 + 2 * 9 - 1).wait_for(timeout=patience)

    assert problems == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert page.locator(".figure:not(:has(.trace, .hm))").count() == 0
    assert page.title() == NAME
    assert page.locator(".dataset .answer").first.text_content() == f"{fitted().title} [{NAME}]"
    assert page.locator(".legendtext").all_text_contents().count(f"{fitted().title} [{NAME}]") == 2
    assert page.locator("img").count() == 0
    assert page.locator("h3").all_text_contents() == [
        "Model comparison",
        "Term premium",
        "Forecast accuracy",
        "Changes",
        "Data",
        "Fits",
    ]
    assert all("simulated" in title for title in page.locator(".gtitle").all_text_contents())


@pytest.mark.parametrize("shared", [None, "absent.js"])
def test_nothing_is_cut_off_on_a_phone(browser, tmp_path, shared):
    with sharing(shared):
        write_report(path := tmp_path / "report.html", [fitted(), fitted(errors="per-maturity")])
    page = browser.new_page(viewport={"width": 375, "height": 700})
    page.goto(path.as_uri())
    page.locator(".figure.drawn").nth(4 + 3 + 9 - 1).wait_for(timeout=120_000)
    edges = page.locator(".card, .table, .gtitle, .legendtext, .annotation-text, .key > *").evaluate_all(
        "items => items.map(item => item.getBoundingClientRect().right)"
    )
    assert max(edges) <= 375 == page.evaluate("document.documentElement.scrollWidth")


def said(row, premium, kappa):
    """A run on the dates up to this row, whose forecasts are 10 bp above what came a date later."""
    dates, yields, params = panel().dates.strftime("%Y-%m-%d"), panel().to_frame(), dict(fitted().params)
    later = yields.iloc[min(row + 1, len(yields) - 1)] + 0.001
    forecast = {"origin": dates[row], "target": "2099-01-31", "horizon": 1, "maturity": later.index}
    forecast |= {"current": yields.iloc[row], "forecast": later, "lower": later - 0.002, "upper": later}
    band = {"premium": premium, "lower": None, "upper": None, "now": 0.01}
    return {
        "date": dates[row],
        "best": NAME,
        "forecast": pd.DataFrame(forecast).to_dict("list"),
        "premium": {"fit": NAME, "date": dates[row], "maturity": "5y", **band},
        "fits": {NAME: {"params": params | {"kappa_1": kappa}, "std_errors": dict.fromkeys(params, 0.05)}},
    }


def with_history():
    last = len(panel()) - 1
    runs = [said(last - 2, 0.012, 0.4), said(last - 1, 0.007, 0.2), said(last, 0.01, 0.3)]
    return Dataset("us", {NAME: fitted()}, forecasts=backtest().forecasts, history=runs)


def test_the_track_record_sets_what_was_said_beside_what_happened():
    _, _, scores, _, _, premia, moves, estimates = track_record(with_history())
    walk = 1e4 * (panel().to_frame().diff().iloc[-2:] ** 2).stack().mean() ** 0.5
    assert scores.rows == [["1 month", 2, *map(pytest.approx, (10, 10, walk, 1))]]
    assert [row[-1] for row in premia.blocks[0].rows] == pytest.approx([0, 30, -20])
    assert (moves["data"][0]["name"], moves["data"][0]["y"]) == ("kappa_1", [2, -2, 0])
    assert ["kappa_1", 0.4, 0.2, 0.4, 0.3, 0.05] in estimates.blocks[0].rows
    assert not list(track_record(replace(with_history(), history=with_history().history[:1])))


def test_a_page_that_shares_its_library_draws_every_figure_without_it_too(browser, tmp_path):
    with sharing(LIBRARY):
        write_report(path := tmp_path / "report.html", [with_history()])
    assert path.stat().st_size < 200_000
    page, errors = browser.new_context(offline=True).new_page(), []
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.goto(path.as_uri())
    page.locator(".figure.drawn").nth(page.locator(".figure").count() - 1).wait_for(timeout=120_000)
    assert page.locator("h3").all_text_contents()[-3:] == ["Track record", "Data", "Fits"]
    assert errors == [] and page.locator(".figure:not(:has(.trace :is(path, rect)))").count() == 0
    assert not re.search("NaN|undefined|Infinity", "".join(x.inner_html() for x in page.locator("svg").all()))
    assert any(NAME in text for text in page.locator("svg text").all_text_contents())
    assert page.locator("img").count() == 0 and "still pictures" in page.locator("footer").text_content()
    (tmp_path / LIBRARY).write_bytes(library())
    page.reload()
    page.locator(".js-plotly-plot.drawn").first.wait_for(timeout=120_000)


def test_the_command_writes_the_same_bytes_in_another_process(cli, tmp_path):
    fitted().save(tmp_path / "a.json")
    backtest().save(tmp_path / "forecasts.csv")
    arguments = ["report", str(tmp_path / "a.json"), "--forecasts", str(tmp_path / "forecasts.csv"), "-o"]
    assert cli(*arguments, tmp_path / "here.html").status == 0
    program = "from atsm.cli.app import build, run; run(build())"
    subprocess.run([sys.executable, "-c", program, *arguments, tmp_path / "there.html"], check=True)
    page = (tmp_path / "here.html").read_bytes()
    assert page == (tmp_path / "there.html").read_bytes()
    assert b"6 months ahead, by maturity" in page
    assert str(tmp_path).encode() not in page
    assert len(page) < 2_500_000


def test_a_forecasts_file_scores_as_its_backtest_does(tmp_path):
    backtest().save(tmp_path / "forecasts.csv")
    table = read_forecasts(tmp_path / "forecasts.csv")
    other, own = datasets_of([fitted("cir1"), fitted(), fitted()], table)
    assert other.forecasts is None
    assert list(own.fits) == [fitted().name, f"{fitted().name} #2"]
    columns = ["model", "horizon", "maturity", "n", "rmse", "ratio", "p_value"]
    pd.testing.assert_frame_equal(own._scores[0][columns], backtest().scores()[columns], check_dtype=False)
    assert [x.name for x in datasets_of([fitted("cir1")], table)] == ["simulated cir1", "Forecasts"]


def test_pages_for_awkward_fits(tmp_path):
    quick(panel(), Level(), fixed={"b": 0.0}).save(tmp_path / "class.json")
    single = atsm.fit(panel(dates=1, maturities="1y"), "vasicek1", at=fitted().params)
    for fit in (atsm.load_fit(tmp_path / "class.json"), fitted(estimator="inversion")):
        write_report(tmp_path / "report.html", fit, first_dates=2005)
        assert "The 5y premium on" in (tmp_path / "report.html").read_text()
        write_figures(fit, tmp_path / "fit.html")
        assert (tmp_path / "fit.html").read_text().count('class="figure"') == 9
    write_report(tmp_path / "report.html", single)
    write_figures(single, tmp_path / "fit.html")
    assert "There is no forecast figure" in (tmp_path / "fit.html").read_text()
    write_report(tmp_path / "report.html", [Dataset("x", panel=panel(), failed={"cir9": "It broke."})])
    assert "No fit succeeded" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("suffix", "method"), [("csv", "to_csv"), ("md", "to_markdown"), ("tex", "to_latex")]
)
def test_the_command_exports_a_summary(cli, tmp_path, suffix, method):
    fitted().save(tmp_path / "a.json")
    assert cli("report", tmp_path / "a.json", "-o", tmp_path / f"a.{suffix}").status == 0
    assert (tmp_path / f"a.{suffix}").read_text() == getattr(fitted().summary(), method)()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "not a CSV file"),
        ("date,3m\n2000-01-31,0.05\n", "no column model"),
        (HEADER, "holds no forecasts"),
        (HEADER + "\na,2000-01-31,2000-02-30,1,3m,0.05,0.05\n", "line 3: target is '2000-02-30'"),
        (HEADER + "a,2000-01-31,2000-02-29,0,3m,0.05,0.05\n", "line 2: horizon is '0'"),
        (HEADER + "a,2000-01-31,2000-02-29,1,3m,5%,0.05\n", "line 2: forecast is '5%'"),
        (HEADER + 2 * "a,2000-01-31,2000-02-29,1,3m,0.05,0.05\n", "line 3: model is 'a'"),
    ],
)
def test_a_bad_forecasts_file_touches_no_output(cli, tmp_path, content, message):
    (tmp_path / "f.csv").write_text(content)
    (tmp_path / "r.html").write_text("kept")
    result = cli("report", "--forecasts", tmp_path / "f.csv", "-o", tmp_path / "r.html")
    assert result.status == 2
    assert "f.csv" in result.err and message in result.err
    assert (tmp_path / "r.html").read_text() == "kept"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "at least one fit"),
        (["absent.json"], "absent.json"),
        (["a.json", "-o", "r.pdf"], "must end in .html"),
        (["a.json", "--first-dates", "1990", "-o", "r.md"], "or first dates"),
        (["a.json", "b.json", "-o", "r.md"], "exactly one fit"),
    ],
)
def test_bad_arguments(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    result = cli("report", *arguments)
    assert (result.status, list(tmp_path.iterdir())) == (2, [])
    assert message in result.err
