"""Estimate affine term structure models from interest-rate data.

Names load on first use, so that importing the package costs nothing.
"""

from typing import TYPE_CHECKING

from atsm.support.lazy import on_first_use
from atsm.support.version import __version__ as __version__

__all__ = [
    "AffineModel",
    "BoundaryWarning",
    "ConvergenceWarning",
    "DataWarning",
    "DomainWarning",
    "Fit",
    "FitWarning",
    "InputError",
    "Model",
    "ModelError",
    "Parameter",
    "Surveys",
    "YieldPanel",
    "backtest",
    "fit",
    "get_model",
    "likelihood",
    "likelihood_ratio_test",
    "load_fit",
    "monte_carlo",
    "read_panel",
    "read_surveys",
    "simulate_panel",
    "simulate_paths",
]

if TYPE_CHECKING:
    from atsm import estimators as estimators
    from atsm import exceptions as exceptions
    from atsm import forecast as forecast
    from atsm import inference as inference
    from atsm import ingest as ingest
    from atsm import models as models
    from atsm import pricing as pricing
    from atsm import report as report
    from atsm import simulation as simulation
    from atsm.data.panel import YieldPanel
    from atsm.data.surveys import Surveys
    from atsm.estimators.registry import likelihood
    from atsm.exceptions import (
        BoundaryWarning,
        ConvergenceWarning,
        DomainWarning,
        FitWarning,
        InputError,
        ModelError,
    )
    from atsm.fitting.estimation import fit, load_fit
    from atsm.fitting.result import Fit
    from atsm.inference import likelihood_ratio_test
    from atsm.ingest import DataWarning, read_panel, read_surveys
    from atsm.models import AffineModel, Model, Parameter, get_model
    from atsm.simulation import simulate_panel, simulate_paths
    from atsm.studies.backtests.run import backtest
    from atsm.studies.monte_carlo.run import monte_carlo
else:
    __getattr__ = on_first_use(
        __name__,
        {
            "estimators": "atsm.estimators",
            "exceptions": "atsm.exceptions",
            "forecast": "atsm.forecast",
            "inference": "atsm.inference",
            "ingest": "atsm.ingest",
            "models": "atsm.models",
            "pricing": "atsm.pricing",
            "report": "atsm.report",
            "simulation": "atsm.simulation",
            "Surveys": "atsm.data.surveys",
            "YieldPanel": "atsm.data.panel",
            "likelihood": "atsm.estimators.registry",
            "BoundaryWarning": "atsm.exceptions",
            "ConvergenceWarning": "atsm.exceptions",
            "DomainWarning": "atsm.exceptions",
            "FitWarning": "atsm.exceptions",
            "InputError": "atsm.exceptions",
            "ModelError": "atsm.exceptions",
            "fit": "atsm.fitting.estimation",
            "load_fit": "atsm.fitting.estimation",
            "Fit": "atsm.fitting.result",
            "likelihood_ratio_test": "atsm.inference",
            "DataWarning": "atsm.ingest",
            "read_panel": "atsm.ingest",
            "read_surveys": "atsm.ingest",
            "AffineModel": "atsm.models",
            "Model": "atsm.models",
            "Parameter": "atsm.models",
            "get_model": "atsm.models",
            "simulate_panel": "atsm.simulation",
            "simulate_paths": "atsm.simulation",
            "backtest": "atsm.studies.backtests.run",
            "monte_carlo": "atsm.studies.monte_carlo.run",
        },
    )


def __dir__() -> list[str]:
    return sorted(__all__)
