"""Forecasts, term premia and backtests."""

from atsm.forecast._backtest import Backtest, backtest
from atsm.forecast._benchmarks import BENCHMARKS
from atsm.forecast._options import BacktestOptions
from atsm.forecast._predict import forecast, in_sample_errors
from atsm.forecast._premia import term_premium
from atsm.forecast._scores import combine, score

__all__ = [
    "BENCHMARKS",
    "Backtest",
    "BacktestOptions",
    "backtest",
    "combine",
    "forecast",
    "in_sample_errors",
    "score",
    "term_premium",
]
