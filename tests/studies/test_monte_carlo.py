import json
import os

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

from atsm import InputError, fit, monte_carlo, simulate_panel
from atsm.estimators.brevity import estimates_only
from atsm.inference import standard_errors
from atsm.simulation import Study
from atsm.studies.monte_carlo import run as _monte_carlo
from atsm.studies.monte_carlo.design import settle
from atsm.support.parallel import Outcome, WorkerDied, run_jobs

PARAMS = {"kappa_1": 0.5, "theta_1": 0.05, "sigma_1": 0.02, "lambda_1": -0.3, "h": 0.001}
SMALL = {"model": "vasicek1", "params": PARAMS, "dates": 60, "maturities": "3m,1y,5y", "starts": 0}


def small(**changes):
    return monte_carlo(**SMALL | {"replications": 6, "workers": 1} | changes)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


@pytest.fixture
def calls(monkeypatch):
    """The keywords of each fit that a study in this process makes."""
    seen, fit = [], _monte_carlo.fit
    monkeypatch.setattr(_monte_carlo, "fit", lambda panel, **given: seen.append(given) or fit(panel, **given))
    return seen


def test_the_summary_of_known_fits():
    def record(replication, estimate, error, p_value, converged=True):
        flags = {"loglik": 0.0, "converged": converged, "on_boundary": error is None, "respects_domain": True}
        found = {"lm_test": {"p_value": p_value}, "parameters": [["kappa_1", 1.0, estimate, error]]}
        return {"replication": replication, "estimator": "kalman"} | flags | found

    records = [
        record(0, 1.3, 1, 0.5),
        record(1, 0.4, 1, 0.07),
        record(2, 2.1, 1, 0.03),
        record(3, 3, 1, 0.001),
    ]
    records += [record(4, 0.2, None, 0.9, False), {"replication": 5, "estimator": "kalman", "error": "Bad"}]
    study = Study(settle(SMALL), records)
    row = study.summary().loc["kalman", "kappa_1"]
    assert row[["mean", "median", "bias", "n", "intervals"]].tolist() == pytest.approx([1.4, 1.3, 0.4, 5, 4])
    assert row[["sd", "rmse"]].tolist() == pytest.approx([(5.5 / 4) ** 0.5, (6.3 / 5) ** 0.5])
    assert row.filter(like="cover").tolist() == [0.25, 0.5, 0.75, 0.75]
    assert study.outcomes().loc["kalman"].tolist() == [6, 1, 1, 1, 0, 5, 0.2, 0.4, 0.6]
    content = study.to_dict()["estimators"]["kalman"]
    assert (
        content["failures"] == {"Bad": 1}
        and sum(content["parameters"]["kappa_1"]["histogram"]["counts"]) == 5
    )
    assert list(study.histograms()[0].data[1].x) == [1.0, 1.0]


def test_exact_likelihood_meets_its_asymptotic_theory():
    study = small(dates=240, replications=60)
    summary, outcomes = study.summary(), study.outcomes().loc["kalman"]
    assert outcomes["failed"] == outcomes["not_converged"] == 0
    assert (summary["bias"].abs() < 3.5 * summary["sd"] / 60**0.5).all()
    assert (summary["cover_95"] >= stats.binom.ppf(0.001, 60, 0.95) / 60).all()
    assert (np.abs(np.log(summary["median_se"] / summary["sd"])) < 3.5 / 120**0.5).all()
    assert stats.kstest(study.fits["lm_p_value"], "uniform").pvalue > 0.001


def test_coverage_is_that_of_the_intervals_that_users_get(monkeypatch):
    fits, fit = [], _monte_carlo.fit
    monkeypatch.setattr(_monte_carlo, "fit", lambda *a, **k: fits.append(fit(*a, **k)) or fits[-1])
    truth = {"kappa_1": 0.2, "theta_1": 0.06, "sigma_1": 0.07, "lambda_1": -0.1, "h": 0.001}
    summary = small(model="cir1", params=truth, replications=20).summary().loc["kalman"]
    true, normal = pd.Series(truth), []
    for level in (25, 50, 75, 95):
        tables = [standard_errors(each).intervals(level / 100) for each in fits]
        shares = np.mean([(table["lower"] <= true) & (true <= table["upper"]) for table in tables], axis=0)
        assert summary[f"cover_{level}"].tolist() == pytest.approx(shares)
        z = [((each.params - true) / each.std_errors)["theta_1"] for each in fits]
        normal.append(np.mean(np.abs(z) <= stats.norm.ppf(0.5 + level / 200)))
    assert summary.loc["theta_1"].filter(like="cover").tolist() != pytest.approx(normal)


def test_fits_see_the_truth_only_when_asked(calls):
    small(replications=1)
    small(replications=1, start_at_truth=True)
    assert "start" not in calls[0] and calls[1]["start"] == PARAMS


def test_true_values_are_those_that_the_fit_estimates():
    two = {"kappa_2": 0.05, "theta_2": 0.01, "sigma_2": 0.01, "lambda_2": 0.0}
    methods = [{"errors": "per-maturity", "fixed": {"lambda_1": 0.0}}, {"model": "vasicek1"}]
    true = small(model="vasicek2", params=PARAMS | two, estimators=methods, replications=1).summary()["true"]
    assert true["kalman"][["kappa_1", "kappa_2", "theta_1", "h_5y"]].tolist() == pytest.approx(
        [0.05, 0.5, 0.06, 0.001]
    )
    assert "lambda_1" not in true["kalman"] and true["vasicek1 kalman"].drop("h").isna().all()


def test_failed_fits_are_counted():
    study = small(
        estimators=["kalman", {"label": "exact", "fixed": {"h": 0.0, "sigma_1": 0.0}}], replications=2
    )
    assert study.outcomes()["failed"].to_dict() == {"kalman": 0, "exact": 2}
    assert "ModelError" in str(study) and len(study.fits) == 4


def test_an_interrupted_study_resumes_and_any_workers_give_the_same_bytes(tmp_path, calls):
    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        small(folder=tmp_path / "a", replications=4, progress=interrupt)
    with (tmp_path / "a" / "journal.jsonl").open("a") as file:
        file.write('{"replication": 3, "estim')
    small(folder=tmp_path / "a")
    assert len(calls) == 6
    small(folder=tmp_path / "b", workers=2)
    assert len(calls) == 6 and len(contents(tmp_path / "a")) == 7
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_a_lost_worker_is_counted_and_tried_again(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(
            _monte_carlo, "completed", lambda *_: (Outcome(i, None, WorkerDied("gone")) for i in (0, 1))
        )
        assert small(folder=tmp_path, replications=2).outcomes()["failed"].item() == 2
    assert small(folder=tmp_path, replications=2).outcomes()["failed"].item() == 0


def test_a_dask_cluster_gives_the_same_results(tmp_path):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "local_directory": tmp_path}
    with distributed.LocalCluster(**settings, dashboard_address="127.0.0.1:0") as cluster:
        address = cluster.scheduler_address
        outcomes = run_jobs(lambda number: os.getpid() // min(number, 1), range(12), address=address)
        study = small(address=address)
    assert isinstance(outcomes[0].error, ZeroDivisionError)
    assert len({outcome.value for outcome in outcomes[1:]} - {os.getpid()}) == 2
    pd.testing.assert_frame_equal(study.estimates, small().estimates, check_exact=True)


def test_a_folder_holds_one_study(tmp_path):
    folder = tmp_path / "study"
    small(folder=folder, replications=1)
    before = contents(folder)
    with pytest.raises(InputError, match="differs in dates, seed"):
        small(folder=folder, seed=1, dates=61)
    with pytest.raises(InputError, match="differs in estimator kalman"):
        small(folder=folder, estimators=[{"errors": "per-maturity"}])
    with pytest.raises(InputError, match="holds other files"):
        small(folder=tmp_path)
    assert contents(folder) == before
    with pytest.raises(InputError, match="another study is running"):
        small(folder=folder, progress=lambda *_: small(folder=folder))
    (folder / "journal.jsonl").write_text("damage\n")
    with pytest.raises(InputError, match="line 1: is damaged"):
        small(folder=folder)
    (folder / "design.json").write_text(json.dumps({"format": "atsm-study", "version": 2}))
    with pytest.raises(InputError, match="format version 2"):
        small(folder=folder)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"replication": 5}, "Did you mean 'replications'"),
        ({"replications": 0}, "replications: Input should be greater than 0"),
        ({"model": "vasicec1"}, "Unknown model"),
        ({"params": PARAMS | {"h": 0.0}}, "needs measurement errors"),
        ({"params": [1, 2]}, "params"),
        ({"state": [0.1, 0.2]}, "shape"),
        ({"estimators": "kalman,kalman"}, "give each a label"),
        ({"estimators": ["kalmann"]}, "Unknown estimator"),
        ({"estimators": [{"draws": 5}]}, "Unknown setting"),
        ({"estimators": [{"options": {"draws": 5}}]}, "Unknown option"),
        ({"estimators": [{"fixed": {"kapa_1": 5}}]}, "Unknown parameter to fix"),
        ({"estimators": [{"estimator": "inversion", "options": {"exact": "2y"}}]}, "no 2y yield"),
        ({"estimators": [{"model": "cir1"}], "start_at_truth": True}, "another model"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_a_bad_design_is_refused_before_any_work(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        small(folder=tmp_path / "study", **change)
    assert not (tmp_path / "study").exists()


def test_the_command_reads_a_design_and_lets_options_override_it(cli, tmp_path):
    model = {"delta0": 0, "delta": [1], "kappa": [["k"]], "theta": [0.05], "sigma": [[0.02]]}
    (tmp_path / "own.yaml").write_text(yaml.safe_dump(model | {"alpha": [1], "beta": [[0]], "lambda": [0]}))
    design = tmp_path / "design.yaml"
    design.write_text(yaml.safe_dump(SMALL | {"model": "own.yaml", "params": {"k": 0.3, "h": 0.001}}))
    arguments = ["montecarlo", design, "--replications", 3, "--workers", 1, "-o", tmp_path / "study"]
    content = json.loads(cli(*arguments, "--json").out)
    assert content == json.loads((tmp_path / "study" / "summary.json").read_text()) and content["simulated"]
    assert content["estimators"]["kalman"]["parameters"]["k"]["mean"] == pytest.approx(0.3, abs=0.03)
    assert "3 simulated panels" in cli(*arguments).out
    assert cli("montecarlo").status == 2
    design.write_text("modell: cir1")
    assert "design.yaml: Unknown setting" in cli(*arguments).err


def test_a_studys_fits_skip_their_details_and_nothing_else():
    panel = simulate_panel("cir1", PARAMS | {"sigma_1": 0.1}, 60, "3m,1y,5y")
    with estimates_only():
        brief = fit(panel, "cir1", "sml", draws=64)
    whole = fit(panel, "cir1", "sml", draws=64)
    assert (brief.estimates, brief.loglik, brief.search) == (whole.estimates, whole.loglik, whole.search)
    assert not brief.details and whole.details["mc_error"] > 0
