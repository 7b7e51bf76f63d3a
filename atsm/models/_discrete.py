"""Discrete-time Vasicek and CIR prices (Bolder 2001, Appendix C), with shocks of variance one.

The one-period log return z follows z' = (1 - phi) mean + phi z + shock. Parameters are those of
the continuous models, a year; `step` is the period in years. Both functions return the intercepts
and loadings of the yields of 1 to `periods` periods on the annualised one-period rate.
"""

import numpy as np

from atsm.exceptions import InputError
from atsm.numerics.arrays import Array


def _recurse(
    kappa: float,
    theta: float,
    step: float,
    periods: int,
    volatility: float,
    premium: float,
    square_root: bool,
) -> tuple[Array, Array]:
    if not step > 0 or periods < 1:
        raise InputError(f"The step and the number of periods must be positive, not {step} and {periods}.")
    phi, A, B = 1 - kappa * step, np.zeros(periods + 1), np.zeros(periods + 1)
    for k in range(periods):
        risk = B[k] * premium + 0.5 * (B[k] * volatility) ** 2
        A[k + 1] = A[k] + B[k] * (1 - phi) * theta * step - (0.0 if square_root else risk)
        B[k + 1] = 1 + B[k] * phi - (risk if square_root else 0.0)
    counts = np.arange(1, periods + 1)
    return A[1:] / (counts * step), B[1:] / counts


def discrete_vasicek_loadings(
    kappa: float, theta: float, sigma: float, lambda_: float, step: float, periods: int
) -> tuple[Array, Array]:
    """Price bonds in the discrete-time Vasicek model (Bolder 2001, Appendix C).

    Args:
        kappa, theta, sigma, lambda_: The continuous model's mean reversion, mean, volatility and price
            of risk, at annual rates.
        step: The length of a period, in years.
        periods: The longest maturity, in periods.

    Returns:
        The intercepts of the yields of 1 to `periods` periods, and their loadings on the one-period rate.

    Example:
        >>> intercepts, loadings = atsm.models.discrete_vasicek_loadings(0.2, 0.05, 0.01, -0.3, 1 / 12, 120)
    """
    return _recurse(kappa, theta, step, periods, sigma * step**1.5, sigma * lambda_ * step**2, False)


def discrete_cir_loadings(
    kappa: float, theta: float, sigma: float, lambda_: float, step: float, periods: int
) -> tuple[Array, Array]:
    """Price bonds in the discrete-time Cox-Ingersoll-Ross model (Bolder 2001, Appendix C).

    Args:
        kappa, theta, sigma, lambda_, step, periods: As for `discrete_vasicek_loadings`.

    Returns:
        The intercepts of the yields of 1 to `periods` periods, and their loadings on the one-period rate.

    Example:
        >>> intercepts, loadings = atsm.models.discrete_cir_loadings(0.2, 0.05, 0.05, -0.1, 1 / 12, 120)
    """
    return _recurse(kappa, theta, step, periods, sigma * step, lambda_ * step, True)
