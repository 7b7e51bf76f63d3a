"""The shortcuts of the search change its cost, and not what it finds."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml

import atsm
from atsm.estimators.maximum_likelihood import _search
from atsm.estimators.maximum_likelihood._optima import Optima, Optimum
from atsm.estimators.maximum_likelihood._restarts import roam
from atsm.estimators.maximum_likelihood._thinning import thinned
from atsm.likelihoods.base import Objective
from atsm.likelihoods.kalman.likelihood import KalmanOptions
from atsm.models.coordinates import Coordinates, for_search
from atsm.numerics.optimiser import maximise
from atsm.studies.monte_carlo.design import settle

pytestmark = pytest.mark.filterwarnings("ignore::atsm.FitWarning")

TRUTH = {
    "kappa_1": 0.1, "theta_1": 0.05, "sigma_1": 0.01, "lambda_1": -0.2,
    "kappa_2": 1.0, "sigma_2": 0.015, "lambda_2": -0.3, "h": 0.001,
}  # fmt: skip


def simulated(dates, step, seed=0, **changes):
    return atsm.simulate_panel(
        "vasicek2", TRUTH | changes, dates=dates, step=step, maturities="3m,1y,3y,10y", seed=seed
    )


class Bowl:
    """Minus the sum of `weights` times cosh x, which counts its gradients."""

    def __init__(self, *weights):
        self.weights, self.calls = np.array(weights), 0
        self.lower, self.upper = np.full(len(weights), -9.0), np.full(len(weights), 9.0)

    def value(self, point):
        return -self.weights @ np.cosh(point)

    def value_and_gradient(self, point):
        self.calls += 1
        return self.value(point), -self.weights * np.sinh(point)

    def hessian(self, point, gradient):
        return -np.diag(self.weights * np.cosh(point))


def test_a_climb_stops_on_its_way_to_a_known_peak_and_at_no_other_value():
    surfaces, start = [Bowl(1.0, 30.0) for _ in range(3)], np.array([3.0, -2.0])
    whole, joining, passing = (
        maximise(surface, start, peaks=peaks)
        for surface, peaks in zip(surfaces, ([], [-31.0], [-40.0, -31.5, -30.9]), strict=True)
    )
    assert whole.sharp and whole.value == pytest.approx(-31.0)
    assert joining.joined == -31.0 and surfaces[1].calls < surfaces[0].calls
    assert passing.joined is None and passing.value == whole.value


def test_a_peak_with_a_flat_direction_is_not_sharp():
    result = maximise(Bowl(0.0, 30.0), np.array([3.0, -2.0]))
    assert result.converged and not result.sharp


@pytest.mark.parametrize("seed", range(4))
def test_a_first_look_finds_what_the_whole_search_does(seed):
    panel = simulated(200, "monthly", seed)
    quick, whole = atsm.fit(panel, "vasicek2"), atsm.fit(panel, "vasicek2", starts=12)
    assert quick.n_starts == 3 and whole.n_starts > 12
    assert quick.loglik == pytest.approx(whole.loglik, abs=1e-4)


def test_a_needless_factor_or_a_fixed_value_gets_the_whole_search():
    one = simulated(200, "monthly", sigma_2=1e-7, lambda_2=0.0)
    larger = atsm.fit(one, "vasicek3")
    assert larger.n_starts > 4 and larger.loglik > atsm.fit(one, "vasicek2").loglik - 0.01
    assert atsm.fit(simulated(200, "monthly"), "vasicek2", fixed={"kappa_1": 0.2}).n_starts > 3


@pytest.mark.parametrize(("model", "errors"), [("vasicek2", "per-maturity"), ("cir1", "common")])
def test_a_long_panel_has_the_same_optimum_searched_thinned_or_whole(model, errors, monkeypatch):
    panel = simulated(1600, "daily")
    quick = atsm.fit(panel, model, errors=errors)
    monkeypatch.setattr(_search, "thinned", lambda *_: None)
    assert quick.loglik == pytest.approx(atsm.fit(panel, model, errors=errors).loglik, abs=1e-3)
    assert sum(optimum["starts"] for optimum in quick.optima) == quick.n_starts


def test_thinning_keeps_the_last_date_the_time_between_dates_and_every_maturity():
    panel = simulated(3500, "daily")
    fewer, options = thinned(panel, KalmanOptions())
    assert len(fewer) == 350 and fewer.dates[-1] == panel.dates[-1]
    assert options.dt == pytest.approx(14 / 365.25)
    assert thinned(panel, KalmanOptions(dt=1 / 252))[1].dt == pytest.approx(10 / 252)
    assert thinned(panel.rows(np.r_[:1000, 2000:3500]), KalmanOptions())[1].dt is None
    assert thinned(panel.rows(slice(1000)), KalmanOptions()) is None
    rare = panel.yields.copy()
    rare[30:, -1] = np.nan
    assert thinned(replace(panel, yields=rare), KalmanOptions()) is None


def bolders_cir3(seed, replication):
    designs = yaml.safe_load((Path(__file__).parents[2] / "studies/replicate/params.yaml").read_text())
    law = settle(designs["bolder"]["all"] | designs["bolder"]["3-cir"]).law()
    return law.draw(np.random.SeedSequence(seed, spawn_key=(replication, 0)))[0]


@pytest.mark.parametrize("seed", [0, 1])
def test_a_narrow_peak_is_found_beside_the_one_that_most_starts_reach(seed):
    """The value is release 671d8cc's, and the wide peak is 0.57 below it."""
    assert atsm.fit(bolders_cir3(6, 125), "cir3", seed=seed).loglik == pytest.approx(8792.63, abs=0.01)


@pytest.mark.parametrize(
    ("gain", "changes", "tries"),
    [(500, {}, 0), (5, {}, 8), (500, {"sharp": False}, 18), (500, {"sharp": False, "kinked": True}, 0)],
)
def test_a_weak_or_idle_factor_is_tried_in_other_roles_though_the_starts_agree(gain, changes, tries):
    likelihood = atsm.likelihood(bolders_cir3(6, 4), "cir3")
    optima, drawn = Optima(likelihood, for_search(likelihood.parameters)), []
    best = Optimum({}, np.zeros(0), 0.0, converged=True, outside=0.0, sharp=True)
    optima._add(replace(best, **changes))
    optima.smaller, optima.climb = -gain, drawn.append
    roam(optima, lambda *_: {}, patience=18)
    assert len(drawn) == tries


class Counted(Objective):
    calls = 0

    def value_and_gradient(self, point):
        self.calls += 1
        return super().value_and_gradient(point)


def test_pooled_means_reach_the_same_peak_in_fewer_steps():
    likelihood = atsm.likelihood(bolders_cir3(6, 4), "cir3")
    search, rng = _search.GlobalSearch(likelihood.panel, likelihood.options, 0), np.random.default_rng(0)
    starts = [search.draw(likelihood, rng, 1.0) for _ in range(6)]
    plain, pooled = (Counted(likelihood, kind(likelihood.parameters)) for kind in (Coordinates, for_search))
    tops = [
        max(maximise(surface, surface.coordinates.point(start)).value for start in starts)
        for surface in (plain, pooled)
    ]
    assert tops[1] == pytest.approx(tops[0], abs=1e-3) and pooled.calls < 0.75 * plain.calls
