"""The ascent of `sml`: its metric against a closed form, and its way along a ridge that bends."""

import pytest

import atsm
from atsm.likelihoods.base import Objective
from atsm.likelihoods.sml._ascent import ascend, information
from atsm.models.coordinates import Coordinates
from benchmarks.sml import PARAMS

pytestmark = pytest.mark.xdist_group("sml")


def test_the_information_on_the_errors_is_that_of_a_normal_variance():
    """Each yield beyond the two that fix the factors gives a half to the log variance, and those two less."""
    panel = atsm.simulate_panel("cir2", PARAMS, dates=80, step="weekly", seed=1)
    likelihood = atsm.likelihood(panel, "cir2")
    coordinates = Coordinates(likelihood.parameters)
    found = information(Objective(likelihood, coordinates), coordinates.point(PARAMS))[-1, -1]
    assert (panel.yields.size - 2 * 80) / 2 < found < panel.yields.size / 2


def test_the_ascent_reaches_the_top_of_the_kalman_likelihood():
    panel = atsm.simulate_panel("cir2", PARAMS, dates=300, step="weekly", seed=1)
    top = atsm.fit(panel, "cir2", start=PARAMS, starts=0)
    coordinates = Coordinates(top.likelihood.parameters)
    objective, start = Objective(top.likelihood, coordinates), coordinates.point(PARAMS)
    found = ascend(objective, start, information(objective, start), 1e-4)
    assert found.value == pytest.approx(top.loglik, abs=0.01)
