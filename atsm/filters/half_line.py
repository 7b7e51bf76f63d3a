"""Bend normal draws onto the positive half-line, on dates when a square-root factor is near zero.

There its law given the yields is far from normal, and may pile up at zero. That law is found on a
grid, by a forward and a backward pass over the factor's exact transition density; the yields and
the other factors enter as the normal terms that `path_mode.py` implies. A draw then keeps its
quantile. Errors here cost precision only, since the weights use the density that was really drawn from.

A table is (4, NODES + 1). Its columns are the cells between nodes, with an unbounded one at each
end; in a cell the log density of log x is linear. Its rows are log x, the distribution function and
the density, each at the cell's left node (the first cell's right one), and the slope.
"""

import math
from typing import Any

import numpy as np

from atsm._jit import kernel
from atsm.filters.lanes import FUSE, add, exp, fill, log
from atsm.filters.path_mode import exponent
from atsm.filters.transition import add_square_root

NODES = 24
# The first node stands for zero. The next three shape the table, but have no weight in the passes.
_BELOW = (1e-3, 1 / 128, 1 / 16, 1 / 4)
_EVEN = NODES - len(_BELOW)
SMALLEST = 1e-100


@kernel
def _outside_terms(x: Any, variance: Any, inflow: Any, decay: Any, scale: Any) -> Any:
    """Slopes and precisions, by date, that give the factor's own exponent this mode and these variances."""
    slope, precision = np.zeros(len(x)), np.zeros(len(x))
    for t in range(len(x)):
        w, size = exponent(decay[t] * x[t - 1] / scale[t], x[t] / scale[t], inflow[t] / scale[t])
        after = size / scale[t]
        before = after * decay[t] * w * w
        # A normal pair with this cross precision has these variances if rho^2 / (1 - rho^2) is `tied`.
        tied = math.sqrt(0.25 + (before * after) ** 2 * variance[t] * variance[t - 1]) - 0.5
        slope[t] += (1.0 - 1.0 / w) / scale[t]
        slope[t - 1] += decay[t] * (1.0 - w) / scale[t]
        precision[t] += (1.0 + tied) / variance[t] - after**2
        precision[t - 1] += tied / variance[t - 1] - before**2
    return slope, precision


@kernel(_nrt=False)
def _place_nodes(centre: float, variance: float, shape: float, x: Any, log_x: Any, log_weight: Any) -> None:
    """Even steps in sqrt(x). The weight at zero is the trapezoidal rule's correction for x^(shape - 1)."""
    middle, reach = math.sqrt(centre), 3.0 * math.sqrt(variance / centre)
    low = max(middle - reach, 0.0)
    spacing = (middle + reach - low) / _EVEN
    for k in range(NODES):
        even = k >= len(_BELOW)
        root = low + spacing * (k + 1 - len(_BELOW) if even else 1)
        x[k] = root * root * (1.0 if even else _BELOW[k] * (1.0 if k else shape / (1.0 + shape)))
        log_x[k], log_weight[k] = log(x[k]), log(2.0 * spacing / root) if even else -1e4
    log_weight[0] = shape * (2.0 * math.log(spacing) - log_x[0] - 1.15 - 0.5 * shape) - math.log(shape)


@kernel(_nrt=False, fastmath=FUSE)
def _log_sums(terms: Any, out: Any, total: Any) -> None:
    """The log of the sum of exp(terms) down each column, less the largest such value."""
    fill(out, -math.inf)
    fill(total, 0.0)
    for row in terms:
        for k in range(len(out)):
            out[k] = max(out[k], row[k])
    for row in terms:
        for k in range(len(out)):
            total[k] += exp(row[k] - out[k])
    top = -math.inf
    for k in range(len(out)):
        out[k] += log(total[k])
        top = max(top, out[k])
    for k in range(len(out)):
        out[k] -= top


@kernel(_nrt=False)
def _tabulate(log_x: Any, level: Any, shape: float, table: Any) -> None:
    top = -math.inf
    for k in range(NODES):
        top = max(top, level[k] - (0.0 if k else min(math.log(shape), 0.0)))
    for k in range(NODES):
        level[k] = max(level[k] - top, -100.0)
        table[0, k + 1], table[2, k + 1] = log_x[k], math.exp(level[k])
    table[0, 0], table[2, 0], table[3, 0] = log_x[0], table[2, 1], shape
    table[1, 0] = table[1, 1] = table[2, 0] / shape
    for k in range(1, NODES):
        rise, width = level[k] - level[k - 1], log_x[k] - log_x[k - 1]
        rise = rise if abs(rise) > 1e-6 else 1e-6
        table[3, k] = rise / width
        table[1, k + 1] = table[1, k] + table[2, k] * math.expm1(rise) / table[3, k]
    table[3, NODES] = min(rise, -1.0) / width
    mass = table[1, NODES] - table[2, NODES] / table[3, NODES]
    for k in range(NODES + 1):
        table[1, k] /= mass
        table[2, k] /= mass


@kernel(fastmath=FUSE)
def fill_tables(
    centre: Any, variance: Any, inflow: Any, raised: Any, decay: Any, scale: Any, tables: Any
) -> None:
    """One factor's table for each date. Its mode `centre` was found with the inflow `raised`."""
    dates = len(centre)
    slope, precision = _outside_terms(centre, variance, raised, decay, scale)
    x, log_x, weight = np.empty((dates, NODES)), np.empty((dates, NODES)), np.empty((dates, NODES))
    outside, forward, pairs = np.empty((dates, NODES)), np.zeros((dates, NODES)), np.empty((10, NODES**2))
    moves, terms, total = np.zeros((dates, NODES**2)), np.empty((NODES, NODES)), np.empty(NODES)
    for t in range(dates):
        _place_nodes(centre[t], variance[t], inflow[t] / scale[t], x[t], log_x[t], weight[t])
        p = max(t - 1, 0)
        for a in range(NODES):
            gap = x[t, a] - centre[t]
            outside[t, a] = gap * (slope[t] - 0.5 * max(precision[t], 0.0) * gap)
            for b in range(NODES):
                i = a * NODES + b
                pairs[0, i], pairs[1, i], pairs[2, i], pairs[3, i] = x[p, a], x[t, b], log_x[t, b], inflow[t]
        add_square_root(moves[t], pairs[0], pairs[1], pairs[2], pairs[3], decay[t], scale[t], pairs[4:])
        for a in range(NODES):
            for b in range(NODES):
                terms[a, b] = moves[t, a * NODES + b] + (forward[p, a] + outside[p, a] + weight[p, a])
        _log_sums(terms, forward[t], total)
    backward = np.zeros(NODES)
    for t in range(dates - 1, -1, -1):
        add(backward, 1.0, outside[t])
        add(forward[t], 1.0, backward)
        _tabulate(log_x[t], forward[t], inflow[t] / scale[t], tables[t])
        for b in range(NODES):
            for a in range(NODES):
                terms[b, a] = moves[t, a * NODES + b] + (backward[b] + weight[t, b])
        _log_sums(terms, backward, total)


@kernel(_nrt=False, fastmath=FUSE)
def bend(table: Any, x: Any, centre: float, deviation: float, log_x: Any, log_slope: Any, work: Any) -> None:
    """The logarithm that each draw of N(centre, deviation^2) maps to, and the log of its derivative.

    The logistic function of a cubic stands in for the normal distribution function.
    """
    below, above, cell, slope, density = work[0], work[1], work[2], work[3], work[4]
    for i in range(len(x)):
        z = (x[i] - centre) * (1.0 / deviation)
        z = min(max(z, -12.0), 12.0)
        odds = exp(z * (1.5976 + 0.070566 * z * z))
        above[i] = 1.0 / (1.0 + odds)
        below[i], cell[i] = odds * above[i], 0.0
        log_slope[i] = below[i] * above[i] * (1.5976 + 3 * 0.070566 * z * z) * (1.0 / deviation)
    for k in range(1, NODES + 1):
        edge = table[1, k]
        for i in range(len(x)):
            cell[i] += 1.0 if below[i] > edge else 0.0
    for i in range(len(x)):
        k = int(cell[i])
        # In the unbounded cells the density is proportional to the mass beyond, which is known precisely.
        inner = table[2, k] + table[3, k] * (below[i] - table[1, k])
        here = table[3, k] * below[i] if k == 0 else -table[3, k] * above[i] if k == NODES else inner
        log_x[i], slope[i], density[i], cell[i] = table[0, k], table[3, k], max(here, 1e-150), table[2, k]
    for i in range(len(x)):
        log_x[i] += log(density[i] / cell[i]) / slope[i]
        log_slope[i] = log(log_slope[i] / density[i])
