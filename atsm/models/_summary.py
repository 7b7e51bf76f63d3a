"""The few facts about a panel from which starting values are made."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from atsm.panel import Array, YieldPanel


@dataclass(frozen=True)
class Summary:
    """Mean short and long yields, the long maturity, and yields' volatility a year and spread."""

    short: float = 0.04
    long: float = 0.05
    longest: float = 10.0
    volatility: float = 0.01
    deviation: float = 0.02

    @classmethod
    def of(cls, panel: YieldPanel, steps: Array) -> Summary:
        frame = panel.to_frame().dropna(axis=1, how="all")
        changes = frame.diff().iloc[1:].div(np.sqrt(steps), axis=0)
        volatility, deviation = np.sqrt((changes**2).mean().mean()), frame.std().mean()
        return cls(
            short=frame.iloc[:, 0].mean(),
            long=frame.iloc[:, -1].mean(),
            longest=panel.maturities[panel.labels.index(frame.columns[-1])],
            volatility=volatility if volatility > 1e-4 else cls.volatility,
            deviation=deviation if deviation > 1e-4 else cls.deviation,
        )

    def premium(self, kappa: float) -> float:
        """The extra risk-neutral drift of one factor that would give the curve its mean slope."""
        x = max(kappa * self.longest, 1e-3)
        return (self.long - self.short) / (self.longest * (np.expm1(-x) + x) / x**2)
