"""Views as conditions on the shocks, in the linear Gaussian model that is closest to the true one.

Let the views be g(e) = v, for all the unit normal shocks e up to the last of them. Where g is linear it
depends on as many orthonormal `directions` of e as there are views. The views fix the shocks along those, and
leave the others as they were. So for a Gaussian model this is exact.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from atsm.data.series import zero_yields
from atsm.exceptions import InputError
from atsm.ingest.views import Views
from atsm.measurement.base import Linear
from atsm.measurement.yields import measure
from atsm.models.affine import AffineModel, Transition
from atsm.models.monthly import MonthlyModel
from atsm.models.shadow import ShadowModel
from atsm.numerics.arrays import Array
from atsm.simulation.views import _reach
from atsm.simulation.views._steps import triangle

# A combination of views whose deviation is under this is certain, and gives no direction.
_CERTAIN = 1e-10
# Tangents and variances are taken along the likeliest path, which settles within some ten rounds.
_MOST_ROUNDS, _SETTLED = 40, 1e-9
# The likeliest path can touch zero, where a factor has no variance, but the paths around it have some.
_LEAST_SHARE_OF_MEAN = 0.1


class Conditions:
    """Views on a `model` in standard form, which moves by its actual dynamics through `times`.

    Today's factors are `state`, with the covariance `cov`. A view is of the model's yield, plus what is
    `added`, plus `today` (views, n) times the error in today's factors.

    Attributes:
        moves: From nothing to today, and then from each time to the next.
        directions: (steps to the last view + 1, directions, n).
        whitening: (views, directions), from gaps in the views to the shocks that close them.
        response: (times, directions, n), of the factors to those shocks.
        surprise: (directions,), the shocks that the views call for on the expected path.
    """

    def __init__(
        self,
        model: AffineModel,
        times: Array,
        state: Array,
        views: Views,
        added: Array,
        cov: Array | None = None,
        today: Array | None = None,
    ) -> None:
        n, months = model.n_factors, 12 * times
        if isinstance(model, MonthlyModel) and np.abs(months - months.round()).max() > 1e-6:
            raise InputError(
                f"{views.source}: this model moves in whole months, so views need monthly steps."
            )
        self.model, self.times, self.views, self.last = model, times, views, int(views.steps.max())
        self.state, self._today = state, np.zeros((len(added), n)) if today is None else today
        none = np.zeros((n, n))
        self.moves = [Transition(state, none, none if cov is None else cov, np.zeros((n, n, n)))]
        self.moves += model.transitions(np.diff(times).round(12))
        self._rows = {int(step): np.flatnonzero(views.steps == step) for step in np.unique(views.steps)}
        self.series = {
            step: measure(model, zero_yields(views.years[rows])).shifted(added[rows])
            for step, rows in self._rows.items()
        }
        for step, rows in self._rows.items():
            _reach.check(model, views, rows, self.series[step], added[rows])
        self._settle(added)

    @property
    def is_exact(self) -> bool:
        return self.model.is_gaussian and not isinstance(self.model, ShadowModel)

    def gaps(self, path: Iterable[Array]) -> Array:
        """The views less the yields (paths, views), from the factors (paths, n) at each time."""
        steps = iter(path)
        error = next(steps) - self.state
        gaps = self.views.yields - error @ self._today.T
        for step, states in zip(range(1, self.last + 1), steps, strict=False):
            if step in self._rows:
                gaps[:, self._rows[step]] -= self.series[step].mean(states)
        return gaps

    def _settle(self, added: Array) -> None:
        model, views, expected = self.model, self.views, np.empty((len(self.times), len(self.state)))
        for step, move in enumerate(self.moves):
            expected[step] = move.mean(expected[step - 1]) if step else self.state
        # Far under a bound the tangents are flat, so the first are those of the shadow yields.
        plain = model.affine if isinstance(model, ShadowModel) else model
        lines = Linear(np.column_stack(plain.loadings(views.years))).shifted(added)
        around, least = expected, np.where(model.square_root, _LEAST_SHARE_OF_MEAN * expected, -np.inf)
        for _ in range(1 if self.is_exact else _MOST_ROUNDS):
            self._solve(lines.loadings, np.maximum(around, least))
            gaps = views.yields - lines.intercepts - (lines.loadings * expected[views.steps]).sum(axis=1)
            self.surprise = gaps @ self.whitening
            likeliest = expected + self.surprise @ self.response
            lines = Linear(
                np.vstack([s.linearise(likeliest[step]).matrix for step, s in self.series.items()])
            )
            if np.abs(likeliest - around).max() < _SETTLED:
                break
            around = (around + likeliest) / 2 if model.square_root.any() else likeliest
        (missed,) = self.gaps(likeliest[:, None])
        if not np.abs(missed).max() < _reach.MET:
            rows = self._rows[views.steps[np.nan_to_num(np.abs(missed)).argmax()]]
            if not isinstance(model, ShadowModel):
                raise InputError(f"{views.places[rows[0]]}: the model's shocks cannot move its yields there.")
            raise _reach.refuse(model, views, rows, (views.yields - missed)[rows])

    def _solve(self, loadings: Array, around: Array) -> None:
        """For yields with these `loadings` (views, n), and shocks as large as on the path `around`."""
        moves, mask = self.moves[: self.last + 1], self.model.square_root
        roots = [triangle(move.variance(around[step - 1]), mask) for step, move in enumerate(moves)]
        slopes, by_shock = np.zeros(loadings.shape), np.empty((len(loadings), len(moves), len(mask)))
        for step in reversed(range(len(moves))):
            slopes = slopes + (loadings * (self.views.steps == step)[:, None] if step else self._today)
            by_shock[:, step], slopes = slopes @ roots[step].T, slopes @ moves[step].slope
        left, sizes, right = np.linalg.svd(by_shock.reshape(len(loadings), -1), full_matrices=False)
        kept = sizes > _CERTAIN
        self.whitening = left[:, kept] / sizes[kept]
        self.directions = right[kept].reshape(-1, len(moves), len(mask)).transpose(1, 0, 2)
        self.response = np.zeros((len(self.times), kept.sum(), len(mask)))
        for step, move in enumerate(self.moves):
            pushed = self.directions[step] @ roots[step] if step <= self.last else 0.0
            self.response[step] = self.response[step - 1] @ move.slope.T + pushed
