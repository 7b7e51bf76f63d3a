"""Each public function explains its arguments and its result, and has an example that runs."""

import doctest
import inspect
import re
import shutil
from functools import cached_property
from importlib import import_module
from typing import get_args

import numpy as np
import pandas as pd
import pytest

import atsm
from atsm.flows.schema import arguments
from tests.interface import PACKAGES

TRUTH = {
    "kappa_1": 0.15, "theta_1": 0.04, "sigma_1": 0.008, "lambda_1": -0.2,
    "kappa_2": 1.0, "sigma_2": 0.01, "lambda_2": -0.2, "h": 0.0005,
}  # fmt: skip
DESIGN = """\
model: vasicek1
params: {kappa_1: 0.2, theta_1: 0.05, sigma_1: 0.01, lambda_1: -0.3, h: 0.001}
replications: 3
starts: 0
"""


def public():
    """Each function, class, method and property, under the first name by which it is offered."""
    found = {}
    for package in (import_module(f"atsm{name}") for name in PACKAGES):
        for name in package.__all__:
            if callable(thing := getattr(package, name)):
                found.setdefault(thing, f"{package.__name__}.{name}")
            own = [base for base in getattr(thing, "__mro__", ()) if base.__module__.startswith("atsm")]
            for key in sorted({key for base in own for key in vars(base) if not key.startswith("_")}):
                member = getattr(thing, key)
                if isinstance(member, property | cached_property) or inspect.isroutine(member):
                    found.setdefault(getattr(member, "__func__", member), f"{found[thing]}.{key}")
    return {name: thing for thing, name in found.items()}


def taken(function):
    """The names of its arguments. Typed keywords may be explained one by one, or together."""
    for name, parameter in inspect.signature(function).parameters.items():
        if "Unpack" in str(parameter.annotation) and name not in arguments(function):
            (keywords,) = get_args(eval(parameter.annotation, inspect.unwrap(function).__globals__))
            yield from keywords.__annotations__
        elif name not in ("self", "cls"):
            yield name


def lacks(thing):
    if not (text := inspect.getdoc(thing)):
        return ["a docstring"]
    if not inspect.isfunction(thing):
        return []
    names, explained = set(taken(thing)), arguments(thing).keys()
    has_result = str(inspect.signature(thing).return_annotation) not in ("None", "NoReturn")
    return [
        *(f"the argument {name}" for name in sorted(names - explained)),
        *(f"an argument for {name}" for name in sorted(explained - names)),
        *["its result"] * (has_result and not re.search(r"\AReturn |^Returns:$", text, re.MULTILINE)),
        *["an example"] * ("Example:\n    >>> " not in text),
    ]


PUBLIC = public()
EXAMPLES = {name: thing.__doc__ for name, thing in PUBLIC.items() if ">>>" in (thing.__doc__ or "")}


def test_everything_public_is_explained():
    assert {"atsm.fit", "atsm.Fit.apply", "atsm.Fit.aic", "atsm.YieldPanel.from_frame"} <= PUBLIC.keys()
    assert {name: lacks(thing) for name, thing in PUBLIC.items() if lacks(thing)} == {}


def test_what_a_docstring_lacks_is_found():
    def vague(level, lags) -> float:
        """A band.

        Args:
            level, width: Of the band.
        """

    assert lacks(vague) == ["the argument lags", "an argument for width", "its result", "an example"]


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    """The names and the files that the manual says the examples take for granted."""
    folder = tmp_path_factory.mktemp("examples")
    panel = atsm.simulate_panel("vasicek2", TRUTH, dates=120, seed=1)
    panel.save(folder / "yields.csv")
    forecasts = (100 * panel.to_frame()["1y"].iloc[::3]).map("{:.2f}%".format).rename("value")
    forecasts.to_frame().assign(maturity="3m", horizon="6m").to_csv(folder / "surveys.csv")
    (folder / "design.yaml").write_text(DESIGN)
    study = atsm.monte_carlo(**atsm.simulation.read_design(folder / "design.yaml"), workers=1)
    names = {"atsm": atsm, "np": np, "pd": pd, "panel": panel, "fit": atsm.fit(panel, "vasicek2")}
    return folder, names | {"study": study, "__name__": "example"}


class OnlyStatedOutput(doctest.OutputChecker):
    def check_output(self, want, got, optionflags):
        return not want or super().check_output(want, got, optionflags)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_runs(name, given, tmp_path, monkeypatch):
    folder, names = given
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "here"))
    monkeypatch.setattr("plotly.io.show", lambda *arguments, **options: None)  # it would open a browser
    test = doctest.DocTestParser().get_doctest(EXAMPLES[name], dict(names), name, None, 0)
    report = []
    outcome = doctest.DocTestRunner(OnlyStatedOutput(), verbose=False).run(test, out=report.append)
    assert not outcome.failed, "".join(report)
    # Only a download needs the network.
    assert ("+SKIP" in EXAMPLES[name]) == (name == "atsm.ingest.download")
