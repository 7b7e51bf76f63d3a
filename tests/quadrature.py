"""The exact filter for independent square-root factors, on a grid, with SciPy's densities."""

from functools import cache

import numpy as np
from scipy import special

import atsm

_jacobi = cache(special.roots_jacobi)
_NAMES = ("kappa_1", "theta_1", "sigma_1", "lambda_1", "h")
# Parameters of `cir1`, and the number of weeks.
DESIGNS = {
    "Brandt and He": (dict(zip(_NAMES, (0.8, 0.03, 0.1, -0.5, 0.005), strict=True)), 520),
    "long": (dict(zip(_NAMES, (0.8, 0.03, 0.1, -0.5, 0.005), strict=True)), 2000),
    "near zero": (dict(zip(_NAMES, (0.3, 0.015, 0.12, -0.2, 0.002), strict=True)), 520),
    "at zero": (dict(zip(_NAMES, (0.3, 0.002, 0.12, -0.2, 0.002), strict=True)), 520),
}


def design_panel(name):
    params, dates = DESIGNS[name]
    return atsm.simulate_panel("cir1", params, dates=dates, maturities="1m,3m,1y,5y,10y", step="weekly")


def _nodes(centre, reach, shape, count):
    """Gauss-Jacobi nodes where the range reaches zero, so that x^(shape - 1) is integrated exactly."""
    low, high = centre - reach, max(centre, 0) + reach
    power = shape - 1 if low <= 0 else 0.0
    z, weights = _jacobi(count, 0, power)
    low = max(low, 0)
    return low + 0.5 * (high - low) * (1 + z), 0.5 * (high - low) * weights / (1 + z) ** power


def exact_filter(panel, model, params, count=60):
    """Each date's log-likelihood, and the filtered and smoothed means, for `cirN` with one error `h`."""
    guide = atsm.likelihood(panel, model)
    factors = guide.factors(guide.system(guide.vector(params)))
    n, h = guide.n_factors, params["h"]
    own = {name: value for name, value in params.items() if name != "h"}
    intercepts, loadings = atsm.get_model(model).at(own).loadings(panel.maturities)
    kappa, theta, sigma = ([params[f"{k}_{j + 1}"] for j in range(n)] for k in ("kappa", "theta", "sigma"))
    terms, path, before, mass = [], [], [np.zeros(1)] * n, np.ones((1,) * n)
    for t, (y, dt) in enumerate(zip(panel.yields, [np.inf, *panel.steps()], strict=True)):
        kernels, grids, predicted = [], [], mass
        for j in range(n):
            shape, decay = 2 * kappa[j] * theta[j] / sigma[j] ** 2, np.exp(-kappa[j] * dt)
            scale = sigma[j] ** 2 * (1 - decay) / (2 * kappa[j])
            # Near zero the Kalman variance collapses, while the true tail falls off only at the rate `scale`.
            reach = max(9 * np.sqrt(factors.filtered_cov[t, j, j]), min(8 * h, 40 * scale) if t else 0)
            x, weights = _nodes(factors.filtered[t, j], reach, shape, count)
            u, v = decay * before[j][:, None] / scale, x / scale
            if t:
                log = 0.5 * (shape - 1) * np.log(v / u) - (np.sqrt(u) - np.sqrt(v)) ** 2
                density = np.exp(log) * special.ive(shape - 1, 2 * np.sqrt(u * v))
            else:
                density = np.exp((shape - 1) * np.log(v) - v - special.gammaln(shape))[None]
            kernels.append(density * weights / scale)
            grids.append(x)
            predicted = np.tensordot(predicted, kernels[-1], (0, 0))
        states = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1)
        errors = (y - intercepts - states @ loadings.T)[..., ~np.isnan(y)] / h
        log_fit = -0.5 * (errors**2 + np.log(2 * np.pi * h**2)).sum(axis=-1)
        fit = np.exp(log_fit - log_fit.max())
        total = (predicted * fit).sum()
        terms.append(np.log(total) + log_fit.max())
        mass, before = predicted * fit / total, grids
        path.append((states.reshape(-1, n), mass, fit / total, kernels))
    filtered, smoothed, later = [], [], 1.0
    for states, mass, fit, kernels in reversed(path):
        filtered.append(mass.ravel() @ states)
        smoothed.append((mass * later).ravel() @ states)
        later = later * fit
        for kernel in kernels:
            later = np.tensordot(later, kernel, (0, 1))
    return np.array(terms), np.array(filtered[::-1]), np.array(smoothed[::-1])
