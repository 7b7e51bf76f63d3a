"""Scores, information and the LM statistic against Duan and Simonato's formulas, written out in full."""

import dataclasses
import tracemalloc

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import chi2

import atsm
from atsm.inference import innovations, lm_test, standard_errors
from atsm.inference.neighbourhood import neighbourhood
from atsm.likelihoods.kalman import _information
from tests.fits import fitted, panel
from tests.plain import generic_point, simulated_panel


def moments(fit, params, departure=0.0):
    """The textbook filter's innovation and its variance on each date."""
    data = fit.panel
    affine = fit.model.build({p.name: params[p.name] for p in fit.model.parameters})
    pricing = np.column_stack(affine.loadings(data.maturities)) + departure
    noise, (x, P), results = fit.likelihood.errors.covariance(params), affine.stationary(), []
    for y, step in zip(data.yields, [None, *affine.transitions(data.steps())], strict=True):
        if step:
            x, P = step.mean(x), step.slope @ P @ step.slope.T + step.variance(np.maximum(x, 0))
        seen = ~np.isnan(y)
        Z = pricing[seen, 1:]
        v, F = y[seen] - pricing[seen, 0] - Z @ x, Z @ P @ Z.T + noise[np.ix_(seen, seen)]
        gain = np.linalg.solve(F, Z @ P).T
        x, P = x + gain @ v, P - gain @ Z @ P
        results.append((v, F))
    return results


def plain_terms(fit, moves, step=1e-5):
    """Each date's scores and information, by equations 12 and 13. `moves[i](step)` is `moments` there."""
    centre, sides = moments(fit, fit.params), [(move(step), move(-step)) for move in moves]
    scores, information = [], []
    for t, (v, F) in enumerate(centre):
        d_mean = np.array([(b[t][0] - a[t][0]) / (2 * step) for a, b in sides])
        d_cov = np.array([(a[t][1] - b[t][1]).ravel() / (2 * step) for a, b in sides])
        W = np.linalg.inv(F)
        information.append(d_mean @ W @ d_mean.T + 0.5 * d_cov @ np.kron(W, W) @ d_cov.T)
        scores.append(d_mean @ W @ v + 0.5 * d_cov @ (np.outer(W @ v, W @ v) - W).ravel())
    return np.array(scores), np.array(information)


def along_coordinates(fit):
    unit = np.eye(len(neighbourhood(fit).point))
    return [
        lambda step, k=k: moments(
            fit, neighbourhood(fit).coordinates.params(neighbourhood(fit).point + step * unit[k])
        )
        for k in neighbourhood(fit).free
    ]


def along_parameters(fit):
    params = fit.params.to_dict()
    return [lambda step, k=k: moments(fit, params | {k: params[k] * (1 + step)}) for k in params]


def awkward_fit(name, errors):
    model = atsm.get_model(name)
    params = generic_point(model)
    data = simulated_panel(model.at(params), dates=25, gaps=0.15)
    noise = atsm.likelihood(data, model, errors=errors).errors.matching(np.linspace(5e-4, 2e-3, 6))
    noise = {key: value or 2e-4 for key, value in noise.items()}
    if errors == "per-maturity":
        noise["h_1y"] = 0.0
    return atsm.fit(data, model, errors=errors, at=params | noise)


@pytest.mark.parametrize(
    ("name", "errors"),
    [
        ("vasicek1", "full"),
        ("cir2", "per-maturity"),
        ("vasicek2-correlated", "log-quadratic"),
        ("cir3", "common"),
    ],
)
def test_terms_match_the_formulas_with_gaps_and_an_exact_yield(name, errors, monkeypatch):
    monkeypatch.setattr(_information, "_CHUNK", 300)
    fit = awkward_fit(name, errors)
    scores, information = plain_terms(fit, along_coordinates(fit))
    scale, around = np.sqrt(np.diag(information.sum(axis=0))), neighbourhood(fit)
    np.testing.assert_allclose(around.scores / scale, scores / scale, atol=1e-4)
    both = np.outer(scale, scale)
    np.testing.assert_allclose(around.information / both, information.sum(axis=0) / both, atol=1e-5)


def test_sandwich_is_equation_11_in_the_parameters_themselves():
    fit = fitted("cir1", "per-maturity")
    scores, information = plain_terms(fit, along_parameters(fit))
    bread = np.linalg.inv(information.sum(axis=0))
    covariance = bread @ scores.T @ scores @ bread * np.outer(fit.params, fit.params)
    scale = np.outer(fit.std_errors, fit.std_errors)
    np.testing.assert_allclose(standard_errors(fit).covariance / scale, covariance / scale, atol=1e-5)


@pytest.mark.parametrize("model", ["vasicek1", "cir1"])
def test_lm_statistic_is_equation_15(model):
    fit = fitted(model)
    unit = np.eye(8).reshape(8, 4, 2)
    # All but the first two intercepts and the first loading.
    freed = [lambda step, k=k: moments(fit, fit.params, 0.1 * step * unit[k]) for k in range(3, 8)]
    scores, information = plain_terms(fit, freed + along_parameters(fit))
    bread = np.linalg.inv(information.sum(axis=0))
    covariance, pulled = bread @ scores.T @ scores @ bread, bread[:5] @ scores.sum(axis=0)
    robust, classical = (pulled @ np.linalg.solve(x[:5, :5], pulled) for x in (covariance, bread))
    expected = {"robust": robust, "classical": classical, "statistic": min(robust, classical), "df": 5}
    expected["p_value"] = chi2.sf(expected["statistic"], 5)
    expected |= {f"{name}_p_value": chi2.sf(expected[name], 5) for name in ("robust", "classical")}
    assert lm_test(fit) == pytest.approx(expected, rel=1e-3)


def test_innovations_are_the_textbook_filters():
    fit = awkward_fit("cir2", "per-maturity")
    parts = moments(fit, fit.params)
    expected = np.concatenate([v for v, _ in parts]) / np.sqrt(
        np.diag(block_diag(*(F for _, F in parts if F.size)))
    )
    values = innovations(fit).to_numpy()
    np.testing.assert_allclose(values[~np.isnan(fit.panel.yields)], expected, atol=1e-7)


def test_single_precision_for_long_panels_moves_little(monkeypatch):
    fit = fitted("cir1")
    expected, test = fit.std_errors, lm_test(fit)
    monkeypatch.setattr(_information, "_DOUBLE_PRECISION_UP_TO", 0)
    again = atsm.fit(fit.panel, "cir1", at=fit.params)
    np.testing.assert_allclose(again.std_errors, expected, rtol=1e-5)
    assert lm_test(again)["statistic"] == pytest.approx(test["statistic"], rel=1e-3)


def test_memory_does_not_grow_with_maturities_squared_for_each_date():
    data = panel(dates=2000, maturities=list(range(1, 31)))
    fit = atsm.fit(data, "vasicek1", at=fitted().params)
    tracemalloc.start()
    test, peak = lm_test(fit), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert test["df"] == 57
    assert peak < 0.05 * (2000 * 30**2 * 65 * 8)


def test_a_wide_panel_is_tested_on_the_maturities_that_it_names():
    data = panel(dates=120, maturities=np.arange(1, 61) / 6)
    yields = data.yields.copy()
    yields[:100, -5:] = yields[:40, -20:] = np.nan
    fit = atsm.fit(dataclasses.replace(data, yields=yields), "vasicek1", start=fitted(), starts=0)
    test = lm_test(fit)
    labels = test.pop("maturities")
    assert len(labels) == 16 and (labels[0], labels[-1]) == ("2m", "110m")
    narrow = atsm.fit(fit.panel.select(maturities=labels), "vasicek1", at=fit.params)
    assert test == pytest.approx(lm_test(narrow), rel=1e-5)
    assert "The LM tests use only the yields at 2m " in fit.summary().tables["tests"].note
