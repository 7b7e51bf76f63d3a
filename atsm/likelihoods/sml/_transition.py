"""The transition density of any affine model, for many pairs of states at once.

The first m factors are the square-root ones. With z = (1, x0, x), the states before and after:

    square-root factor j   the law of `numerics/square_root.py`, with centre decay_j x0_j, scale scale_j
                           and shape z @ mean[:, j] / scale_j
    the other factors      normal, with mean z @ mean[:, m:] and covariance z @ cov

`_law.py` finds these coefficients. Densities are of the logarithm of each square-root
factor: with a small shape most of the mass lies below the smallest floating-point number.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from atsm.numerics.jit import kernel
from atsm.numerics.lanes import FUSE, LOG_2PI, add, bits_of, fill, from_bits, log, polynomial
from atsm.numerics.square_root import DEBYE, log_density

# Six terms of Debye's expansion from here on, and twenty of the power series below, are good to 1e-6.
_DEBYE_FROM, _TERMS = 12.0, 20
_U1, _U2, _U3, _U4, _U5 = (tuple(DEBYE[k, max(k, 2) :: -1].tolist()) for k in range(1, 6))
_SERIES_CONSTANT = math.lgamma(_TERMS + 2) + 0.5 * LOG_2PI
# For a fixed shape in this range, cubics on sixteen cells to each doubling of u v are as good, and faster.
TABULATED = (1e-6, 100.0)
_LOWEST, _HIGHEST, _CELLS = 2.0**-50, 2.0**50, 1600


class Law(NamedTuple):
    """Each array's first axis is the kind of time step, and `step` (T,) says which kind a date has."""

    step: Any
    mean: Any  # (steps, 1 + 2 n, n)
    cov: Any  # (steps, 1 + 2 n, n - m, n - m)
    decay: Any  # (steps, m)
    scale: Any  # (steps, m)
    cubics: Any  # (m, cells, 4), from `tabulate`; NaN for a factor that has none


@kernel
def tabulate(shapes: Any) -> Any:
    """Cubics in y = u v for log(sum of y^k / (k! Gamma(shape + k))) - 2 sqrt(y), for each shape but NaN."""
    cubics = np.empty((len(shapes), _CELLS, 4))
    for j, shape in enumerate(shapes):
        last_y = last = last_slope = cubics[j, 0, 0] = math.nan
        for k in range(_CELLS + 1 if shape == shape else 0):
            y = from_bits(bits_of(_LOWEST) + (k << 48))
            value, by_v, by_u, _, _ = log_density(math.sqrt(y), math.sqrt(y), shape, 1.0)
            value -= 0.5 * (shape - 1.0) * math.log(y)
            slope = 0.5 * ((by_u + by_v) * math.sqrt(y) - (shape - 1.0)) / y
            if k:
                rise, left, right = value - last, last_slope * (y - last_y), slope * (y - last_y)
                cubics[j, k - 1, 0], cubics[j, k - 1, 1] = last, left
                cubics[j, k - 1, 2], cubics[j, k - 1, 3] = (
                    3 * rise - 2 * left - right,
                    left + right - 2 * rise,
                )
            last_y, last, last_slope = y, value, slope
    return cubics


@kernel(_nrt=False, fastmath=FUSE)
def _add_tabulated(
    out: Any, x0: Any, x: Any, log_x: Any, shape: float, decay: float, scale: float, cubics: Any, work: Any
) -> bool:
    """False, with nothing added, if an argument is beyond the table."""
    y, rest, unit, log_scale, beyond = work[0], work[1], 1.0 / scale, math.log(scale), 0
    for i in range(len(out)):
        u, v = x0[i] * (decay * unit), x[i] * unit
        y[i] = u * v if u * v > _LOWEST else _LOWEST
        beyond += y[i] >= _HIGHEST
        rest[i] = 2.0 * math.sqrt(y[i]) - u - v + shape * (log_x[i] - log_scale)
    for i in range(0 if beyond else len(out)):
        # A number's exponent and first four bits name its cell, and the other bits its place there.
        position = bits_of(y[i]) - bits_of(_LOWEST)
        k, t = np.uint64(position >> 48), (position & (2**48 - 1)) * 2.0**-48
        out[i] += rest[i] + cubics[k, 0] + t * (cubics[k, 1] + t * (cubics[k, 2] + t * cubics[k, 3]))
    return not beyond


@kernel(forceinline=True)
def _small(u: float, v: float, shape: float) -> bool:
    return (shape - 1.0) ** 2 + 4.0 * u * v < _DEBYE_FROM**2


@kernel(_nrt=False, fastmath=FUSE)
def _add_debye(out: Any, u: Any, v: Any, shape: Any, log_v: Any, work: Any) -> None:
    """Long formulas are split over several loops, since short ones overlap in the processor."""
    w, size = work[0], work[1]
    for i in range(len(out)):
        q = shape[i] - 1.0
        R = math.sqrt(q * q + 4.0 * u[i] * v[i])
        inverse = 1.0 / (R * (q + R))
        w[i], size[i] = 2.0 * v[i] * R * inverse, (q + R) * inverse
    for i in range(len(out)):
        r = size[i]
        t = ((shape[i] - 1.0) * r) ** 2
        total = polynomial(_U3, t) + r * (polynomial(_U4, t) + r * polynomial(_U5, t))
        total = 1.0 + r * (polynomial(_U1, t) + r * (polynomial(_U2, t) + r * total))
        size[i] = total * total * r * (0.5 / math.pi)
    for i in range(len(out)):
        size[i] = 0.5 * log(size[i]) + log_v[i]
    for i in range(len(out)):
        d = w[i] - 1.0
        value = size[i] - u[i] * d * d - (shape[i] - 1.0) * (d - log(w[i]))
        out[i] += 0.0 if _small(u[i], v[i], shape[i]) else value


@kernel(_nrt=False, fastmath=FUSE)
def _add_series(out: Any, u: Any, v: Any, shape: Any, log_v: Any, work: Any) -> None:
    """The sum of (u v)^k / (k! Gamma(shape + k)), over one denominator that Stirling's formula gives."""
    total = work[0]
    for i in range(len(out)):
        y, top, bottom = u[i] * v[i], 1.0, 1.0
        for k in range(_TERMS, 0, -1):
            bottom *= (k + 1.0) * shape[i] + (k + 1.0) * k
            top = top * y + bottom
        total[i] = top * y + bottom * shape[i]
    for i in range(len(out)):
        total[i] = log(total[i]) + shape[i] * log_v[i] - u[i] - v[i]
    for i in range(len(out)):
        a = shape[i] + (_TERMS + 1.0)
        r = 1.0 / a
        log_gamma = (a - 0.5) * log(a) - a + r * (1 / 12 - r * r * (1 / 360)) + _SERIES_CONSTANT
        out[i] += total[i] - log_gamma if _small(u[i], v[i], shape[i]) else 0.0


@kernel(_nrt=False)
def add_square_root(
    out: Any, x0: Any, x: Any, log_x: Any, inflow: Any, decay: float, scale: float, cubics: Any, work: Any
) -> None:
    """Add the log density of log x to `out`; the shape is `inflow` / `scale`. `work` has six rows."""
    tabulated = not math.isnan(cubics[0, 0])
    if tabulated and _add_tabulated(out, x0, x, log_x, inflow[0] / scale, decay, scale, cubics, work):
        return
    u, v, shape, log_v = work[2], work[3], work[4], work[5]
    unit, log_scale, small = 1.0 / scale, math.log(scale), 0
    for i in range(len(out)):
        u[i], v[i] = x0[i] * (decay * unit), x[i] * unit
    for i in range(len(out)):
        shape[i], log_v[i] = inflow[i] * unit, log_x[i] - log_scale
    for i in range(len(out)):
        small += _small(u[i], v[i], shape[i])
    if small < len(out):
        _add_debye(out, u, v, shape, log_v, work)
    if small:
        _add_series(out, u, v, shape, log_v, work)


@kernel(_nrt=False)
def _affine(out: Any, coefficients: Any, before: Any, start: int, x: Any) -> None:
    n = len(x)
    fill(out, coefficients[0])
    for k in range(n):
        if coefficients[1 + k] != 0.0:
            add(out, coefficients[1 + k], before[k, start : start + len(out)])
        if coefficients[1 + n + k] != 0.0:
            add(out, coefficients[1 + n + k], x[k])


def workspace(gaussian: int, draws: int) -> Any:
    return np.empty((max(gaussian + 1, 2), max(gaussian, 6), draws))


@kernel(_nrt=False, fastmath=FUSE)
def add_transition(
    out: Any, law: Any, s: int, before: Any, start: int, x: Any, log_x: Any, work: Any
) -> None:
    """Add to out[i] the log density of x[:, i] given before[:, start + i], over a step of kind s."""
    m, g = law.decay.shape[1], law.cov.shape[2]
    for j in range(m):
        x0, inflow = before[j, start : start + len(out)], work[0, 0]
        _affine(inflow, law.mean[s, :, j], before, start, x)
        add_square_root(
            out, x0, x[j], log_x[j], inflow, law.decay[s, j], law.scale[s, j], law.cubics[j], work[1]
        )
    # Gaussian elimination on the covariance's lower triangle, with the residuals as one more row.
    for j in range(g):
        _affine(work[g, j], law.mean[s, :, m + j], before, start, x)
        add(work[g, j], -1.0, x[m + j])
        for k in range(j + 1):
            _affine(work[j, k], law.cov[s, :, j, k], before, start, x)
    for k in range(g):
        pivot, residual = work[k, k], work[g, k]
        for i in range(len(out)):
            out[i] -= 0.5 * (LOG_2PI + log(pivot[i]) + residual[i] * residual[i] / pivot[i])
        for row in range(k + 1, g + 1):
            for column in range(k + 1, min(row + 1, g)):
                target, left, right = work[row, column], work[row, k], work[column, k]
                for i in range(len(out)):
                    target[i] -= left[i] * right[i] / pivot[i]
