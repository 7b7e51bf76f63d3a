from dataclasses import replace

import numpy as np
import pytest

import atsm
from atsm.report import figures, plot
from tests.fits import TRUTH, fitted, panel


def trace(figure, name, index=0):
    return [x for x in figure.data if x.name == name][index]


def test_figures_show_the_fit_in_percent_and_basis_points():
    fit = fitted("cir1")
    drawn = figures(fit)
    shown = [
        (trace(drawn["yields"], "observed").y, 100 * fit.panel.yields[:, 0]),
        (trace(drawn["yields"], "fitted", -1).y, 100 * fit.fitted["5y"]),
        (trace(drawn["curves"], "2000-01-31", 1).y, 100 * fit.panel.yields[0]),
        (trace(drawn["curves"], "2000-01-31").y[-1], 100 * fit.fitted["5y"].iloc[0]),
        (trace(drawn["factors"], "smoothed").y, 100 * fit.states["x_1"]),
        (trace(drawn["term-premium"], "premium").y, 100 * fit.term_premium()["premium"]["5y"]),
        (trace(drawn["forecast"], "90% band", 1).y, 100 * fit.forecast(12)["upper"]["3m"]),
    ]
    for values, expected in shown:
        np.testing.assert_allclose(values, expected, atol=5.1e-4)
    np.testing.assert_allclose(drawn["error-map"].data[0].z, 1e4 * fit.residuals.T, atol=0.51)
    np.testing.assert_allclose(trace(drawn["errors"], "mean").y, 1e4 * fit.residuals.mean(), atol=0.051)
    assert all("simulated data" in figure.layout.title.text for figure in drawn.values())


def test_real_data_is_not_labelled_simulated():
    fit = replace(fitted(), panel=replace(fitted().panel, simulated=False))
    assert "simulated" not in fit.plot().layout.title.text


def test_a_long_panel_is_thinned_and_says_so():
    data = panel(dates=4001)
    figure = plot(atsm.fit(data, "vasicek1", at=TRUTH["vasicek1"] | {"h": 0.001}), "yields", maturities="1y")
    assert "one date in 3" in figure.layout.title.text
    assert (len(figure.data[0].x), figure.data[0].x[-1]) == (1334, str(data.dates[-1].date()))


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("factor", {}, "Did you mean 'factors'"),
        ("forecast", {"horizons": 3}, "Did you mean 'horizon'"),
        ("yields", {"maturities": "30y"}, "no 30y yield"),
    ],
)
def test_refusals(kind, options, message):
    with pytest.raises(atsm.InputError, match=message):
        plot(fitted(), kind, **options)


def test_the_band_of_autocorrelations_allows_for_a_short_series():
    data = panel()
    yields = data.yields.copy()
    yields[:100, -1] = np.nan
    fit = atsm.fit(replace(data, yields=yields), "vasicek1", at=TRUTH["vasicek1"] | {"h": 0.001})
    assert set(trace(plot(fit, "innovations"), "95% if independent", 1).y) == {0.196}
