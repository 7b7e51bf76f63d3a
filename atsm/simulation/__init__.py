"""Simulated paths and panels, scenarios and Monte Carlo studies."""

from atsm.simulation._paths import Paths, simulate_panel, simulate_paths

__all__ = ["Paths", "simulate_panel", "simulate_paths"]
