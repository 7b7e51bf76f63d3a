"""Importance sampling of the factors' paths, with weights that may be pooled from date to date.

With `pool` 1, each draw is a whole path with one weight, as in Brandt and He (2002).
With `pool` 4, the draws form groups of four, and each may descend from any of its group:

    weight_i = g(y | x_i) sum_j weight_j p(x_i | x_j) / sum_j q(x_i | x_j)

This is a marginal particle filter within groups that are dealt anew on each date. The mean weight
is still unbiased for the likelihood, but each draw averages over very many paths, so the weights do
not degenerate. Nothing is resampled, so the likelihood is continuous in the parameters.
Draws i and L - 1 - i are antithetic; the dealing keeps them so.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from atsm.likelihoods.sml._half_line import SMALLEST, bend
from atsm.likelihoods.sml._transition import add_transition, workspace
from atsm.numerics.jit import kernel
from atsm.numerics.lanes import DEAD, FUSE, LOG_2PI, add, add_product, exp, fill, log, summed

# Within this many standard deviations of zero, a bent draw hardly follows the other factors.
_STICKY = 0.3


class Proposal(NamedTuple):
    """The normal law of `path_mode.py`, with factor j on date t bent by the share `bent[t, j]`."""

    path: Any
    root: Any
    cov: Any
    bent: Any  # (T, m)
    tables: Any  # (m, T, ...), read only where `bent` is positive
    pooled: Any  # (T,): the share of each date's weights that is pooled


class Trail(NamedTuple):
    """What `sweep` keeps of the last dates: as many as these arrays have room for."""

    x: Any  # (dates, n, L)
    log_x: Any  # (dates, n, L): of the square-root factors, which may be too small for `x`
    weights: Any  # (dates, L), summing to one
    descent: Any  # (dates, pool, L): the chance of each parent, up to a factor for each draw


@kernel(_nrt=False, fastmath=FUSE)
def _draw(root: Any, normals: Any, before: Any, shocks: Any, shift: Any, gap: Any) -> None:
    """Solve root @ (before, gap) = shocks. `shift`, the first block's share, is stored twice over."""
    n, draws = gap.shape
    for j in range(n):
        e, own, half = shocks[j], shift[j, :draws], normals[j]
        for i in range(len(half)):
            e[i], e[np.uint64(draws - 1 - i)] = half[i], -half[i]
        fill(shift[j], 0.0)
        for k in range(n):
            add(own, root[j, k], before[k])
        add(shift[j, draws:], 1.0, own)
        row, inverse = gap[j], 1.0 / root[j, n + j]
        for i in range(draws):
            row[i] = (e[i] - own[i]) * inverse
        for k in range(j):
            add(row, -root[j, n + k] * inverse, gap[k])


@kernel(_nrt=False, fastmath=FUSE)
def _slide(x: Any, log_x: Any, own: Any, slope: float, change: Any, share: float, c: float) -> None:
    """Move a factor that is already bent. The move is made in x - c / x, so draws at zero stay there."""
    for i in range(len(x)):
        start = max(x[i], SMALLEST)
        y = start - c / start + slope * change[i]
        root = math.sqrt(y * y + 4.0 * c)
        end = 0.5 * (y + root) if y > 0.0 else 2.0 * c / (root - y)
        ratio, stretch = end / start, (start + c / start) / root
        x[i] += share * (end - start) + (1.0 - share) * slope * change[i]
        log_x[i] += log(ratio)
        own[i] += log(stretch if share == 1.0 else 1.0 - share + share * stretch * ratio)


@kernel(_nrt=False, fastmath=FUSE)
def _place(proposal: Any, t: int, gap: Any, x: Any, log_x: Any, own: Any, work: Any) -> None:
    """Fill x and log x, and add the log Jacobian to `own`: DEAD if a square-root factor is not positive.

    Bending one factor moves the others along their regression on it, which keeps precise yields fitted.
    """
    bent, cov, log_slope, change = proposal.bent[t], proposal.cov[t], work[5], work[0]
    for j in range(len(x)):
        fill(x[j], proposal.path[t, j])
        add(x[j], 1.0, gap[j])
    for j in range(len(bent)):
        share, row, logs = bent[j], x[j], log_x[j]
        if share == 0.0:
            continue
        bend(proposal.tables[j, t], row, proposal.path[t, j], math.sqrt(cov[j, j]), logs, log_slope, work)
        for i in range(len(row)):
            change[i] = exp(logs[i])
        for i in range(len(row)):
            target = change[i]
            change[i] = share * (target - row[i])
            row[i] = max(share * target, SMALLEST) + (1.0 - share) * row[i]
        if share == 1.0:
            add(own, 1.0, log_slope)
        for i in range(0 if share == 1.0 else len(row)):
            own[i] += log(1.0 - share + share * exp(log_slope[i] + logs[i]))
        for k in range(len(x)):
            if k < j and bent[k]:
                _slide(x[k], log_x[k], own, cov[k, j] / cov[j, j], change, bent[k], _STICKY**2 * cov[k, k])
            elif k != j:
                add(x[k], cov[k, j] / cov[j, j], change)
    for j in range(len(bent)):
        row, logs = x[j], log_x[j]
        for i in range(0 if bent[j] == 1.0 else len(row)):
            value = max(row[i], SMALLEST)
            logs[i] = log(value)
            own[i] = own[i] - logs[i] if row[i] > 0.0 else DEAD
            row[i] = value


@kernel(_nrt=False, fastmath=FUSE)
def _pool(edges: Any, share: float, shocks: Any, shift: Any, own: Any, work: Any) -> None:
    """Add log(sum_j exp(edges_j) / sum_j q_j) to `own`, with q relative to that of the draw's own parent.

    That weight counts by `share`, and the draw's unpooled one by the rest: each is unbiased.
    """
    (pool, draws), top, above, below, change = edges.shape, work[0], work[1], work[2], work[3]
    fill(top, DEAD)
    fill(above, 0.0)
    fill(below, 1.0)
    for edge in edges:
        for i in range(draws):
            top[i] = edge[i] if edge[i] > top[i] else top[i]
    for d in range(pool):
        edge = edges[d]
        for i in range(draws):
            edge[i] = share * exp(edge[i] - top[i] if edge[i] > DEAD else DEAD)
            above[i] += edge[i]
        if d:
            fill(change, 0.0)
            for j in range(len(shocks)):
                e, mine, theirs = shocks[j], shift[j], shift[j, d * draws // pool :]
                for i in range(draws):
                    change[i] += (mine[i] - theirs[i]) * (e[i] + 0.5 * (theirs[i] - mine[i]))
            for i in range(draws):
                below[i] += exp(change[i])
    first = edges[0]
    for i in range(draws):
        alone = (1.0 - share) / share * first[i] * below[i]
        first[i] += alone
        own[i] += top[i] + log((above[i] + alone) / below[i])


@kernel(_nrt=False, fastmath=FUSE)
def _normalise(own: Any, weights: Any) -> float:
    """The log of the mean weight, which is taken out of `own`."""
    top = DEAD
    for i in range(len(own)):
        top = own[i] if own[i] > top else top
    for i in range(len(own)):
        weights[i] = exp(own[i] - top if own[i] > DEAD else DEAD)
    total = summed(weights)
    mean = top + math.log(total / len(own))
    for i in range(len(own)):
        weights[i] *= 1.0 / total
        own[i] = own[i] - mean if own[i] > DEAD else DEAD
    return mean if top > 0.1 * DEAD else -math.inf


@kernel(_nrt=False)
def _deal(target: Any, source: Any, order: Any) -> None:
    """Reorder `source`, twice over if `target` has room: a group's other members are then plain slices."""
    for i in range(len(order)):
        target[i] = source[order[i]]
    second = target[len(order) :]
    for i in range(len(second)):
        second[i] = target[i]


def sweep(law: Any, data: Any, proposal: Proposal, normals: Any, order: Any, trail: Trail) -> Any:
    """Each date's log-likelihood term, less the constant of `data`. `normals` is (T, n, L / 2)."""
    (dates, n), draws = proposal.path.shape, len(order)
    terms, space = np.zeros(dates), workspace(law.cov.shape[2], draws)
    single, double = np.zeros((3, n, draws)), np.zeros((3, n, 2 * draws))
    _sweep(law, data, proposal, normals, order, trail, terms, single, double, np.empty((7, draws)), space)
    return terms


@kernel(_nrt=False, fastmath=FUSE)
def _sweep(
    law: Any, data: Any, proposal: Any, normals: Any, order: Any, trail: Any, terms: Any,
    single: Any, double: Any, work: Any, space: Any,
) -> None:  # fmt: skip
    """It is given its memory: counting references to slices would cost as much as a dozen draws."""
    (dates, n), (room, pool, draws) = proposal.path.shape, trail.descent.shape
    gap, gap_before, shocks, own = single[0], single[1], single[2], work[6]
    before, shift, inherited = double[0], double[1], double[2, 0]
    for t in range(dates):
        slot, root = max(t + room - dates, 0), proposal.root[t]
        x, log_x, edges = trail.x[slot], trail.log_x[slot], trail.descent[slot]
        _draw(root, normals[t], gap_before, shocks, shift, gap)
        constant = 0.0
        for j in range(n):
            constant += 0.5 * LOG_2PI - math.log(root[j, n + j])
        fill(own, constant)
        _place(proposal, t, gap, x, log_x, own, work)
        for j in range(n):
            fill(work[0], data.white[t, j])
            for k in range(n):
                add(work[0], -data.loadings[data.pattern[t], j, k], x[k])
            add_product(own, -0.5, work[0], work[0])
            add_product(own, 0.5, shocks[j], shocks[j])
        share = proposal.pooled[t]
        for d in range(pool if share else 1):
            start = d * draws // pool
            fill(edges[d], 0.0)
            add(edges[d], 1.0, inherited[start:])
            add_transition(edges[d], law, law.step[t], before, start, x, log_x, space)
        if share:
            _pool(edges, share, shocks, shift, own, work)
        else:
            add(own, 1.0, edges[0])
        terms[t] = _normalise(own, trail.weights[slot])
        if terms[t] == -math.inf:
            break
        _deal(inherited, own, order)
        for j in range(n):
            _deal(before[j], x[j], order)
            _deal(gap_before[j], gap[j], order)


@lru_cache(maxsize=8)
def dealing(draws: int, pool: int) -> Any:
    """The order in which one date's draws pass to the next: a fixed shuffle, the same in both halves."""
    half = np.random.default_rng(0).permutation(draws // 2) if pool > 1 else np.arange(draws // 2)
    return np.append(half, draws - 1 - half[::-1]).astype(np.uint64)


@lru_cache(maxsize=8)
def parents(draws: int, pool: int) -> Any:
    """Entry d L + i is the previous date's draw from which draw i descends with chance `descent[d, i]`."""
    members = (np.arange(draws) + np.arange(pool)[:, None] * (draws // pool)) % draws
    return dealing(draws, pool)[members.ravel()]
