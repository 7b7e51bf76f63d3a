import json

import pytest

import atsm
from tests.plain import simulated_panel

TRUTH = {"kappa_1": 0.3, "theta_1": 0.05, "sigma_1": 0.08, "lambda_1": -0.1}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulated_panel(atsm.get_model("cir1").at(TRUTH), dates=80).save("panel.csv")
    (tmp_path / "at.json").write_text(json.dumps(TRUTH | {"h": 1e-3}))
    (tmp_path / "bad.json").write_text(json.dumps(TRUTH | {"h": 1e-3, "sigma_1": -1}))
    return tmp_path


def test_fit_prints_one_object_and_saves(cli):
    result = cli(
        "fit", "panel.csv", "--model", "cir1", "--json", "-o", "fit.json", "--end", "2005", "--fix", "h=0.001"
    )
    printed, saved = json.loads(result.out), atsm.load_fit("fit.json")
    assert (result.status, printed["converged"], printed["simulated"], printed["n_dates"]) == (
        0,
        True,
        True,
        72,
    )
    assert (printed["loglik"], printed["params"]) == (saved.loglik, saved.params.to_dict())
    assert printed["std_errors"]["h"] is None and printed["lm_test"]["df"] == 9


def test_at_evaluates(cli):
    printed = json.loads(cli("fit", "panel.csv", "--model", "cir1", "--at", "at.json", "--json").out)
    assert printed["loglik"] == atsm.likelihood(atsm.read_panel("panel.csv"), "cir1").value(
        TRUTH | {"h": 1e-3}
    )


def test_the_summary_names_simulated_data(cli):
    out = cli("fit", "panel.csv", "--model", "cir1").out
    assert "kappa_1" in out and "simulated" in out.lower()


def test_yields(cli):
    arguments = ("yields", "--model", "cir1", "--at", "at.json", "--state", "0.03", "--maturities", "10y,3m")
    expected = atsm.get_model("cir1").at(TRUTH).yields(0.03, [10, 0.25])
    assert json.loads(cli(*arguments, "--json").out)["yields"] == {"10y": expected[0], "3m": expected[1]}
    assert f"{100 * expected[0]:.5f}" in cli(*arguments).out


def test_a_file_that_fixes_every_number_needs_no_parameters(cli, folder):
    (folder / "flat.yaml").write_text("delta0: 0.02\ndelta: [0]\nkappa: [[1]]\nsigma: [[1]]\n")
    out = cli("yields", "--model", "flat.yaml", "--state", "-1", "--maturities", "5y", "--json").out
    assert json.loads(out)["yields"]["5y"] == pytest.approx(0.02, abs=1e-15)


def test_a_model_file_is_not_overwritten(cli, folder):
    (folder / "own.yaml").write_text(text := "delta0: r\ndelta: [1]\nkappa: [[1]]\nsigma: [[0.01]]\n")
    assert "is an input" in cli("fit", "panel.csv", "--model", "own.yaml", "-o", "own.yaml").err
    assert (folder / "own.yaml").read_text() == text


def test_the_errors_of_a_saved_fit_do_not_stop_pricing_or_simulation(cli, folder):
    (folder / "ar1.json").write_text(json.dumps({"params": TRUTH | {"h_9y": 0.002, "rho_9y": 0.8}}))
    given = ("--model", "cir1", "--at", "ar1.json", "--maturities", "1y")
    priced = json.loads(cli("yields", *given, "--state", "0.03", "--json").out)["yields"]["1y"]
    assert priced == atsm.get_model("cir1").at(TRUTH).yields(0.03, [1])[0]
    assert "h_9y is not a parameter" in cli("simulate", *given, "-o", "s.csv").err
    assert cli("simulate", *given, "--noise", "0.001", "-o", "s.csv").status == 0
    expected = atsm.simulate_panel("cir1", TRUTH | {"h": 0.001}, maturities="1y")
    assert atsm.read_panel("s.csv").digest == expected.digest


def test_models(cli):
    assert all(model.name in cli("models").out for model in atsm.models.built_in_models()[::6])
    assert "theta_2 0%" in " ".join(cli("models", "vasicek2").out.split())


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit absent.csv --model cir1 -o out.json", "absent.csv"),
        ("fit panel.csv --model cri1 -o out.json", "Did you mean 'cir1'"),
        ("fit panel.csv --model cir1 --at bad.json -o out.json", "bad.json: sigma_1 must be at least 0"),
        ("fit panel.csv --model cir1 --maturities 9y -o out.json", "9y"),
        ("fit panel.csv --model cir1 --exact 1y -o out.json", "kalman estimator, 'exact'"),
        ("fit panel.csv --model cir1 --option seed=1 -o out.json", "seed"),
        ("fit panel.csv --model cir1 -o nowhere/out.json", "folder nowhere does not exist"),
        ("fit panel.csv --model cir1 -o panel.csv", "is an input"),
        ("fit panel.csv --model cir1 --at at.json -o at.json", "is an input"),
        ("yields --model cir1 --state 0.03 --maturities 1y", "needs a value for kappa_1"),
        ("yields --model cir1 --at at.json --state 0.03,0 --maturities 1y", "2 values"),
        ("yields --model cir1 --at at.json --state -0.03 --maturities 1y", "outside the domain"),
    ],
)
def test_bad_input_is_one_message_and_touches_nothing(cli, folder, command, message):
    (folder / "out.json").write_text("kept")
    result = cli(*command.split())
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err
    assert (folder / "out.json").read_text() == "kept"
