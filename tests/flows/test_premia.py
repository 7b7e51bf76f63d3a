"""Surveys, acm, applied fits, tables and the blend, through the stages' functions and without a server."""

import io
import json
import shutil

import numpy as np
import pandas as pd
import pytest

import atsm
from atsm.flows import cli
from atsm.flows.commands import scaffold
from atsm.flows.compute import jobs
from atsm.flows.runner import printing
from atsm.flows.stages.prepare import check, prepare
from atsm.flows.stages.summary import _best, _failed_checks
from atsm.flows.stages.watch import _has_new_data, watch
from atsm.flows.workspace import Workspace, folder, write_record
from tests.flows.support import Site, weeks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TRUTH = {"kappa_1": 0.3, "theta_1": 0.05, "sigma_1": 0.01, "lambda_1": -0.1, "h": 0.001}
VIEWS = "date,maturity,horizon,value\n2000-06-30,3m,1y,5.1\n2001-06-29,3m,1y,4.8\n"
RATES = "observation_date,FEDFUNDS\n2000-01-01,5.45\n2000-02-01,5.73\n2000-03-01,5.85\n"
PLAIN, GRID = "us.vasicek1.kalman.common", "estimate__grids__main__"
ANCHORED = f"{PLAIN}.surveys"


@pytest.fixture(scope="module")
def days():
    made = atsm.simulate_panel("vasicek1", TRUTH, dates=600, maturities="3m,1y,5y", step="daily", seed=1)
    return made.to_frame().set_axis(pd.bdate_range("2000-01-03", periods=600))


@pytest.fixture
def bare(tmp_path, days):
    """A workspace's inputs, without git or DVC."""
    site = Site(tmp_path)
    folder(tmp_path / "data")
    for name, text in {"dvc.yaml": "", "params.yaml": "{}", "views.csv": VIEWS, "rates.csv": RATES}.items():
        (tmp_path / name).write_text(text)
    dataset = {"files": "data/my yields.csv", "sample": "month-end", "apply_to": "all"}
    site.configure(
        datasets__us=dataset | {"surveys": {"files": "views.csv"}, "short_rate": {"files": "rates.csv"}},
        estimate__grids__main={"models": ["vasicek1"]},
    )
    write(site, days[:"2002-03-12"])
    return site


def write(site, frame):
    site.write(atsm.YieldPanel.from_frame(frame, simulated=True))


def ingested(site):
    from atsm.flows.stages.ingest import read

    workspace = site.workspace
    prepare(workspace)
    with workspace.writing("panels") as home:
        found = read.fn(workspace, folder(home / "us"), workspace.plan("ingest")["datasets"]["us"])
        write_record(home / "index.json", {"datasets": {"us": found}})
    return found


def arguments(site, name):
    """What the estimate stage gives the job, which is also its key in the cache."""
    workspace = site.workspace
    return workspace.panel("us").read_bytes(), workspace.arguments(workspace.plan("estimate")["fits"][name])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"datasets__us__surveys": {}}, "us.surveys: Give exactly one of files and download"),
        ({"datasets__us__surveys__files": "no.csv"}, "datasets.us.surveys.files: No file matches"),
        ({"datasets__us__surveys__error": 1}, "Unknown key 'error'. Did you mean 'errors'?"),
        ({"datasets__us__surveys__errors": 50}, "us.surveys.errors: Give one decimal"),
        ({"datasets__us__short_rate__download": "fred"}, "short_rate.download: The preset fred needs"),
        ({"datasets__us__sample": "all"}, "apply_to: all needs a sparser sample"),
        ({"datasets__us__surveys": None, GRID + "surveys": True}, "main.surveys: The dataset us has no"),
        ({GRID + "models": "acm", GRID + "surveys": True}, "Only the kalman estimator takes surveys"),
        ({GRID + "models": "acm", GRID + "fixed": {"mu_1": 0}}, "main.fixed: acm is estimated by"),
        ({GRID + "models": "acm", GRID + "errors": "full"}, "take no error model"),
        (
            {GRID + "models": "acm", GRID + "options": {"kalman": {"factors": 3}}},
            "Unknown estimator of this grid, 'kalman'",
        ),
        (
            {GRID + "models": "acm", GRID + "options": {"regression": {"short_rate": "x"}}},
            "key of the dataset",
        ),
        ({"forecast__blend": "vasicek1"}, "forecast.blend: Unknown benchmark or model backtested without"),
        ({"premia__maturities": ["5y5y", "long"]}, "premia.maturities: 'long' is not a maturity"),
        ({"premia__horizons": ["5y5y"]}, "premia.horizons: '5y5y' is not a maturity"),
        ({"premia__first_dates": ["soon"]}, "premia.first_dates[0]: The value 'soon' is not a date"),
    ],
)
def test_a_mistake_names_its_key(bare, change, message):
    bare.configure(**change)
    with pytest.raises(atsm.InputError, match=r"^params\.yaml: ") as refusal:
        check(bare.workspace)
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"surveys__files": "rates.csv"}, "datasets.us.surveys: .*holds no surveys"),
        ({"surveys__errors": {"bill10": 0.01}}, "datasets.us.surveys: Unknown survey series 'bill10'"),
        ({"short_rate__files": "data/my yields.csv"}, "datasets.us.short_rate: Give one series, not 3"),
    ],
)
def test_a_wrong_file_names_its_key(bare, change, message):
    bare.configure(**{f"datasets__us__{key}": value for key, value in change.items()})
    with pytest.raises(atsm.InputError, match=message):
        ingested(bare)


def test_grids_name_their_fits_and_the_blend_goes_without_surveys(bare):
    assert list(check(bare.workspace).fits) == [ANCHORED] and check(bare.workspace).blended == []
    bare.configure(
        estimate__grids__main__surveys=[True, False],
        estimate__grids__fed={"models": "acm", "options": {"regression": {"factors": 2}}, "premia": False},
    )
    checked, acm = check(bare.workspace), "us.acm.regression.common"
    assert list(checked.fits) == [ANCHORED, PLAIN, acm] and checked.blended == [PLAIN, acm]
    assert checked.tabulated == {ANCHORED, PLAIN}
    assert {"factors": 2, "short_rate": True}.items() <= checked.fits[acm]["settings"].items()
    bare.configure(forecast__blend=["vasicek1", "diebold-li"])
    assert check(bare.workspace).blended == [PLAIN, "us.diebold-li"]
    bare.configure(forecast__blend=False)
    assert check(bare.workspace).blended == []


def test_a_fit_is_made_again_for_a_new_month_or_survey_but_not_for_a_new_day(bare, days):
    first, before = ingested(bare), arguments(bare, ANCHORED)
    assert {"views.csv", "rates.csv"} <= set(bare.workspace.plan("run")["data"])
    for day in ("2002-03-13", "2002-03-28"):
        write(bare, days[:day])
        later = ingested(bare)
        assert (later["end"], later["last"]) == ("2002-02-28", day)
        assert arguments(bare, ANCHORED) == before and not _has_new_data(first, later)
    (bare.root / "views.csv").write_text(VIEWS + "2002-01-31,3m,1y,4.0\n")
    assert _has_new_data(first, ingested(bare)) and arguments(bare, ANCHORED) != before
    write(bare, days[:"2002-03-29"])
    assert ingested(bare)["end"] == "2002-03-29"


def test_a_monthly_history_with_some_recent_days_is_estimated_on_month_ends(bare, days):
    months = days[:"2002-02-28"].groupby(pd.Grouper(freq="ME")).tail(1)
    write(bare, pd.concat([months, days["2002-03-01":"2002-03-12"]]))
    found = ingested(bare)
    assert (found["dates"], found["end"], found["last"]) == (len(months), "2002-02-28", "2002-03-12")


def test_only_new_and_revised_quotes_are_bootstrapped(bare, days, monkeypatch):
    from atsm.ingest.curves.bootstrap import _Builder

    def outputs(quotes):
        quotes.to_csv(bare.root / "par.csv", index_label="date")
        ingested(bare)
        return [path.read_bytes() for path in sorted(bare.workspace.panel("us").parent.iterdir())]

    solved, solve, quotes = [], _Builder._solve, (100 * days.iloc[:12]).round(2)
    monkeypatch.setattr(_Builder, "_solve", lambda self, t, *rest: solved.append(t) or solve(self, t, *rest))
    bare.configure(
        datasets__us={"files": "par.csv", "convention": "us-treasury", "interpolation": "log-cubic"}
    )
    outputs(quotes.iloc[:10])
    quotes.iloc[3, 1] += 0.01
    updated = outputs(quotes)
    assert solved == [*range(10), 3, 10, 11]
    shutil.rmtree(bare.workspace.history / "cache")
    assert outputs(quotes) == updated


def test_surveys_that_lag_the_yields_are_flagged(bare):
    for limit, flagged in ((300, {}), (200, {"us": {"end": "2001-06-29", "days": 200}})):
        bare.configure(datasets__us__surveys__stale_after_days=limit)
        ingested(bare)
        watch(bare.workspace)
        assert bare.workspace.index("stale")["surveys"] == flagged


def test_the_jobs_give_the_librarys_fit_tables_and_backtest(bare, days, tmp_path_factory):
    bare.configure(datasets__us__surveys__errors=0.002)
    ingested(bare)
    scratch, (panel, settings) = tmp_path_factory.mktemp("jobs"), arguments(bare, ANCHORED)
    months, surveys = (
        atsm.read_panel(bare.workspace.panel("us")),
        atsm.read_surveys(bare.root / "views.csv", 0.002),
    )
    direct = atsm.fit(months, "vasicek1", surveys=surveys)
    made = jobs.estimate(scratch, panel, settings, dict(direct.params))
    row = json.loads(made["row"])
    assert row["comparable"] == direct.comparable and "surveys" in direct.comparable
    assert (row["loglik"], row["previous_loglik"]) == pytest.approx((direct.loglik, direct.loglik))

    applied = bare.workspace.panel("us").with_name("applied.parquet")
    plan = {"maturities": ["5y", "2y3y"], "maturity": "5y", "horizons": "1y,2y", "ahead": [3]}
    files = jobs.tabulate(scratch, made["json"], applied.read_bytes(), plan)
    tables = {name: pd.read_csv(io.BytesIO(x)) for name, x in files.items() if name.endswith(".csv")}
    daily = direct.apply(atsm.read_panel(applied))
    assert len(tables) == 4 and all(table["simulated"].all() for table in tables.values())
    for name, column, parts in (
        ("premia.csv", "upper", daily.term_premium(plan["maturities"])),
        ("short_rate.csv", "expected", daily.short_rate_path("1y,2y")),
    ):
        np.testing.assert_allclose(tables[name][column], parts[column].to_numpy().ravel(), atol=1e-6)
    projected = jobs.project(scratch, made["json"], [3])
    assert projected.items() <= files.items()
    spread = jobs.frame(projected["latest"])["sd"]
    np.testing.assert_allclose(spread, direct.forecast(3)["sd"].stack(), rtol=1e-5, atol=5e-7)
    ahead = pd.to_datetime(tables["forecast.csv"]["date"]) - pd.Timestamp("2002-03-12")
    assert ahead.min().days == 1 and 88 <= ahead.max().days <= 94

    walked = jobs.frame(jobs.backtest(scratch, panel, "own", settings, {"horizons": [1]})["parquet"])
    expected = atsm.backtest(months, "vasicek1", surveys=surveys, horizons=[1]).forecasts
    np.testing.assert_allclose(walked["forecast"], expected["forecast"], atol=1e-8)


def test_acm_is_estimated_again_and_backtested(bare, tmp_path_factory):
    bare.configure(
        datasets__us__short_rate=None,
        estimate__grids__main={"models": "acm", "options": {"regression": {"factors": 1}}},
    )
    ingested(bare)
    scratch, (panel, settings) = tmp_path_factory.mktemp("jobs"), arguments(bare, "us.acm.regression.common")
    first = json.loads(jobs.estimate(scratch, panel, settings, None)["row"])
    assert first["loglik"] is None
    assert json.loads(jobs.estimate(scratch, panel, settings, first["params"])["row"]) == first
    walked = jobs.frame(jobs.backtest(scratch, panel, "acm", settings, {"horizons": [1]})["parquet"])
    months = atsm.read_panel(bare.workspace.panel("us"))
    expected = atsm.backtest(months, "acm", options={"factors": 1}, horizons=[1]).forecasts
    np.testing.assert_allclose(walked["forecast"], expected["forecast"], equal_nan=False)


@pytest.mark.parametrize(("risk", "status"), [(-0.1, "given"), (-1.5, "failed")])
def test_an_absurd_premium_is_left_out_of_the_range(tmp_path, risk, status):
    values = {"kappa_1": 0.3, "theta_1": 0.05, "sigma_1": 0.5, "lambda_1": risk, "h": 0.001}
    atsm.fit(weeks(), "cir1", at=values).save(tmp_path / "saved.json")
    table = jobs.frame(jobs.refit(tmp_path, (tmp_path / "saved.json").read_bytes(), [], "10y")["parquet"])
    assert set(table["status"]) == {status} and table["premium"].isna().all() == (status == "failed")
    assert ("offsets" in table["message"].iloc[-1]) == (status == "failed")


def test_the_tables_share_their_ten_year_band_with_the_range_and_the_warning(tmp_path, monkeypatch):
    from atsm.forecast import premia

    fit = atsm.fit(weeks(), "vasicek1")
    fit.save(tmp_path / "saved.json")
    bands, by_date = [], premia.by_date
    monkeypatch.setattr(premia, "by_date", lambda *given: bands.append(given[2]) or by_date(*given))

    def tabulated(*maturities):
        plan = {"maturities": maturities, "maturity": "10y", "horizons": "1y", "ahead": [1]}
        bands.clear()
        files = jobs.tabulate(tmp_path, (tmp_path / "saved.json").read_bytes(), None, plan)
        return bands.count("premium"), json.loads(files["notes"])["unanchored"], jobs.frame(files["parquet"])

    shared, apart = tabulated("2y", "10y", "5y5y"), tabulated("2y")
    assert (shared[0], apart[0]) == (1, 3) and shared[1] == apart[1] == list(premia.unanchored(fit)) != []
    pd.testing.assert_frame_equal(shared[2], apart[2], rtol=0, atol=1e-6)


def test_the_first_fit_listed_decides_the_champions_group():
    def fit(rank, comparable, changes=()):
        row = {"converged": True, "respects_domain": True, "rank": rank, "comparable": comparable}
        return row | {"error": None, "failed_checks": _failed_checks(row, changes)}

    fits = {
        "jumped": fit(None, "", ["error jump"]),
        "second": fit(2, "with surveys"),
        "plain": fit(1, "without"),
        "acm": fit(None, ""),
        "other acm": fit(None, ""),
        "first": fit(1, "with surveys"),
    }
    assert _best(fits) == "acm" and _best(dict(list(fits.items())[1:])) == "first"


def test_a_premium_without_a_band_or_an_anchor_says_so():
    premium = {"date": "2020-01-31", "maturity": "10y", "premium": 0.01, "lower": None, "upper": None}
    fits = {PLAIN: {"premium": premium | {"tables": [], "unanchored": ["Use surveys."]}}}
    assert list(printing._premium({"best": None}, fits)) == [
        "The 10y premium on 2020-01-31: 100 bp (no band), by vasicek1.kalman.common.",
        "! premium: Use surveys.",
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--template", "us-premium"], "Unknown template 'us-premium'. Did you mean 'us-premia'?"),
        (["--template", "us-premia", "--params", __file__], "--params or --template, not both"),
    ],
)
def test_init_refuses_a_wrong_template(tmp_path, capsys, options, message):
    with pytest.raises(SystemExit, match="2"):
        cli.main(["init", str(tmp_path / "new"), *options])
    assert message in capsys.readouterr().err and not (tmp_path / "new").exists()


def test_the_template_is_valid_and_keeps_surveys_out_of_the_blend(tmp_path):
    shutil.copyfile(scaffold.TEMPLATES / scaffold.STARTERS["us-premia"], tmp_path / "params.yaml")
    checked = check(Workspace(tmp_path))
    assert checked.blended == ["us.afns-random-level.kalman.common"]
    assert sum(name.endswith(".surveys") for name in checked.tabulated) == 2
