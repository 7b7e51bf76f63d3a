"""Whole runs: what they make, and that they redo only what changed."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml

import atsm
from atsm.flows.stages import FLOWS, STAGES
from tests.flows.in_process import in_process
from tests.flows.support import CIR, MINE, MODEL, VASICEK, Site, children_of, prefect, wait_for, weeks

# The most by which rounding to six significant digits moves a number.
SIX_DIGITS = 5e-6


@pytest.fixture(scope="module")
def direct():
    return atsm.fit(weeks(), "cir1")


def test_the_results_are_the_librarys(finished, direct):
    results = finished.root / "results"
    assert atsm.load_fit(results / "fits" / f"{CIR}.json").loglik == pytest.approx(direct.loglik, abs=1e-8)
    assert list(atsm.load_fit(results / "fits" / f"{MINE}.json").params.index) == [
        "speed",
        "level",
        "risk",
        "h",
    ]
    factors = pd.read_csv(results / "diagnostics" / f"{CIR}.factors.csv")
    np.testing.assert_allclose(factors["filtered_x_1"], direct.filtered_states["x_1"], rtol=SIX_DIGITS)
    np.testing.assert_allclose(factors["smoothed_x_1"], direct.states["x_1"], rtol=SIX_DIGITS)
    errors = finished.read(f"diagnostics/{CIR}.json")["pricing_errors"]["5y"]
    assert errors["std_bp"] == pytest.approx(1e4 * direct.residuals["5y"].std(), rel=1e-6)
    scores = pd.read_csv(results / "forecasts" / "us" / "scores.csv").set_index(
        ["model", "horizon", "maturity"]
    )
    walk = (weeks().to_frame()["1y"].diff(4).iloc[60:] ** 2).mean() ** 0.5
    assert scores.loc[("random-walk", 4, "1y"), "rmse"] == pytest.approx(walk)
    assert scores.loc[("cir1.kalman.common", 4, "1y"), "rmse_random_walk"] == pytest.approx(walk)
    assert "findings" in finished.read("panels/us/quality.json")


def test_the_pages_share_one_plotting_library_and_the_factors_are_stored_once(finished):
    results = finished.results()
    pages = {name: page for name, page in results.items() if name.endswith(".html")}
    assert len(pages) == 3 and sum(map(len, pages.values())) < 500_000 < len(results["plotly.js"])
    for name, page in pages.items():
        assert f'data-address="{"../" * name.count("/")}plotly.js"'.encode() in page
    assert results[f"diagnostics/{CIR}.factors.csv"] == results["tables/us/cir1.kalman.common/factors.csv"]


def test_the_long_tables_keep_a_hundredth_of_a_basis_point(finished, direct):
    tables = finished.root / "results" / "tables" / "us"
    for name in ("premium_range", *(f"cir1.kalman.common/{x}" for x in ("premia", "short_rate", "forecast"))):
        rates = pd.read_csv(tables / f"{name}.csv").select_dtypes("float")
        lost = [(rates - rates.round(decimals)).abs().max(axis=None) for decimals in (5, 6)]
        assert lost[0] > 1e-6 and lost[1] < 1e-15, name
    own = pd.read_csv(tables / "premium_range.csv").query("model == 'cir1.kalman.common'")
    for part, exact in direct.term_premium("5y")[["premium", "lower", "upper"]].items():
        np.testing.assert_allclose(own[part[0]], exact, rtol=0, atol=1e-6)


def test_a_run_notes_what_it_said(finished, direct):
    entry = finished.read(f"history/us/{weeks().dates[-1].date()}.json")
    tables = finished.root / "results" / "tables" / "us"
    assert entry["forecast"]["forecast"] == list(pd.read_csv(tables / "forecast.csv")["forecast"])
    last = pd.read_csv(tables / entry["best"] / "premia.csv").iloc[-1]
    assert entry["premium"]["premium"] == pytest.approx(last["premium"]) and entry["simulated"]
    assert entry["fits"]["cir1.kalman.common"]["params"] == pytest.approx(dict(direct.params))


def test_a_run_ends_with_the_ranking_and_the_report(finished, direct):
    out, report = finished.first.out, finished.root / "results" / "report.html"
    bics = {name: fit["metrics"]["bic"] for name, fit in finished.read("summary.json")["fits"].items()}
    table = out[out.index("us (SIMULATED)") :]
    assert sorted(bics, key=bics.get) == sorted(bics, key=lambda name: table.index(name.removeprefix("us.")))
    assert f"{direct.loglik:.1f}" in table and "density of all yields" in table and str(report) in table
    assert "mine.kalman.common" in report.read_text(encoding="utf-8")
    assert finished.call("git", "status", "--porcelain") == ""


def test_mlflow_has_a_parent_and_a_child_for_each_fit(finished, direct):
    (parent,) = finished.runs()
    assert parent.info.status == "FINISHED" and set(parent.children) == {CIR, MINE}
    child = parent.children[CIR]
    metrics, params, tags = child.data.metrics, child.data.params, child.data.tags
    assert metrics["loglik"] == pytest.approx(direct.loglik)
    assert metrics["estimate/kappa_1"] == pytest.approx(direct.params["kappa_1"])
    assert metrics["std_error/sigma_1"] == pytest.approx(direct.std_errors["sigma_1"])
    assert {"pricing/5y/rmse_bp", "forecast/rmse_bp/h4/1y", "test/lm_test/p_value", "rank"} <= set(metrics)
    assert (params["model"], params["estimator"], params["errors"]) == ("cir1", "kalman", "common")
    assert tags["comparable"] == direct.comparable
    assert tags["mlflow.source.git.commit"] == finished.call("git", "rev-parse", "HEAD").strip()
    # The hash is the one under which DVC stores the panel.
    digest = child.inputs.dataset_inputs[0].dataset.digest
    stored = finished.root / ".dvc" / "cache" / "files" / "md5" / digest[:2] / digest[2:]
    assert stored.read_bytes() == finished.results()["panels/us/panel.parquet"]
    assert not [key for key in metrics if "by_maturity" in key or key.startswith("forecast/coverage/h4/")]
    assert finished.read(f"diagnostics/{CIR}.json")["normality"]["by_maturity"]["5y"]["p_value"] > 0
    with finished.mlflow() as client:
        own, shared = ({f.path for f in client.list_artifacts(run.info.run_id)} for run in (child, parent))
    assert {"figures.html", "diagnostics.json", "factors.csv", "model"} <= own
    assert {"report.html", "params.yaml", "dvc.lock", "panels"} <= shared
    assert not [path for path in finished.root.rglob("*") if path.suffix in (".pkl", ".pickle")]


def test_the_stages_are_sub_flows_with_a_task_for_each_fit(finished):
    parent, *stages = finished.flow_runs()
    assert [(run["flow"], run["state_type"]) for run in stages] == [(name, "COMPLETED") for name in FLOWS]
    assert children_of(parent) == {run["id"] for run in stages}
    estimate = {"id": {"any_": [stages[1]["id"]]}}
    assert {task["name"] for task in prefect("task_runs", flow_runs=estimate)} == {
        f"estimate {CIR}",
        f"estimate {MINE}",
    }
    assert (parent["name"], parent["state_type"]) == ("update a workspace, by hand", "COMPLETED")
    assert stages[1]["name"] == "estimate the grid of a workspace"
    assert all(run["name"].endswith(" a workspace") for run in stages)
    timings = json.loads((finished.workspace.state / "timings.json").read_text())
    assert list(timings) == [*STAGES, "total"]


def test_dvc_shows_the_metrics_and_plots(finished, tmp_path):
    assert f"{CIR}.loglik" in finished.call("dvc", "metrics", "show")
    plots = json.loads(finished.call("dvc", "plots", "show", "--json", "-o", str(tmp_path)))
    (pricing,) = plots["data"]["results/plots/pricing_errors.csv"]
    assert len(pricing["content"]["data"]["values"]) == 6 and len(plots["data"]) == 2


def test_a_second_run_after_a_move_does_nothing_and_models_still_load(site, direct):
    before = site.results()
    site.environment = {"PYTHONPROFILEIMPORTTIME": "1", "PREFECT_API_URL": None}
    log = site.call("atsm", "run")
    imported = {
        line.rpartition("|")[2].strip() for line in log.splitlines() if line.startswith("import time")
    }
    assert "atsm.flows.runner.run" in imported and not imported & {
        "prefect",
        "mlflow",
        "QuantLib",
        "plotly",
    }
    assert all(f"Stage '{stage}' didn't change" in log for stage in FLOWS) and "cir1.kalman.common" in log
    assert site.results() == before and len(site.runs()) == 1
    assert not (site.workspace.state / "prefect" / "server.log").exists()

    import mlflow

    assert "moved%20here" in site.champion(CIR).source
    with site.mlflow():
        model = mlflow.pyfunc.load_model(f"models:/atsm.{CIR}@champion")
    answer = model.predict(pd.DataFrame({"maturity": ["5y", "2y", "3m"], "horizon": [0, 12, 1]}))
    ahead = direct.forecast(12, maturities="3m,2y")["forecast"]
    expected = [direct.fitted["5y"].iloc[-1], ahead["2y"].iloc[-1], ahead["3m"].iloc[0]]
    np.testing.assert_allclose(answer["yield"], expected, rtol=1e-6)
    assert answer["date"][1] == ahead.index[-1] and answer["lower"][1] < expected[1] < answer["upper"][1]
    with pytest.raises(atsm.InputError, match="whole number"):
        model.predict({"maturity": ["1y"], "horizon": [-1]})


def test_only_new_and_edited_models_are_fitted_and_a_failed_one_stops_no_other(site):
    (site.root / "mine.yaml").write_text(MODEL.replace("0.015", "0.02"))
    # No parameters can match three exact yields with one factor.
    site.configure(estimate__grids__exact={"models": "vasicek1", "fixed": {"h": 0}})
    with in_process():
        done = site.run()
    assert "estimate: 2 to compute, 1 from the cache" in done.out
    assert done.status == 1 and f"The fit {VASICEK} failed" in done.err and "Traceback" not in done.text
    assert atsm.load_fit(site.root / "results" / "fits" / f"{MINE}.json").affine.sigma[0, 0] == 0.02
    assert "not finite at any starting point" in site.results()["report.html"].decode()
    _, parent = site.runs()
    statuses = {name: run.info.status for name, run in parent.children.items()}
    assert parent.info.status == "FAILED" and statuses == {
        CIR: "FINISHED",
        MINE: "FINISHED",
        VASICEK: "FAILED",
    }
    assert [int(site.champion(name).version) for name in (CIR, MINE)] == [1, 2]
    states = {run["flow"]: run["state_name"] for run in site.flow_runs()}
    assert (states["atsm"], states["estimate"], states["report"]) == (
        "Failed",
        "CompletedWithFailures",
        "Completed",
    )
    # Nothing was committed, yet the run names a commit that holds the edit.
    snapshot = parent.children[MINE].data.tags["atsm.reproduce"].split()[2]
    assert "0.02" in site.call("git", "show", f"{snapshot}:mine.yaml")
    assert site.call("git", "show", f"{snapshot}:dvc.lock").count("md5") > 9


@pytest.mark.slow
def test_new_data_is_watched_pushed_and_each_commit_reproduces(site, tmp_path):
    old_commit, old = site.call("git", "rev-parse", "HEAD").strip(), site.results()
    site.call("dvc", "remote", "add", "-d", "--local", "store", str(tmp_path / "remote"))
    frame = weeks(82).to_frame()
    frame.iloc[10, 1] += 0.0007
    frame.iloc[-1] += [0.01, -0.01, 0.01]
    site.write(atsm.YieldPanel.from_frame(frame, simulated=True))
    site.configure(datasets__us__stale_after_days=30)
    done = site.run("--commit", "--push")
    assert done.status == 0, done.text

    new, summary = site.results(), site.read("summary.json")
    (said,) = (name for name in old if name.startswith("history/"))
    assert new[said] == old[said] and b"Track record" in new["report.html"]
    changes = {change["kind"]: change["message"] for change in summary["datasets"]["us"]["changes"]}
    assert {"stale data", "revised history", "error jump", "parameter move"} == set(changes)
    assert "+7.0 bp" in changes["revised history"]
    (report,) = [run for run in site.flow_runs() if run["flow"] == "report"]
    (artifact,) = wait_for(lambda: prefect("artifacts", artifacts={"flow_run_id": {"any_": [report["id"]]}}))
    _, parent = site.runs()
    for text in (
        done.out,
        artifact["data"],
        parent.data.tags["mlflow.note.content"],
        new["report.html"].decode(),
    ):
        assert (
            changes["stale data"] in text and "+7.0 bp" in text and "Pricing errors on the new dates" in text
        )
    child, earlier = parent.children[CIR].data, json.loads(old[f"fits/{CIR}.json"])
    at_previous = atsm.likelihood(atsm.YieldPanel.from_frame(frame), "cir1").value(earlier["params"])
    assert child.metrics["loglik"] > child.metrics["previous_loglik"] == pytest.approx(at_previous)
    move = (child.metrics["estimate/h"] - earlier["params"]["h"]) / earlier["std_errors"]["h"]
    assert child.metrics["move/h"] == pytest.approx(move) and child.tags["checks"] == "error jump"
    assert [int(site.champion(name).version) for name in (CIR, "us")] == [1, 1]
    assert f"{CIR}.loglik" in site.call("dvc", "metrics", "diff", old_commit)

    site.call("git", "clone", ".", str(tmp_path / "a clone"))
    clone = Site(tmp_path / "a clone")
    clone.call("dvc", "remote", "add", "-d", "--local", "store", str(tmp_path / "remote"))
    clone.call("dvc", "pull")
    assert clone.results() == new
    # The clone has none of the old results, so it must compute them.
    clone.call("git", "checkout", old_commit)
    clone.call("git", "clean", "-xdf", "outputs", "results", "data/previous")
    assert "estimate: 2 to compute" in clone.run().out and clone.results() == old

    # The new results come out again from their commit, the previous estimates being part of it.
    site.call("git", "checkout", old_commit)
    site.call("dvc", "checkout")
    assert site.results() == old
    site.call("git", "checkout", child.tags["mlflow.source.git.commit"])
    site.call("dvc", "checkout")
    shutil.rmtree(site.root / ".atsm" / "cache")
    site.configure(compute__workers=2)
    assert "estimate: 2 to compute" in site.run("--force").out and site.results() == new


@pytest.mark.slow
def test_an_experiment_is_logged_beside_the_other_runs(site):
    log = site.call("dvc", "exp", "run", "--temp", "--name", "trial", "-S", "forecast.horizons=[2]")
    assert "Stage 'estimate' didn't change" in log and "report: 0 to compute, 2 from the cache" in log
    assert yaml.safe_load(site.workspace.params.read_text())["forecast"]["horizons"] == [1, 4]
    assert f"{CIR}.forecast_ratio_h2" in site.call("dvc", "metrics", "diff", "HEAD", "trial")
    first, trial = site.runs()
    assert trial.data.tags["dvc.experiment"] == "trial" and set(trial.children) == {CIR, MINE}
    assert [run.data.params["forecast.horizons"] for run in (first, trial)] == ["[1, 4]", "[2]"]


@pytest.mark.slow
def test_real_libor_and_swaps(server, market_data, tmp_path):
    site = Site.create(tmp_path / "usd")
    maturities = ["3m", "6m", *(f"{year}y" for year in range(1, 11))]
    files = str(market_data / "usd-libor-swaps" / "*.txt")
    window = {"start": "2000-07", "end": "2016-10"}
    models = [f"{family}{n}" for family in ("vasicek", "cir") for n in (1, 2, 3)]
    site.configure(
        datasets={"usd": {"files": files, "sample": "wednesday", "maturities": maturities, **window}},
        estimate={
            "starts": 1,
            "grids": {"all": {"models": models, "backtest": False}, "one": {"models": "cir1"}},
        },
        forecast__refit_every=1000,
        compute__workers=2,
    )
    done = site.run()
    assert done.status == 0, done.text
    panel = atsm.read_panel(site.root / "results" / "panels" / "usd" / "panel.parquet")
    day = 100 * panel.to_frame().loc["2008-04-23", ["3m", "1y", "10y"]]
    np.testing.assert_allclose(day, [2.9503, 2.9085, 4.4251], atol=1e-4)
    # The reference values are for the complete Wednesdays alone.
    complete = panel.rows(panel.to_frame().notna().all(axis=1).to_numpy())
    fits = {
        model: atsm.load_fit(site.root / "results/fits" / f"usd.{model}.kalman.common.json")
        for model in models
    }
    for model, reference in (("vasicek1", 40090.05), ("vasicek2", 50494.92), ("vasicek3", 55744.58)):
        assert atsm.likelihood(complete, model).value(fits[model].params) == pytest.approx(reference, abs=3)
    assert fits["cir1"].loglik < fits["cir2"].loglik < fits["cir3"].loglik
    assert len(site.runs()[0].children) == 6
