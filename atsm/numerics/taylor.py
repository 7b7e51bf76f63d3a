"""A Taylor-series solver for sparse quadratic differential equations, with its reverse pass.

Both the Riccati equations and the equations of the conditional moments have this form:

    y[target]' = sum of weight * values[source] * y[variable]

`terms` has a row (target, variable, source) for each term. y[0] is the constant 1, and the last
entries of y are not states but the products named by the rows (left, right) of `pairs`.
"""

import math
from typing import Any

from atsm.numerics.allocation import empty, zeros
from atsm.numerics.jit import kernel
from atsm.numerics.lanes import fill

_TOLERANCE = 1e-14
_MOST_STEPS = 20_000


@kernel(_nrt=False)
def _expand(series: Any, terms: Any, coefficients: Any, pairs: Any) -> None:
    """Fill the Taylor coefficients `series[1:]` from `series[0]`."""
    first = series.shape[1] - len(pairs)
    for k in range(len(series) - 1):
        for p in range(len(pairs)):
            total = 0.0
            for m in range(k + 1):
                total += series[m, pairs[p, 0]] * series[k - m, pairs[p, 1]]
            series[k, first + p] = total
        for q in range(len(terms)):
            series[k + 1, terms[q, 0]] += coefficients[q] * series[k, terms[q, 1]]
        for i in range(first):
            series[k + 1, i] *= 1.0 / (k + 1)


@kernel(_nrt=False)
def _safe_step(series: Any, states: int, step: float) -> float:
    """Shorten `step` until each state's last two terms are negligible beside its largest."""
    order = len(series) - 1
    for i in range(1, states):
        for _ in range(60):
            largest, tail, power = 0.0, 0.0, 1.0
            for k in range(order + 1):
                term = abs(series[k, i]) * power
                if k < order - 1:
                    largest = max(largest, term)
                else:
                    tail += term
                power *= step
            if not math.isfinite(tail):
                return 0.0
            if tail <= _TOLERANCE * largest or tail < 1e-290:
                break
            step *= max(0.1, 0.9 * (_TOLERANCE * largest / tail) ** (1.0 / order))
    return step


@kernel(_nrt=False)
def _evaluate(series: Any, offset: float, out: Any) -> None:
    fill(out, 0.0)
    for k in range(len(series) - 1, -1, -1):
        for i in range(len(out)):
            out[i] = out[i] * offset + series[k, i]


@kernel(scalar=True)
def solve(terms: Any, weights: Any, pairs: Any, start: Any, order: int, values: Any, times: Any) -> Any:
    """y at the increasing `times`, the series and start time of each step, and the time reached.

    The time reached falls short of the last time if the solution explodes or is too stiff.
    """
    states = len(start)
    coefficients, rates = empty(len(terms)), zeros(states)
    for q in range(len(terms)):
        coefficients[q] = weights[q] * values[terms[q, 2]]
        if terms[q, 0] == terms[q, 1]:
            rates[terms[q, 0]] += abs(coefficients[q])
    # Derivatives can excite a fast mode that the solution does not show, so steps resolve all of them.
    longest = math.inf
    for i in range(states):
        longest = min(longest, 0.12 * order / rates[i])
    out = zeros((len(times), states))
    series, knots = zeros((4, order + 1, states + len(pairs))), zeros(4)
    for i in range(states):
        series[0, 0, i] = start[i]
    now, count, done = 0.0, 0, 0
    while done < len(times) and count < _MOST_STEPS:
        if count + 1 == len(knots):
            series, knots = _doubled(series, knots)
        _expand(series[count], terms, coefficients, pairs)
        remaining = times[-1] - now
        step = _safe_step(series[count], states, min(remaining, longest))
        if step < remaining and step <= 1e-9 * now:
            break
        end = times[-1] if step == remaining else now + step
        while done < len(times) and times[done] <= end:
            _evaluate(series[count], times[done] - now, out[done])
            done += 1
        _evaluate(series[count], end - now, series[count + 1, 0, :states])
        count += 1
        knots[count] = now = end
    return out, series[:count], knots[: count + 1], now


@kernel
def _doubled(series: Any, knots: Any) -> Any:
    larger, more = zeros((2 * len(knots), series.shape[1], series.shape[2])), zeros(2 * len(knots))
    for s in range(len(knots)):
        more[s] = knots[s]
        for k in range(series.shape[1]):
            for i in range(series.shape[2]):
                larger[s, k, i] = series[s, k, i]
    return larger, more


@kernel(_nrt=False)
def _spread(series_bar: Any, offset: float, y_bar: Any) -> None:
    power = 1.0
    for k in range(len(series_bar)):
        for i in range(len(y_bar)):
            series_bar[k, i] += power * y_bar[i]
        power *= offset


@kernel(scalar=True, expects="u2 f1 u2 f1 f1 f3 f1 f2 f1")
def reverse(
    terms: Any, weights: Any, pairs: Any, values: Any, times: Any, series: Any, knots: Any,
    out_bar: Any, values_bar: Any,
) -> Any:  # fmt: skip
    """Add to `values_bar` the derivative of sum(out_bar * out) by `values`, and return that by `start`."""
    states, left = out_bar.shape[1], len(times) - 1
    bar, carried = empty((series.shape[1], series.shape[2])), zeros(states)
    for s in range(len(series) - 1, -1, -1):
        y = series[s]
        for k in range(len(bar)):
            fill(bar[k], 0.0)
        _spread(bar, knots[s + 1] - knots[s], carried)
        while left >= 0 and times[left] > knots[s]:
            _spread(bar, times[left] - knots[s], out_bar[left])
            left -= 1
        for k in range(len(y) - 2, -1, -1):
            inverse = 1.0 / (k + 1)
            for q in range(len(terms)):
                pulled = weights[q] * inverse * bar[k + 1, terms[q, 0]]
                values_bar[terms[q, 2]] += pulled * y[k, terms[q, 1]]
                bar[k, terms[q, 1]] += pulled * values[terms[q, 2]]
            for p in range(len(pairs)):
                for m in range(k + 1):
                    bar[m, pairs[p, 0]] += bar[k, states + p] * y[k - m, pairs[p, 1]]
                    bar[k - m, pairs[p, 1]] += bar[k, states + p] * y[m, pairs[p, 0]]
        for i in range(states):
            carried[i] = bar[0, i]
    return carried
