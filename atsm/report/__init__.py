"""Figures of a fit, and the HTML report."""

from atsm.report._dataset import Dataset
from atsm.report._figures import figures, plot
from atsm.report._page import write_figures, write_page, write_report

__all__ = ["Dataset", "figures", "plot", "write_figures", "write_page", "write_report"]
