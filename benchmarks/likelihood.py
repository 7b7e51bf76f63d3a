"""The Kalman likelihood, its gradient and a fit, on simulated data: 3 factors x 12 maturities x 666 weeks."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import atsm
from benchmarks import peers
from benchmarks.timing import Row, race

MATURITIES = [0.25, 0.5, *range(1, 11)]
VASICEK = {
    "kappa_1": 0.05, "kappa_2": 0.5, "kappa_3": 1.5, "sigma_1": 0.01, "sigma_2": 0.015, "sigma_3": 0.02,
    "lambda_1": -0.1, "lambda_2": -0.2, "lambda_3": -0.3, "theta_1": 0.04, "h": 0.001,
}  # fmt: skip
CIR = VASICEK | {
    "sigma_1": 0.03,
    "sigma_2": 0.07,
    "sigma_3": 0.1,
    "lambda_1": -0.03,
    "theta_2": 0.02,
    "theta_3": 0.01,
}
# statsmodels refuses to collapse observations that have an intercept.
_METHODS = [
    f"{method}{steady}"
    for method in ("conventional", "univariate", "Chandrasekhar")
    for steady in ("", " steady")
]


def simulated(model: str, params: dict[str, float], dates: int = 666, **settings: Any) -> atsm.YieldPanel:
    settings = {"step": "weekly", "maturities": MATURITIES, "seed": 1} | settings
    return atsm.simulate_panel(model, params, dates=dates, **settings)


def _agrees(ours: Any, theirs: Any, tolerance: float) -> bool:
    return bool(np.abs(np.subtract(ours, theirs)).max() <= tolerance * np.abs(ours).max())


def _fastest(work: str, peer: str, ours: Callable[[], object], candidates: dict, *targets: float) -> Row:
    if not candidates:
        raise SystemExit(f"{work}: {peer} gives another answer.")
    quick = race(candidates, rounds=2)
    setting = min(quick, key=quick.__getitem__)
    times = race({"ours": ours, "theirs": candidates[setting]})
    return Row(work, f"{peer} ({setting})", times["ours"], times["theirs"], *targets)


def rows() -> list[Row]:
    warnings.simplefilter("ignore")
    panel, values = simulated("vasicek3", VASICEK), np.array([VASICEK[name] for name in peers.NAMES])
    ours, cir = atsm.likelihood(panel, "vasicek3"), atsm.likelihood(simulated("cir3", CIR), "cir3")
    value, named = ours.value_and_gradient(VASICEK)
    # Derivatives by the parameters' logarithms are all of one size.
    gradient = values * [named[name] for name in peers.NAMES]
    models = {method: peers.Statsmodels(panel, method) for method in _METHODS}
    models = {
        method: model for method, model in models.items() if _agrees(value, model.loglike(values), 1e-7)
    }
    loglikes = {method: partial(model.loglike, values) for method, model in models.items()}

    def scores(tolerance: float, **settings: bool) -> dict:
        calls = {method: partial(model.score, values, **settings) for method, model in models.items()}
        return {
            method: call for method, call in calls.items() if _agrees(gradient, values * call(), tolerance)
        }

    exact, rough = scores(1e-6, approx_complex_step=True), scores(1e-2, approx_complex_step=False)
    jitted, both = peers.dynamax(panel), partial(ours.value_and_gradient, VASICEK)
    agreed = _agrees(value, jitted(values)[0], 1e-9) and _agrees(gradient, values * jitted(values)[1], 1e-6)
    work = "Likelihood and gradient"
    return [
        _fastest("Likelihood", "statsmodels loglike", partial(ours.value, VASICEK), loglikes, 6, 15),
        _fastest(work, "statsmodels score", both, exact, 80, 200),
        _fastest(work, "statsmodels score by inexact forward differences", both, rough),
        _fastest(work, "dynamax", both, {"jitted": partial(jitted, values)} if agreed else {}, 30, 100),
        _fastest(
            f"CIR {work.lower()}", "statsmodels score", partial(cir.value_and_gradient, CIR), exact, 60, 150
        ),
        _fit(panel, models, loglikes),
    ]


def _fit(panel: atsm.YieldPanel, models: dict, loglikes: dict) -> Row:
    """From a start 30% or so off in every parameter; statsmodels gets its quickest optimiser that arrives."""
    rng = np.random.default_rng(0)
    start = {name: value * np.exp(0.3 * rng.standard_normal()) for name, value in VASICEK.items()}
    ours = partial(atsm.fit, panel, "vasicek3", start=start, starts=0)
    best, quick = ours().loglik, race(loglikes, rounds=2)
    model, times = models[min(quick, key=quick.__getitem__)], {}
    optimisers: dict[str, dict[str, Any]] = {
        "L-BFGS": {"method": "lbfgs"},
        "L-BFGS, tight": {"method": "lbfgs", "pgtol": 1e-8, "factr": 1e4, "m": 30},
        "BFGS": {"method": "bfgs"},
        "BFGS, forward differences": {"method": "bfgs", "optim_complex_step": False, "optim_score": "approx"},
    }
    for name, settings in optimisers.items():
        theirs = partial(
            model.fit,
            [start[name] for name in peers.NAMES],
            maxiter=2000,
            disp=False,
            return_params=True,
            **settings,
        )
        reached = model.loglike(theirs())
        if reached > best + 0.01:
            raise SystemExit(f"statsmodels reached {reached}, above our {best}.")
        if reached > best - 0.01:
            times[name] = race({"ours": ours, "theirs": theirs}, rounds=2, seconds=0.2)
    fastest = min(times, key=lambda name: times[name]["theirs"])
    return Row(
        "One fit", f"statsmodels fit ({fastest})", times[fastest]["ours"], times[fastest]["theirs"], 25, 100
    )
