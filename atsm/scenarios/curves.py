"""`Scenarios`: paths of the yield curve as tables and files, and the risk and cost along them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Unpack

import numpy as np
import pandas as pd

from atsm.data.horizons import HorizonsLike
from atsm.data.series import Maturities, maturity_label, parse_maturities
from atsm.inference.uncertainty import warnings_of
from atsm.measurement.base import Linear, Measurement
from atsm.numerics.arrays import Array
from atsm.scenarios import _issuance, _martingale, _risk, files
from atsm.scenarios._paths import Block, CurvePaths
from atsm.scenarios._portfolio import Reading
from atsm.scenarios._source import Source
from atsm.support.files import PathLike, Record

_VALUES_PER_GROUP = 1_000_000


def _yields(curve: Measurement, factors: Array, added: Array) -> Array:
    """From `factors` (n, paths, steps) to columns (maturities, paths x steps), plus `added` for each step."""
    rows = factors.reshape(len(factors), -1)
    if isinstance(curve, Linear):
        # Most of a run is spent here, so the columns are made where they stay, and gone through once more.
        yields, added = curve.loadings @ rows, added + curve.intercepts[:, None]
    else:
        yields = curve.mean(rows.T).T.copy()
    yields.reshape(len(yields), *factors.shape[1:])[:] += added[:, None]
    return yields


class Scenarios(CurvePaths):
    """Simulated paths of the yield curve, from the factors filtered on a fit's last date.

    Each method draws the same paths anew. The fit's warnings are raised again, as `FitWarning`.

    Args:
        fit: From `atsm.fit`, `atsm.load_fit` or `Fit.apply`.
        paths, steps: How many paths, and how many steps in each.
        step: "monthly", "weekly" or "daily" (weekdays), whatever the fit's own dates. "acm" and "wu-xia"
            move in months only.
        measure: "actual" for risk, or "risk-neutral" for prices.
        carry: Add the last pricing errors to every curve. Paths then start from the observed curve, but
            are not free of arbitrage.
        seed: Of the random numbers. A path stays the same when more paths or steps are asked for.
        match_curve: Shift the short rate so that the paths reprice a curve, free of arbitrage. True is the
            last observed one. Otherwise give a panel, a file, or decimal yields by maturity.
        given: Views that every path meets: a file or a DataFrame with the columns step, maturity and yield,
            or a mapping such as {(12, "3m"): 0.03}.
        antithetic: Give paths 0 and 1, 2 and 3, and so on opposite normal shocks.
        draw_parameters: Draw the parameters from their covariance, anew for every 50 paths.

    Attributes:
        dates, times: Of each step from 0, the latter in years.
        surprise: With views: each beside the model's mean and sd, their joint `distance` in standard
            deviations, and the `chance` of one so large. Otherwise None.

    Example:
        >>> scenarios = atsm.simulation.Scenarios(fit, 1000, 60, measure="risk-neutral", match_curve=True)
        >>> scenarios.save("paths.parquet", "1y,10y", deflators=True)
    """

    def _drawn_whole(self, block: Block, *, deflators: bool) -> Array:
        """(factors, steps, paths), with the deflators after the last factor if they are asked for."""
        n, count = len(block.source.start), block.rows.stop - block.rows.start
        whole = np.empty((n + deflators, self.steps + 1, count))
        if deflators:
            for step, (states, discounts) in enumerate(block.deflated()):
                whole[:n, step], whole[n, step] = states.T, discounts
        else:
            for step, states in enumerate(block.walk()):
                whole[:, step] = states.T
        return whole

    def frames(
        self, maturities: Maturities | None = None, *, deflators: bool = False
    ) -> Iterator[pd.DataFrame]:
        """The paths in order, a few at a time.

        Args:
            maturities: Of the zero yields; by default the fit's.
            deflators: Whether to add the column `deflator`, each path's discount factor from step 0.

        Returns:
            DataFrames with the columns path, step and date, and a decimal yield for each maturity.

        Example:
            >>> paths = pd.concat(atsm.simulation.Scenarios(fit, 1000, 12).frames("2y,10y"))
        """
        years = self.fit.panel.maturities if maturities is None else np.sort(parse_maturities(maturities))
        labels, length = [*map(maturity_label, years)], self.steps + 1
        size = max(1, _VALUES_PER_GROUP // (length * len(years)))

        def prepare(source: Source) -> tuple[Measurement, Array]:
            return source.curve(years), source.shift.of_yields(self.times, years[:, None])

        for block, (curve, shift) in self._stream(prepare):
            whole, n = self._drawn_whole(block, deflators=deflators), len(block.source.start)
            numbers = np.arange(block.rows.start, block.rows.stop, dtype=np.int32)
            for first in range(0, len(numbers), size):
                group, paths = whole[..., first : first + size].swapaxes(1, 2), numbers[first : first + size]
                columns = {
                    "path": paths.repeat(length),
                    "step": np.tile(np.arange(length, dtype=np.int32), len(paths)),
                    "date": np.tile(self.dates.to_numpy(), len(paths)),
                    **dict(zip(labels, _yields(curve, group[:n], shift), strict=True)),
                }
                yield pd.DataFrame(
                    columns | ({"deflator": group[n].ravel()} if deflators else {}), copy=False
                )

    def save(self, path: PathLike, maturities: Maturities | None = None, *, deflators: bool = False) -> None:
        """Stream the paths to one file.

        Args:
            path: Ends in .parquet, whose metadata then holds what `describe` says; or in .csv, and then
                that goes into a file beside it whose name has .meta.json added.
            maturities, deflators: As for `frames`.

        Example:
            >>> atsm.simulation.Scenarios(fit, 1000, 12).save("paths.csv", "2y,10y")
        """
        about = self.describe() | ({"deflators": True} if deflators else {})
        with self._working():
            files.write(path, self.frames(maturities, deflators=deflators), about)

    def describe(self) -> Record:
        """Return what made these paths, in JSON's types, with any matched curve, views and warnings.

        Example:
            >>> atsm.simulation.Scenarios(fit, match_curve=True).describe()["curve"]
        """
        names = ("paths", "steps", "step", "measure", "carry", "seed")
        about = {"simulated": True, "fit": self.fit.name, "origin": str(self.dates[0].date())}
        curve = self._design.curve
        optional = {
            "curve": curve
            and dict(zip(map(maturity_label, curve.years), curve.yields.tolist(), strict=True)),
            "given": self.surprise,
            "antithetic": self.antithetic,
            "draw_parameters": self.draw_parameters,
        }
        about |= {name: getattr(self, name) for name in names}
        about |= {name: value for name, value in optional.items() if value}
        return about | {"warnings": [*warnings_of(self.fit), *self._cautions]}

    def martingale_test(self) -> pd.DataFrame:
        """Whether risk-neutral paths reprice today's bonds.

        Returns:
            A row for each of several steps, and each `maturity` that a zero-coupon bond has left then:
            its price `today`, the mean of its `simulated` price times the deflator, that mean's
            `std_error`, the gap in such errors `z`, and whether it has `passed`. Sound paths pass on all
            rows together about 99 times in 100.

        Example:
            >>> scenarios = atsm.simulation.Scenarios(fit, 1000, 60, measure="risk-neutral")
            >>> scenarios.martingale_test()["passed"].all()
        """
        return _martingale.table(self)

    def profit_and_loss(
        self, portfolio: PathLike | pd.DataFrame, horizons: HorizonsLike = 1, **reading: Unpack[Reading]
    ) -> pd.DataFrame:
        """Return a bond portfolio's gain by path and horizon, with its payments reinvested in bills.

        Args:
            portfolio: A file or DataFrame with the columns face (negative if short), coupon (the annual
                rate, as in 4.5%), maturity (a date, or a term such as 10y) and, optionally, frequency
                (coupons a year, 2 by default).
            horizons: The steps at which to value it.
            **reading: Where the file leaves doubt: `coupon_units` ("percent", "decimal" or "bp") of bare
                coupons, and `sheet`, `encoding`, `decimal` and `date_order` as in `atsm.read_panel`.

        Example:
            >>> bonds = pd.DataFrame({"face": [1e6], "coupon": ["4.5%"], "maturity": ["10y"]})
            >>> atsm.simulation.Scenarios(fit, 1000, 12).profit_and_loss(bonds, [1, 12]).describe()
        """
        return _risk.profit_and_loss(self, portfolio, horizons, reading)[1]

    def portfolio_risk(
        self,
        portfolio: PathLike | pd.DataFrame,
        horizons: HorizonsLike = 1,
        levels: Sequence[float] = (0.95, 0.99),
        **reading: Unpack[Reading],
    ) -> pd.DataFrame:
        """Measure a bond portfolio's value at risk and expected shortfall.

        Args:
            portfolio, horizons, **reading: As for `profit_and_loss`.
            levels: The confidence levels.

        Returns:
            By horizon and level, today's `value`, the `mean` and `sd` of the gain, and the losses
            `value_at_risk` and `expected_shortfall`, in the units of the faces.

        Example:
            >>> bonds = pd.DataFrame({"face": [1e6], "coupon": ["4.5%"], "maturity": ["10y"]})
            >>> atsm.simulation.Scenarios(fit, 10_000, 12).portfolio_risk(bonds, 12, [0.99])
        """
        return _risk.risk(self, portfolio, horizons, levels, reading)[1]

    def interest_costs(self, mix: str | Mapping[str, float]) -> pd.DataFrame:
        """Return the interest on a constant debt, as an annual rate, by path and year.

        Args:
            mix: Each term's share of the debt. Each share is a ladder of equal issues, which today bear
                today's par rate and are refinanced at par as they mature.

        Example:
            >>> atsm.simulation.Scenarios(fit, 1000, 60).interest_costs("3m=0.3,10y=0.7").mean()
        """
        return _issuance.costs(self, mix)

    def cost_at_risk(self, mix: str | Mapping[str, float], level: float = 0.95) -> pd.DataFrame:
        """Describe the distribution of `interest_costs`.

        Args:
            mix: As for `interest_costs`.
            level: The confidence level.

        Returns:
            For each year, and for the average over all, the `mean`, `sd` and `median`; `lower` and
            `cost_at_risk`, the quantiles at 1 - `level` and at `level`; and the `tail_mean` beyond that.

        Example:
            >>> atsm.simulation.Scenarios(fit, 1000, 60).cost_at_risk({"3m": 0.3, "10y": 0.7})
        """
        return _issuance.distribution(self, mix, level)[1]
