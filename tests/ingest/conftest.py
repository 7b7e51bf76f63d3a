import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def percent():
    """Thirty month ends of made-up zero yields in percent, with one gap and one negative value."""
    level = 3 + np.random.default_rng(1).normal(0, 0.1, 30).cumsum()
    values = (level[:, None] + [-2.5, -2.2, -1.8, 0.0, 0.7]).round(4)
    values[4, 1], values[7, 0] = np.nan, -0.0125
    dates = pd.date_range("1998-11-30", periods=30, freq="ME", name="date")
    return pd.DataFrame(values, dates, ["3m", "6m", "1y", "5y", "10y"])


@pytest.fixture
def saved(tmp_path):
    """Save text, bytes or a frame under a name, and return the path."""

    def save(content, name="rates.csv"):
        content = content.to_csv() if isinstance(content, pd.DataFrame) else content
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
