"""Small fits at known parameters, and their paths as arrays."""

from dataclasses import replace
from functools import cache

import pandas as pd

import atsm
from atsm.estimators.estimate import Recorded
from tests.fits import quick

PARAMS = {"cir1": {"kappa_1": 0.5, "theta_1": 0.03, "sigma_1": 0.15, "lambda_1": -0.15}}


@cache
def given(model, h=0.001, **changes):
    """With no standard errors, which would take longer than most of the tests."""
    params = (PARAMS.get(model) or atsm.get_model(model).example()) | changes | {"h": h}
    fit = quick(atsm.simulate_panel(model, params, 36, "3m,2y,10y"), model, at=params, starts=None)
    return replace(fit, recorded=Recorded(dict.fromkeys(params), []))


def bounded(model):
    """A Gaussian fit, with a lower bound at zero added. Paths need no filter, so none has to compile."""
    fit = given(model, theta_1=0.01)
    return replace(
        fit, model=atsm.get_model(f"shadow-{model}"), estimates=(*fit.estimates, ("lower_bound", 0.0))
    )


def table(scenarios, maturities=None, **more):
    return pd.concat(scenarios.frames(maturities, **more), ignore_index=True)


def cube(scenarios, maturities=None, **more):
    """(paths, steps + 1, columns)."""
    values = table(scenarios, maturities, **more).iloc[:, 3:].to_numpy()
    return values.reshape(scenarios.paths, scenarios.steps + 1, -1)
