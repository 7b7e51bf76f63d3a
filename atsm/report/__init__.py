"""Figures of a fit, and the HTML report."""

from atsm.pages.page import write_page
from atsm.report._dataset import Dataset
from atsm.report._page import write_figures, write_report
from atsm.report.plots import figures, plot
from atsm.report.scenario_page import write_scenarios

__all__ = ["Dataset", "figures", "plot", "write_figures", "write_page", "write_report", "write_scenarios"]
