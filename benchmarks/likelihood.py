"""The Kalman likelihood, its gradient and a fit, on simulated data: 3 factors x 12 maturities x 666 weeks."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from typing import Any, NamedTuple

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
_METHODS = [
    f"{method}{steady}"
    for method in ("conventional", "univariate", "Chandrasekhar")
    for steady in ("", " steady")
]
_OPTIMISERS: dict[str, dict[str, object]] = {
    "L-BFGS": {"method": "lbfgs"},
    "long-memory L-BFGS": {"method": "lbfgs", "m": 30},
    "tight L-BFGS": {"method": "lbfgs", "pgtol": 1e-8, "factr": 1e4, "m": 30},
    "BFGS": {"method": "bfgs"},
    "BFGS by forward differences": {"method": "bfgs", "optim_complex_step": False, "optim_score": "approx"},
}
# Two fits give the same answer if their log-likelihoods are this close.
SAME_OPTIMUM = 0.01
LIKELIHOOD, GRADIENT, CIR_GRADIENT = "Likelihood", "Likelihood and gradient", "CIR likelihood and gradient"
DEFAULT_FIT, ONE_CLIMB = "Default fit, all starts", "One local optimisation from the same start"


def simulated(model: str, params: dict[str, float], dates: int = 666, **settings: Any) -> atsm.YieldPanel:
    usual: dict[str, Any] = {"step": "weekly", "maturities": MATURITIES, "seed": 1}
    return atsm.simulate_panel(model, params, dates=dates, **usual | settings)


def _agrees(ours: Any, theirs: Any, tolerance: float) -> bool:
    return bool(np.abs(np.subtract(ours, theirs)).max() <= tolerance * np.abs(ours).max())


def _quickest(calls: Mapping[str, Callable[[], object]]) -> str:
    times = race(calls, rounds=5)
    return min(times, key=times.__getitem__)


class _Contest(NamedTuple):
    """`settings` are those of the peer that give our answer; `targets` the least ratio and the aim."""

    work: str
    peer: str
    settings: Mapping[str, Callable[[], object]]
    targets: tuple[float, ...] = ()


def _timed(ours: Mapping[str, Callable[[], object]], contests: list[_Contest]) -> list[Row]:
    """Our call for each work against each peer's quickest setting, all in one race so that rows compare."""
    theirs = {}
    for work, peer, settings, _ in contests:
        if not settings:
            raise SystemExit(f"{work}: {peer} gives another answer.")
        setting = _quickest(settings)
        theirs[f"{peer} ({setting})"] = settings[setting]
    times = race({**ours, **theirs}, rounds=30)
    return [
        Row(contest.work, peer, times[contest.work], times[peer], *contest.targets)
        for contest, peer in zip(contests, theirs, strict=True)
    ]


def rows() -> list[Row]:
    warnings.simplefilter("ignore")
    panel, values = simulated("vasicek3", VASICEK), np.array([VASICEK[name] for name in peers.NAMES])
    ours, cir = atsm.likelihood(panel, "vasicek3"), atsm.likelihood(simulated("cir3", CIR), "cir3")
    value, named = ours.value_and_gradient(VASICEK)
    # Derivatives by the parameters' logarithms are all of one size.
    gradient = values * [named[name] for name in peers.NAMES]
    models = {method: peers.Statsmodels(panel, method) for method in _METHODS}
    models |= {f"collapsed, {method}": peers.Collapsed(panel, method) for method in _METHODS}
    models = {
        method: model for method, model in models.items() if _agrees(value, model.loglike(values), 1e-7)
    }
    loglikes = {method: partial(model.loglike, values) for method, model in models.items()}

    def scores(tolerance: float, **settings: bool) -> dict:
        calls = {method: partial(model.score, values, **settings) for method, model in models.items()}
        return {
            method: call for method, call in calls.items() if _agrees(gradient, values * call(), tolerance)
        }

    exact, near = (scores(tolerance, approx_complex_step=True) for tolerance in (1e-6, 1e-4))
    rough = scores(1e-2, approx_complex_step=False)
    jitted = peers.dynamax(panel)
    agreed = _agrees(value, jitted(values)[0], 1e-9) and _agrees(gradient, values * jitted(values)[1], 1e-6)
    whole = {method: call for method, call in exact.items() if "collapsed" not in method}
    if whole == exact:
        raise SystemExit("statsmodels gives another answer on the collapsed observations.")
    calls: dict[str, Callable[[], object]] = {
        LIKELIHOOD: partial(ours.value, VASICEK),
        GRADIENT: partial(ours.value_and_gradient, VASICEK),
        CIR_GRADIENT: partial(cir.value_and_gradient, CIR),
    }
    contests = [
        _Contest(LIKELIHOOD, "statsmodels loglike", loglikes, (6, 15)),
        _Contest(GRADIENT, "statsmodels score", exact, (80, 200)),
        _Contest(GRADIENT, "statsmodels score, right to 1e-4", near),
        _Contest(GRADIENT, "statsmodels score by forward differences, right to 1e-2", rough),
        _Contest(GRADIENT, "statsmodels score without collapsing", whole),
        _Contest(GRADIENT, "dynamax", {"jitted": partial(jitted, values)} if agreed else {}, (30, 100)),
        _Contest(CIR_GRADIENT, "statsmodels score of the Gaussian model", exact, (60, 150)),
    ]
    # An optimiser spends its time on values or on complex steps, and each has its quickest filter.
    filters = {method: models[method] for method in (_quickest(loglikes), _quickest(near))}
    return [*_fits(panel, filters), *_timed(calls, contests)]


def _fits(panel: atsm.YieldPanel, models: Mapping[str, peers.Statsmodels]) -> list[Row]:
    """The default fit, which is given no start, and one climb from a start about 30% off the truth.

    Both stand against one climb by statsmodels from that start, with its quickest optimiser that arrives.
    """
    rng = np.random.default_rng(0)
    start = {name: value * np.exp(0.3 * rng.standard_normal()) for name, value in VASICEK.items()}
    default = partial(atsm.fit, panel, "vasicek3")
    climb = partial(default, start=start, starts=0)
    best = default().loglik
    if abs(climb().loglik - best) > SAME_OPTIMUM:
        raise SystemExit(f"One climb reached {climb().loglik}, and the default fit {best}.")
    point, arrived = [start[name] for name in peers.NAMES], {}
    for (method, model), (optimiser, settings) in product(models.items(), _OPTIMISERS.items()):
        theirs = partial(model.fit, point, maxiter=2000, disp=False, return_params=True, **settings)
        reached = model.loglike(theirs())
        if reached > best + SAME_OPTIMUM:
            raise SystemExit(f"statsmodels reached {reached}, above our {best}.")
        if reached > best - SAME_OPTIMUM:
            arrived[f"{method}, {optimiser}"] = theirs
    if not arrived:
        raise SystemExit(f"No optimiser of statsmodels reaches our {best}.")
    setting = _quickest(arrived)
    times = race({"default": default, "climb": climb, "theirs": arrived[setting]}, rounds=8, seconds=0.1)
    peer = f"statsmodels fit, one start ({setting})"
    return [
        Row(DEFAULT_FIT, peer, times["default"], times["theirs"], 10, 30),
        Row(ONE_CLIMB, peer, times["climb"], times["theirs"], 25, 100),
    ]
