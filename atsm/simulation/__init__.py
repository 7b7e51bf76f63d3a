"""Simulated paths and panels, scenarios and Monte Carlo studies."""

from atsm.simulation._design import read_design
from atsm.simulation._monte_carlo import monte_carlo
from atsm.simulation._paths import Paths, simulate_panel, simulate_paths
from atsm.simulation._scenarios import Scenarios
from atsm.simulation._study import Study

__all__ = ["Paths", "Scenarios", "Study", "monte_carlo", "read_design", "simulate_panel", "simulate_paths"]
