"""Absurd sizes are refused in one line, by a process that has little time and memory to spend."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import atsm
from atsm.support import limits as _limits
from atsm.support.files import read_stored
from atsm.support.yaml import read_yaml

pytest.importorskip("resource")

PARAMS = {"kappa_1": 0.2, "theta_1": 0.05, "sigma_1": 0.07, "lambda_1": -0.1, "h": 0.001}
HUGE = 10**12
BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}x]\n" for i in range(12))
YAML = {
    "deep": ("delta: " + "[" * 5000 + "]" * 5000, "30 levels"),
    "chain": ("a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(99)), "30 levels"),
    "loop": ("delta: &a [*a]", "30 levels"),
    "bomb": (BOMB, "250,000 characters"),
    "long": ("#" * 250_001, "250,000 bytes"),
}
STUDY = "montecarlo --model cir1 --at p.json"
COMMANDS = {
    **{f"fit y.csv --model {name}": "10 factors" for name in ("vasicek50", "cir999", "cir11", "wide.yaml")},
    **{f"fit y.csv --model {name}.yaml": message for name, (_, message) in YAML.items()},
    **{f"montecarlo {name}.yaml": message for name, (_, message) in YAML.items()},
    f"backtest y.csv --model cir1 --starts {HUGE}": "10,000 starts",
    f"backtest y.csv --model ar1 --horizons {HUGE}": "20,000 steps",
    f"backtest y.csv --model ar1 --horizons 1 --workers {HUGE}": "512 workers",
    f"{STUDY} --replications {HUGE} --workers 1": "100,000 replications",
    f"{STUDY} --starts {HUGE}": "10,000 starts",
    f"{STUDY} --workers {HUGE}": "512 workers",
    f"simulate --model cir1 --at p.json --dates {HUGE} -o out.csv": "1,000,000 simulated dates",
    f"scenarios fit.json --paths {HUGE} -o out.parquet": "10,000,000 paths",
    f"scenarios fit.json --steps {HUGE} -o out.parquet": "20,000 steps",
    "scenarios fit.json --paths 10000000 --steps 1000 -o out.parquet": "2,000,000,000 paths times steps",
    "report deep.json": "30 levels",
    "report nested.json": "30 levels",
    "report lists.json": "2,000,000 lists",
    "report huge.json": "500,000,000 bytes",
    "fit y.csv --model cir1 --at deep.json": "30 levels",
    "ingest described.csv": "250,000 bytes",
    "fit y.csv --model cir1 --starts 10001": "10,000 starts",
}
CALLS = {
    f"atsm.simulate_paths(fit.affine, [1], {HUGE})": "10,000,000 paths",
    "atsm.simulate_paths(fit.affine, range(1000), 10**6)": "500,000,000 simulated values",
    f"fit.forecast({HUGE})": "20,000 steps",
    f"bootstrap(fit, {HUGE})": "100,000 replications",
    **{f"load_config(Workspace(Path('{name}')))": message for name, (_, message) in YAML.items()},
}
CAPPED = """
import contextlib, io, json, resource, sys
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
resource.setrlimit(resource.RLIMIT_FSIZE, (2**26, 2**26))
from pathlib import Path
import atsm
from atsm.cli.app import build, run
from atsm.flows.config import load_config
from atsm.flows.workspace import Workspace
from atsm.inference import bootstrap

commands, calls = json.load(sys.stdin)
fit = atsm.load_fit("fit.json")
for call in calls:
    try:
        eval(call)
    except atsm.InputError as error:
        print(json.dumps([call, 2, f"{error}\\n"]), flush=True)
for command in commands:
    try:
        with contextlib.redirect_stderr(io.StringIO()) as err:
            run(build(), command.split())
    except SystemExit as stop:
        print(json.dumps([command, stop.code, err.getvalue()]), flush=True)
"""


@pytest.fixture(scope="module")
def fit():
    return atsm.fit(atsm.simulate_panel("cir1", PARAMS, 60), "cir1", at=PARAMS)


@pytest.fixture(scope="module")
def refusals(fit, tmp_path_factory):
    home = tmp_path_factory.mktemp("limits")
    fit.save(home / "fit.json")
    for name in ("y.csv", "described.csv"):
        fit.panel.save(home / name)
    files = {
        "p.json": json.dumps(PARAMS),
        "deep.json": "[" * 100_000 + "]" * 100_000,
        "nested.json": '{"a":' * 500 + "1" + "}" * 500,
        "lists.json": "[" + "[]," * 2_000_000 + "[]]",
        "described.csv.meta.json": " " * 250_001,
        "wide.yaml": "".join(f"{key}: {[1] * 5000}\n" for key in ("delta", "kappa", "sigma")),
    }
    for name, (text, _) in YAML.items():
        (home / name).mkdir()
        files |= {f"{name}.yaml": text, f"{name}/params.yaml": text}
    for name, text in files.items():
        (home / name).write_text(text)
    with (home / "huge.json").open("wb") as file:
        file.truncate(500_000_001)
    cases = json.dumps([list(COMMANDS), list(CALLS)])
    done = subprocess.run(
        [sys.executable, "-c", CAPPED], input=cases, capture_output=True, text=True, cwd=home
    )
    answers = {case: answer for case, *answer in map(json.loads, done.stdout.splitlines())}
    return answers, done.stderr


@pytest.mark.parametrize(("case", "limit"), (COMMANDS | CALLS).items())
def test_refused_in_one_line(refusals, case, limit):
    answers, crash = refusals
    assert case in answers, crash
    status, message = answers[case]
    assert (status, message.count("\n")) == (2, 1) and f"limit of {limit}" in message


def test_what_is_within_the_limits_is_accepted(tmp_path):
    assert atsm.get_model("vasicek8").n_factors == 8
    (path := tmp_path / "aliases.yaml").write_text("a: &a [1, [2]]\nb: [*a, *a]\nc: " + "[" * 29 + "]" * 29)
    assert read_yaml(path)["b"] == [[1, [2]], [1, [2]]]


def test_a_saved_fit_of_sixty_years_at_360_maturities_opens(fit, tmp_path):
    fit.save(path := tmp_path / "fit.json")
    content, maturities = json.loads(path.read_text()), np.arange(1, 361) / 12
    dates = pd.bdate_range("1961-01-02", periods=15_000).strftime("%Y-%m-%d").tolist()
    content["panel"] |= {"dates": dates, "maturities": maturities.tolist(), "yields": "YIELDS"}
    curve = json.dumps(fit.affine.yields([0.05], maturities).tolist())
    path.write_text(json.dumps(content).replace('"YIELDS"', f"[{', '.join([curve] * len(dates))}]"))
    assert path.stat().st_size > 100e6
    assert np.shape(read_stored(path, "fit", content["version"])["panel"]["yields"]) == (15_000, 360)


def test_the_manual_states_every_limit():
    page = (Path(__file__).parents[1] / "docs/reference/limits.md").read_text(encoding="utf-8")
    limits = [value for value in vars(_limits).values() if isinstance(value, _limits.Limit)]
    assert limits and [limit for limit in limits if f"| {limit.most:,} |" not in page] == []
