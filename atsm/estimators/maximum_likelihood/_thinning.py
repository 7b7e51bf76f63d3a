"""A long panel with most of its dates left out. Its optima lie near the whole panel's, and cost far less."""

from __future__ import annotations

import numpy as np

from atsm.data.panel import YieldPanel
from atsm.likelihoods.kalman.likelihood import KalmanOptions

# Below the first, thinning saves less than the climbs on the whole panel that must follow. At the second,
# the dates no longer make up most of a likelihood's cost.
_LONG, _KEPT = 1500, 350
# Steps within this share of their median are taken as equal, which lets a Gaussian filter reuse its gain.
_EVEN = 0.5
# Each maturity must keep this many yields.
_FEWEST_YIELDS = 20


def thinned(panel: YieldPanel, options: KalmanOptions) -> tuple[YieldPanel, KalmanOptions] | None:
    """Evenly spaced dates up to the last, and the options for them; None if the panel is better whole."""
    if len(panel) < _LONG:
        return None
    rows = np.arange(len(panel))[:: -(len(panel) // _KEPT)][::-1]
    if (~np.isnan(panel.yields[rows])).sum(axis=0).min() < _FEWEST_YIELDS:
        return None
    steps = np.diff(np.append(0, np.cumsum(panel.steps(options.dt, options.clock)))[rows])
    if np.abs(steps / np.median(steps) - 1).max() < _EVEN:
        options = options.model_copy(update={"dt": float(steps.mean())})
    return panel.rows(rows), options
