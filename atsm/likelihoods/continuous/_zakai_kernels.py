"""The pathwise Zakai equation for one factor, dx = (b - k x) dt + sqrt(alpha + beta x) dW.

One of alpha and beta is zero. The unnormalised density is q = pi exp(phi), with pi the stationary
density. A scalar diffusion is reversible, so with v = alpha + beta x,

    d phi / dt = v (phi'' + phi'^2) / 2 + (b - k x) phi' - S (x - z(t))^2 / 2,    phi = 0 at first,

where the yields pull x towards the straight line z(t) with precision S. In logarithms nothing
underflows, and the tails need no resolving. The nodes are evenly spaced in u, the integral of
dx / sqrt(v), and move with the density, however narrow it is. Derivatives in x take three points.
Time steps are implicit (Alexander's L-stable method of order three, 1977), so stiffness costs nothing.

`law` is (b, k, alpha, beta). A `frame` is the first node's u and the spacing.
"""

import math
from typing import Any

import numpy as np

from atsm.numerics.jit import kernel
from atsm.numerics.lanes import exp, log

# The nodes reach this many standard deviations to each side.
_REACH = 7.0
_GAMMA = 0.43586652150845900
_TIMES = (_GAMMA, (1 + _GAMMA) / 2, 1.0)
_WEIGHTS = (-(6 * _GAMMA**2 - 16 * _GAMMA + 1) / 4, (6 * _GAMMA**2 - 20 * _GAMMA + 5) / 4, _GAMMA)
_FAST = {"contract", "reassoc", "arcp"}


@kernel(_nrt=False, fastmath=_FAST)
def _stage(law: Any, frame: Any, speed: Any, S: float, z: float, step: float, phi: Any, work: Any) -> bool:
    """Solve phi = work[0] + step * (its rate of change on nodes that move at `speed`), by Newton's method."""
    (b, k, alpha, beta), N, root = law, len(phi), math.sqrt(law[2])
    known, x, gap, slope, below, middle, above, change = (
        work[0], work[1], work[2], work[3], work[4], work[5], work[6], work[7]
    )  # fmt: skip
    for j in range(N):
        u = frame[0] + j * frame[1]
        x[j] = u * (root + 0.25 * beta * u)
    for j in range(N - 1):
        gap[j] = 1.0 / (x[j + 1] - x[j])
    # Beside zero phi can have a thin layer, so there exp(phi) is differenced instead, with a share `plain`.
    edge = frame[0] / frame[1] if beta > 0.0 else math.inf
    for _ in range(30):
        for j in range(N - 1):
            slope[j] = (phi[j + 1] - phi[j]) * gap[j]
        for j in range(N):
            # The end nodes use their neighbour's parabola.
            c = min(max(j, 1), N - 2)
            width = 1.0 / (x[c + 1] - x[c - 1])
            lean = (2.0 * x[j] - x[c] - x[c - 1]) * width
            first, bend = slope[c - 1] + lean * (slope[c] - slope[c - 1]), (slope[c] - slope[c - 1]) * width
            v, drift = alpha + beta * x[j], b - k * x[j]
            moving = (speed[0] + j * speed[1]) * (root + 0.5 * beta * (frame[0] + j * frame[1]))
            plain = min(max((2.0 if j else 1.0) - (edge + 0.5 * j), 0.0), 1.0)
            kept = 1.0 - plain
            rate = kept * (v * (bend + 0.5 * first * first) + drift * first) + moving * first
            push = kept * (v * first + drift) + moving
            up = (kept * v * width + push * lean) * gap[c]
            down = (kept * v * width - push * (1.0 - lean)) * gap[c - 1]
            below[j], middle[j], above[j] = down, -up - down, up
            if plain > 0.0:
                up = (v * width + drift * lean) * gap[j] if j else drift * gap[0]
                grown = math.exp(phi[j + 1] - phi[j])
                rate += plain * up * (grown - 1.0)
                up *= plain * grown
                if j:
                    down, grown = (
                        (v * width - drift * (1.0 - lean)) * gap[j - 1],
                        math.exp(phi[j - 1] - phi[j]),
                    )
                    down = plain * max(down, 0.0)
                    rate += down * (grown - 1.0)
                    below[j] += down * grown
                    middle[j] -= up + down * grown
                    above[j] += up
                else:
                    below[0] -= up
                    middle[0] += up
            change[j] = known[j] - phi[j] + step * (rate - 0.5 * S * (x[j] - z) ** 2)
        for j in range(N):
            below[j], middle[j], above[j] = -step * below[j], -step * middle[j], -step * above[j]
            if 0 < j < N - 1:
                middle[j] += 1.0
        below[0] += 1.0
        above[N - 1] += 1.0
        # The end rows reach one node further in. Eliminating the end nodes leaves a tridiagonal system.
        ratio = below[1] / below[0]
        middle[1], above[1] = middle[1] - ratio * middle[0], above[1] - ratio * above[0]
        change[1] -= ratio * change[0]
        ratio = above[N - 2] / above[N - 1]
        middle[N - 2], below[N - 2] = (
            middle[N - 2] - ratio * middle[N - 1],
            below[N - 2] - ratio * below[N - 1],
        )
        change[N - 2] -= ratio * change[N - 1]
        middle[1] = 1.0 / middle[1]
        for j in range(2, N - 1):
            ratio = below[j] * middle[j - 1]
            middle[j] = 1.0 / (middle[j] - ratio * above[j - 1])
            change[j] -= ratio * change[j - 1]
        change[N - 2] *= middle[N - 2]
        for j in range(N - 3, 0, -1):
            change[j] = (change[j] - above[j] * change[j + 1]) * middle[j]
        change[0] = (change[0] - middle[0] * change[1] - above[0] * change[2]) / below[0]
        change[N - 1] -= middle[N - 1] * change[N - 2] + below[N - 1] * change[N - 3]
        change[N - 1] /= above[N - 1]
        size = 0.0
        for j in range(N):
            phi[j] += change[j]
            size += (change[j] - change[N // 2]) ** 2
        # What is left after a Newton step is about its square.
        if not size > 1e-7:
            return size <= 1e-7
    return False


@kernel(_nrt=False)
def _weigh(law: Any, corner: float, frame: Any, phi: Any, weights: Any, masses: Any) -> Any:
    """Fill `weights` with the nodes' log masses, up to pi's constant. `masses` is room to work in.

    Return the log total, the mean and variance of x, and those of u. The last two are weighted by
    x where it is a square-root factor, so that an atom at zero does not shrink the frame.
    """
    (b, k, alpha, beta), top, root = law, -math.inf, math.sqrt(law[2])
    if beta == 0.0:
        for j in range(len(phi)):
            weights[j] = phi[j] - (k * root * (frame[0] + j * frame[1]) - b) ** 2 / (k * alpha)
    else:
        power = 4.0 * b / beta - 1.0
        for j in range(1, len(phi)):
            u = frame[0] + j * frame[1]
            weights[j] = phi[j] + power * log(u) - 0.5 * k * u * u
        # Navot's (1961) end correction of the trapezoid rule, for the power of u in pi.
        share = corner * max(1.0 - frame[0] / frame[1], 0.0)
        weights[0] = phi[0] + power * math.log(frame[1]) + math.log(share) if share else -math.inf
    for j in range(len(phi)):
        top = max(top, weights[j])
    for j in range(len(phi)):
        masses[j] = exp(weights[j] - top)
    centre = frame[0] + 0.5 * len(phi) * frame[1]
    middle = centre * (root + 0.25 * beta * centre)
    total = x1 = x2 = tilted = u1 = u2 = 0.0
    for j in range(len(phi)):
        u, mass = frame[0] + j * frame[1], masses[j]
        x = u * (root + 0.25 * beta * u)
        total, x1, x2 = total + mass, x1 + mass * (x - middle), x2 + mass * (x - middle) ** 2
        mass *= alpha + beta * x
        tilted, u1, u2 = tilted + mass, u1 + mass * (u - centre), u2 + mass * (u - centre) ** 2
    x1, u1 = x1 / total, u1 / tilted
    mass = top + math.log(total * frame[1])
    return mass, middle + x1, x2 / total - x1 * x1, centre + u1, u2 / tilted - u1 * u1


@kernel(_nrt=False)
def _frame(beta: float, mean: float, variance: float, N: int) -> Any:
    reach = _REACH * math.sqrt(variance)
    low = max(mean - reach, 0.0) if beta > 0.0 else mean - reach
    return low, (mean + reach - low) / (N - 1)


@kernel(_nrt=False)
def _foresee(law: Any, mean: float, variance: float, S: float, z: float, z_end: float, dt: float) -> Any:
    """Roughly the mean and variance of u after dt, from the Kalman-Bucy filter of the linearised model."""
    b, k, alpha, beta = law
    x = mean * (math.sqrt(alpha) + 0.25 * beta * mean)
    v = alpha + beta * x
    pull = S * (v + beta * max(-z_end, 0.0))
    rate = math.sqrt(pull + k * k)
    span = math.tanh(rate * dt) / rate
    fade, scale = 1.0 / math.cosh(min(rate * dt, 300.0)), 1.0 + (k + pull * variance) * span
    # The gap x - z fades, and is fed by the drift less the line's own speed.
    fed = span + (k + pull * variance) * (math.tanh(0.5 * rate * dt) / rate) * span
    gap = (x - z) * fade + (b - 0.5 * k * (z + z_end) - (z_end - z) / dt) * fed
    x_end = z_end + gap / scale
    variance = (variance * (1.0 - k * span) + span) / scale
    if beta == 0.0:
        return x_end / math.sqrt(alpha), variance
    # The floor holds where the density is pressed against zero.
    lowest = 0.25 * beta * variance * (1.0 + 2.0 * b / beta) / (1.0 + 0.5 * k * variance)
    return 2.0 * math.sqrt(max(x_end, min(lowest, x)) / beta), variance


@kernel(_nrt=False)
def _step(
    law: Any, corner: float, frame: Any, end: Any, S: float, z: float, z_end: float, dt: float,
    old: Any, phi: Any, masses: Any, work: Any, stages: Any, recorded: bool,
) -> Any:  # fmt: skip
    """Take `old` to `phi`. Return the integral of Var(x), NaN on failure, and `_weigh`'s results.

    `stages` has three rows or none. They receive the stages' phi, or are guesses at it unless still zero.
    """
    known, rates = work[0], work[8:]
    speed, area, moments = (
        ((end[0] - frame[0]) / dt, (end[1] - frame[1]) / dt),
        0.0,
        (0.0, 0.0, 0.0, 0.0, 0.0),
    )
    for stage in range(3):
        for j in range(len(phi)):
            if stage == 0:
                known[j] = phi[j] = old[j]
                continue
            rates[stage - 1, j] = (phi[j] - known[j]) / _GAMMA
            if stage == 1:
                known[j] = old[j] + (_TIMES[1] - _GAMMA) * rates[0, j]
            else:
                known[j] = old[j] + _WEIGHTS[0] * rates[0, j] + _WEIGHTS[1] * rates[1, j]
        c = _TIMES[stage]
        here = ((1 - c) * frame[0] + c * end[0], (1 - c) * frame[1] + c * end[1])
        for j in range(len(phi) if len(stages) and recorded and stages[stage, 0] else 0):
            phi[j] = stages[stage, j]
        if not _stage(law, here, speed, S, z + c * (z_end - z), _GAMMA * dt, phi, work):
            return math.nan, moments
        for j in range(len(phi) if len(stages) and not recorded else 0):
            stages[stage, j] = phi[j]
        moments = _weigh(law, corner, here, phi, masses, work[1])
        area += _WEIGHTS[stage] * dt * moments[2]
    return area, moments


@kernel
def solve(
    law: Any, corner: float, spans: Any, S: Any, lines: Any, N: int, steps: int, stages: Any, recorded: bool
) -> Any:
    """Follow the density over intervals of length `spans`; `lines` holds z at their two ends.

    For each date: the log mass gained since the one before, the integral of S Var(x) since then,
    and the mean and variance of x; then its frame, phi and log masses. NaN from where it fails.

    `stages` (dates, rows, N) receives the phi of each date's first implicit stages. Once `recorded` for
    a law close by, they start Newton's method, which then needs one step for three.
    """
    (b, k, alpha, beta), dates = law, len(spans) + 1
    results, frames = np.full((dates, 4), np.nan), np.zeros((dates, 2))
    phis, masses, work = np.zeros((dates, N)), np.zeros((dates, N)), np.zeros((11, N))
    old = work[10]
    frame = _frame(
        beta, math.sqrt((4.0 * b / beta + 1.5) / k) if beta else b / k / math.sqrt(alpha), 0.5 / k, N
    )
    mass, x_mean, x_variance, mean, variance = _weigh(law, corner, frame, old, masses[0], work[1])
    for t in range(dates):
        gained = trace = done = 0.0
        tries = row = 0
        if t:
            span, z, move = spans[t - 1], lines[0, t - 1], lines[1, t - 1] - lines[0, t - 1]
            # Steps grow geometrically from the filter's own time scale, to resolve each kink of the record.
            # There are more where the density must first contract: at the start, and after a gap.
            stiffness, phi = S[t - 1] * x_variance * span + 1e-3, phis[t]
            count = steps * (8 if t == 1 or S[t - 1] > 4.0 * S[t - 2] else 1)
            for i in range(1, count + 1):
                goal = math.expm1(i / count * math.log1p(stiffness)) / stiffness if i < count else 1.0
                part = 1.0
                while done < goal:
                    reached = goal - (1.0 - part) * (goal - done)
                    dt, z0, z1 = (reached - done) * span, z + done * move, z + reached * move
                    aim, spread = _foresee(law, mean, variance, S[t - 1], z0, z1, dt)
                    end = _frame(beta, aim, spread, N)
                    # Only steps before the first failure are sure to be the same in both runs.
                    kept = stages[t, row : 0 if tries else row + 3]
                    area, after = _step(
                        law,
                        corner,
                        frame,
                        end,
                        S[t - 1],
                        z0,
                        z1,
                        dt,
                        old,
                        phi,
                        masses[t],
                        work,
                        kept,
                        recorded,
                    )
                    row += 3
                    # A step is halved unless the density ends well inside its frame.
                    if area >= 0.0 and (after[3] - aim) ** 2 < 4.0 * spread and 0.3 < after[4] / spread < 2.0:
                        gained, trace = gained + after[0] - mass, trace + S[t - 1] * area
                        mass, x_mean, x_variance, mean, variance = after
                        mass -= phi[N // 2]
                        for j in range(N):
                            old[j] = phi[j] - phi[N // 2]
                        frame, done, part = end, reached, min(4.0 * part, 1.0)
                    elif tries < 500:
                        part, tries = 0.5 * part, tries + 1
                    else:
                        return results, frames, phis, masses
        results[t, 0], results[t, 1], results[t, 2], results[t, 3] = gained, trace, x_mean, x_variance
        frames[t, 0], frames[t, 1] = frame
    return results, frames, phis, masses
