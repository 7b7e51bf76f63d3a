"""Likelihoods, one to a file, and the optimiser that they share."""

from atsm.estimators._registry import ESTIMATORS, check, likelihood

__all__ = ["ESTIMATORS", "check", "likelihood"]
