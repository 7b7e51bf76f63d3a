import json

import numpy as np
import pandas as pd
import pytest

import atsm
from atsm.simulation.paths import PanelLaw
from studies import recovery

CIR = {"kappa_1": 0.2, "theta_1": 0.06, "sigma_1": 0.07, "lambda_1": -0.1}


MISSED = pytest.mark.xfail(strict=True, reason="beta_21 is 3.9 errors off; see docs/evidence/accuracy.md")


@pytest.mark.parametrize(
    "name", ["vasicek1", "cir1", "vasicek2-correlated", pytest.param("a1_2", marks=MISSED)]
)
def test_a_long_panel_gives_back_its_parameters(name):
    result = recovery.recover(name)
    assert recovery.faults(result, recovery.limit(len(result.z))) == []


@pytest.mark.parametrize(
    ("errors", "covariance"),
    [
        ({"h": 2e-3}, np.diag([4, 4, 4])),
        ({"h_1y": 1e-3, "h_2y": 0.0, "h_3y": 3e-3}, np.diag([1, 0, 9])),
        ({"a0": np.log(1e-6), "a1": np.log(2), "a2": 0.0}, np.diag([2, 4, 8])),
        (
            {"h_1y": 1e-3, "h_2y": 1e-3, "h_3y": 1e-3, "h_2y_1y": 2e-3, "h_3y_1y": 0.0, "h_3y_2y": -1e-3},
            [[1, 2, 0], [2, 5, -1], [0, -1, 2]],
        ),
        ({}, np.zeros((3, 3))),
    ],
)
def test_the_parameters_choose_the_errors(errors, covariance):
    law = PanelLaw("cir1", CIR | errors, 3000, "3y,1y,2y")
    panel, states = law.draw(0)
    noise, variances = 1e3 * (panel.yields - law.affine.yields(states, [1, 2, 3])), np.diag(covariance)
    spread = np.sqrt((np.outer(variances, variances) + np.square(covariance)) / 3000)
    assert (np.abs(noise.T @ noise / 3000 - covariance) <= 4 * spread + 1e-12).all()


@pytest.mark.parametrize(
    ("step", "days"), [("monthly", {28, 29, 30, 31}), ("weekly", {7}), ("daily", {1, 3})]
)
def test_factors_move_by_the_time_between_dates(step, days):
    panel, states = PanelLaw("vasicek1", CIR, 4000, "1y", step=step).draw(0)
    assert set(np.diff(panel.dates).astype("timedelta64[D]").astype(int)) == days
    decay = np.exp(-0.2 * panel.steps())
    shocks = (states[1:, 0] - 0.06 - decay * (states[:-1, 0] - 0.06)) / np.sqrt(
        0.07**2 * (1 - decay**2) / 0.4
    )
    assert abs(shocks.var() - 1) < 4 * np.sqrt(2 / 4000)


def test_given_dates_and_first_state():
    dates = pd.to_datetime(["2020-01-03", "2020-01-20", "2021-06-01"])
    panel = atsm.simulate_panel("cir1", CIR, dates, "5y", state=0.01)
    assert panel.simulated and list(panel.dates) == list(dates)
    assert panel.yields[0] == pytest.approx(atsm.get_model("cir1").at(CIR).yields(0.01, "5y"))


@pytest.fixture
def command(cli, tmp_path):
    (tmp_path / "p.json").write_text(json.dumps(CIR))
    return lambda *more: cli("simulate", "--model", "cir1", "--at", tmp_path / "p.json", *more)


def test_the_command_writes_a_labelled_panel(command, tmp_path):
    arguments = ["--dates", 30, "--step", "weekly", "--maturities", "3m,10y", "--seed", 4]
    result = command(*arguments, "--noise", 0.001, "-o", tmp_path / "y.csv")
    assert (result.status, result.err) == (0, "") and "simulated" in result.out
    panel = atsm.read_panel(tmp_path / "y.csv")
    expected = atsm.simulate_panel("cir1", CIR | {"h": 0.001}, 30, "3m,10y", step="weekly", seed=4)
    assert panel.simulated and panel.digest == expected.digest
    assert "no errors" in command(*arguments, "-o", tmp_path / "y.csv").err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--step", "hourly"], "Unknown step"),
        (["--state", "abc"], "must be numbers"),
        (["--state", "-1"], "outside"),
        (["--dates", 10**6], "9999"),
        (["--noise", "inf"], "h must be finite"),
        (["--model", "cir2"], "p.json: cir2 needs a value for kappa_2"),
    ],
)
def test_the_command_refuses_bad_input(command, tmp_path, arguments, message):
    result = command(*arguments, "-o", tmp_path / "y.csv")
    assert result.status == 2 and message in result.err
    assert not (tmp_path / "y.csv").exists()
