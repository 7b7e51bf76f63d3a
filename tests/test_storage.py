import json
import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import atsm
from atsm.report.forecast_file import read_forecasts
from atsm.simulation import Scenarios

# Simulated data, saved by each version's first release. Never rewrite these: add files instead.
STORED = Path(__file__).parent / "stored"
VERSION_1 = STORED / "fit-v1.json"
VASICEK = {"kappa_1": 0.5, "theta_1": 0.05, "sigma_1": 0.02, "lambda_1": -0.3, "h": 0.001}


def test_version_1_opens_whole():
    content, fit = json.loads(VERSION_1.read_text()), atsm.load_fit(VERSION_1)
    assert fit.params.to_dict() == content["params"] and fit.warnings == content["warnings"]
    assert fit.std_errors.dropna().to_dict() == {
        k: v for k, v in content["std_errors"].items() if v is not None
    }
    assert fit.panel.simulated and np.isnan(fit.panel.yields).any()
    assert fit.likelihood.value(fit.params) == pytest.approx(content["loglik"], rel=1e-10)
    assert "simulated" in str(fit.summary()).lower()


@pytest.mark.filterwarnings("ignore::atsm.FitWarning")
def test_version_2_opens_whole():
    applied, acm = (atsm.load_fit(STORED / f"fit-v2-{kind}.json") for kind in ("applied", "acm"))
    assert (len(applied.panel), len(applied.source.panel), len(applied.surveys.series)) == (12, 30, 3)
    assert applied.likelihood.value(applied.params) == pytest.approx(applied.loglik, rel=1e-10)
    np.testing.assert_allclose(atsm.fit(acm.panel, "acm1").states, acm.states, atol=1e-10)


@pytest.mark.filterwarnings("ignore::atsm.FitWarning")
@pytest.mark.parametrize("stored", sorted(STORED.glob("fit-*.json")), ids=lambda path: path.stem)
def test_saving_again_changes_nothing(tmp_path, stored):
    pickle.loads(pickle.dumps(atsm.load_fit(stored))).save(tmp_path / "again.json")
    again, original = (
        json.loads(path.read_text()) | {"written_by": ""} for path in (tmp_path / "again.json", stored)
    )
    assert again == original


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:200], "not valid JSON"),
        (lambda text: "[]", "not a fit saved by atsm"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "version 99.*upgrade atsm"),
        (lambda text: text.replace('"version": 1', '"version": "1"'), "no valid format version"),
        (lambda text: text.replace('"loglik": ', '"lost": ', 1), "damaged at loglik"),
        (lambda text: text.replace('"cir1"', '"cir2"'), "does not have the saved parameters"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, change, message):
    (tmp_path / "fit.json").write_text(change(VERSION_1.read_text()))
    with pytest.raises(atsm.InputError, match=f"fit.json: .*{message}"):
        atsm.load_fit(tmp_path / "fit.json")


@pytest.mark.parametrize("name", ["panel-v1.csv", "panel-v1.parquet"])
def test_a_version_1_panel_opens_whole(name):
    panel, drawn = (
        atsm.read_panel(STORED / name),
        atsm.simulate_panel("vasicek1", VASICEK, 6, [0.3, 1, 5], seed=1),
    )
    expected = drawn.yields.copy()
    expected[2] = expected[4, 0] = np.nan
    assert (panel.name, panel.simulated, panel.maturities.tolist()) == (drawn.name, True, [0.3, 1, 5])
    assert panel.dates.equals(drawn.dates)
    np.testing.assert_allclose(panel.yields, expected, rtol=1e-12)


def test_version_1_forecasts_open_whole():
    table, yields = (
        read_forecasts(STORED / "forecasts-v1.csv"),
        atsm.read_panel(STORED / "panel-v1.csv").yields,
    )
    assert list(table["target"].dt.month) == [5, 5, 5, 6, 6, 6]
    np.testing.assert_allclose(
        table[["forecast", "actual"]].T, [yields[3:5].ravel(), yields[4:].ravel()], rtol=1e-12
    )


def test_scenarios_are_written_as_in_version_1(tmp_path):
    old, new = STORED / "scenarios-v1.parquet", tmp_path / "new.parquet"
    Scenarios(atsm.load_fit(VERSION_1), 3, 2, seed=1).save(new, "1y,10y")
    before, now = (json.loads(pq.read_schema(path).metadata[b"atsm"]) for path in (old, new))
    assert now == before | {"warnings": []}
    pd.testing.assert_frame_equal(pd.read_parquet(new), pd.read_parquet(old), rtol=1e-9, atol=0)


def test_scenarios_with_the_newer_options_are_written_as_in_version_2(tmp_path):
    old, new = STORED / "scenarios-v2.parquet", tmp_path / "new.parquet"
    options = {"match_curve": {"1y": 0.05, "5y": 0.055}, "antithetic": True}
    Scenarios(atsm.load_fit(VERSION_1), 4, 3, seed=1, **options).save(new, "1y,10y", deflators=True)
    before, now = (
        json.loads(pq.read_schema(path).metadata[b"atsm"], parse_float=lambda text: round(float(text), 8))
        for path in (old, new)
    )
    assert now == before and now["version"] == 2
    pd.testing.assert_frame_equal(pd.read_parquet(new), pd.read_parquet(old), rtol=1e-9, atol=0)


def test_a_version_1_study_resumes(tmp_path):
    folder = shutil.copytree(STORED / "study-v1", tmp_path / "study")
    design = {"dates": 60, "maturities": "3m,1y,5y", "starts": 0, "replications": 3, "workers": 1}
    counts = []
    with pytest.warns(UserWarning, match="began under atsm 0.1.0"):
        study = atsm.monte_carlo(
            "vasicek1", VASICEK, folder=folder, progress=lambda *n: counts.append(n), **design
        )
    assert json.loads((folder / "design.json").read_text())["design"]["atsm"] == "0.1.0"
    stored = map(json.loads, (STORED / "study-v1" / "journal.jsonl").read_text().splitlines())
    assert counts == [(3, 3)]
    assert list(study.estimates["estimate"][:10]) == [row[2] for fit in stored for row in fit["parameters"]]


def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(atsm.InputError, match="device or a pipe"):
        atsm.load_fit(VERSION_1).save(tmp_path / "pipe")
    assert (tmp_path / "pipe").is_fifo()


def test_a_read_only_folder_is_named(tmp_path, monkeypatch):
    fit = atsm.load_fit(VERSION_1)
    # Permissions do not bind root, who may be running the tests.
    monkeypatch.setattr(os, "access", lambda path, mode: path != tmp_path)
    with pytest.raises(atsm.InputError, match=r"fit\.json: the folder .* is read-only"):
        fit.save(tmp_path / "fit.json")
