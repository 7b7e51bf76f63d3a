"""Chi-square tests of series and of scores. A series may have gaps."""

from __future__ import annotations

import math
from typing import NotRequired, TypedDict

import numpy as np

from atsm.numerics.arrays import Array


class Test(TypedDict):
    """A chi-square test. The other keys belong to single tests, which explain them."""

    statistic: float
    df: int
    p_value: float
    robust: NotRequired[float]
    classical: NotRequired[float]
    robust_p_value: NotRequired[float]
    classical_p_value: NotRequired[float]
    skewness: NotRequired[float]
    kurtosis: NotRequired[float]
    split: NotRequired[str]
    maturity: NotRequired[str]
    maturities: NotRequired[list[str]]
    by_maturity: NotRequired[dict[str, Test]]
    restricted: NotRequired[str]
    general: NotRequired[str]
    warnings: NotRequired[list[str]]


def chi_square(statistic: float, df: int) -> Test:
    return {"statistic": float(statistic), "df": int(df), "p_value": _upper_tail(statistic, int(df))}


def _upper_tail(statistic: float, df: int) -> float:
    """Abramowitz and Stegun's finite sums, 26.4.4 and 26.4.5. Importing SciPy's would outlast the summary."""
    half = statistic / 2
    if df < 1 or math.isnan(half):
        return math.nan
    if not 0 < half < math.inf:
        return float(half <= 0)
    powers = (df / 2 - k for k in range(1, df // 2 + 1))
    terms = (math.exp(power * math.log(half) - half - math.lgamma(power + 1)) for power in powers)
    return min(1.0, math.fsum(terms) + df % 2 * math.erfc(math.sqrt(half)))


def score_statistic(scores: Array) -> tuple[float, int]:
    """S' (sum of s s')^-1 S for the scores' sum S, by regressing ones on them; and their rank."""
    lengths = np.linalg.norm(scores, axis=0)
    unit = scores / np.where(lengths > 0, lengths, 1.0)
    slopes, _, rank, _ = np.linalg.lstsq(unit, np.ones(len(unit)), rcond=1e-9)
    return float(unit.sum(axis=0) @ slopes), int(rank)


def autocorrelations(series: Array, lags: int) -> tuple[Array, Array]:
    """At lags 1 to `lags`: the autocorrelation, and the number of pairs that it rests on."""
    seen = ~np.isnan(series)
    centred = np.where(seen, series - series[seen].mean(), 0.0)
    products = np.array([centred[k:] @ centred[:-k] for k in range(1, lags + 1)])
    pairs = np.array([(seen[k:] & seen[:-k]).sum() for k in range(1, lags + 1)], dtype=float)
    with np.errstate(all="ignore"):
        return products / (centred @ centred), pairs


def ljung_box(series: Array, lags: int) -> Test:
    """Ljung and Box (1978), with each lag's variance taken from the pairs that are present."""
    correlations, pairs = autocorrelations(series, lags)
    size, used = (~np.isnan(series)).sum(), pairs > 0
    return chi_square(size * (size + 2) * (correlations[used] ** 2 / pairs[used]).sum(), used.sum())


def jarque_bera(series: Array) -> Test:
    values = series[~np.isnan(series)]
    values = (values - values.mean()) / values.std()
    skewness, kurtosis = float(np.mean(values**3)), float(np.mean(values**4))
    test = chi_square(len(values) * (skewness**2 / 6 + (kurtosis - 3) ** 2 / 24), 2)
    return test | {"skewness": skewness, "kurtosis": kurtosis}
