"""The collapse of wide panels, against the one that works pattern by pattern."""

import dataclasses

import numpy as np
import pytest

import atsm
from atsm.likelihoods.kalman import filter as kalman_filter
from atsm.likelihoods.kalman._collapse_wide import _Regressions
from tests.plain import generic_point


@pytest.mark.parametrize(
    ("name", "case", "by_products"),
    [
        ("cir3", "ragged", True),
        ("vasicek3", "equal factors", True),
        ("vasicek1", "an exact yield", False),
        ("vasicek3", "a date with two yields", False),
    ],
)
def test_it_gives_the_same_likelihood_gradient_and_factors(name, case, by_products, monkeypatch):
    model, rng = atsm.get_model(name), np.random.default_rng(0)
    params = generic_point(model)
    panel = atsm.simulate_panel(
        model, params | {"h": 1e-3}, dates=80, maturities=np.arange(1, 61) / 4, seed=0
    )
    yields = np.where(rng.random(panel.yields.shape) < 0.1, np.nan, panel.yields)
    yields[:30, 35:] = yields[50] = np.nan
    if case == "a date with two yields":
        yields[60, 2:] = np.nan
    if case == "equal factors":
        params["kappa_2"] = params["kappa_1"]
    panel = dataclasses.replace(panel, yields=yields)
    wide = atsm.likelihood(panel, model, errors="per-maturity")
    monkeypatch.setattr(kalman_filter, "suits", lambda _: False)
    plain = atsm.likelihood(panel, model, errors="per-maturity")
    params |= wide.errors.matching(rng.uniform(5e-4, 2e-3, 60))
    if case == "an exact yield":
        params["h_1y"] = 0.0
    system = wide.system(wide.vector(params))
    assert isinstance(wide.filter.run(system)[0][3], _Regressions) == by_products
    np.testing.assert_allclose(wide.contributions(system), plain.contributions(system), rtol=1e-9, atol=1e-9)
    pairs = [(x.differentiate(system)[1][:4], x.factors(system)) for x in (wide, plain)]
    for ours, theirs in zip(*([*gradient, *factors] for gradient, factors in pairs), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-8 * np.abs(theirs).max())
