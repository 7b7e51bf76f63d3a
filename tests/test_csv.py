"""Users' text stays text in CSV files, and comes back as it was."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import atsm
from atsm.report.forecast_file import read_forecasts
from atsm.support.csv import to_csv, unescaped

PARAMS = {"kappa_1": 0.2, "theta_1": 0.05, "sigma_1": 0.01, "lambda_1": -0.1, "h": 0.001}


def rows(text):
    return list(csv.reader(io.StringIO(text, newline="")))


@given(st.text("=+-@'\" \t\r\n,a1", min_size=1, max_size=5))
def test_any_text_in_any_place(text):
    index = pd.MultiIndex.from_tuples([(text, -1)], names=[text, "n"])
    table = pd.DataFrame({text: [text], "kind": pd.Categorical([text]), "x": [-0.5]}, index)
    head, body = rows(to_csv(table, index=True))
    for cell in (head[0], head[2], body[0], body[2], body[3]):
        assert not cell.lstrip().startswith(tuple("=+-@")) and unescaped(cell) == text
    assert (body[1], body[4]) == ("-1", "-0.5")


def test_other_tables_are_written_as_pandas_writes_them():
    table = pd.DataFrame({"a": ["x", None], "b": [True, None], "c": pd.Series([1, None], dtype=object)})
    assert to_csv(table) == table.to_csv(index=False, lineterminator="\n")


@given(st.lists(st.floats(), max_size=5), st.sampled_from([["x"], ["x", "single", "whole"]]))
def test_floats_are_formatted_as_pandas_formats_them(values, columns):
    table = pd.DataFrame({"x": pd.Series(values, dtype=float), "single": np.float32(-0.1), "whole": 1234567})
    expected = table[columns].to_csv(index=False, lineterminator="\n", float_format="%.3g")
    assert to_csv(table[columns], float_format="%.3g") == expected


@pytest.mark.parametrize("name", ["=1+1", "'=1+1", "-x"])
def test_forecasts(tmp_path, name):
    panel = atsm.simulate_panel("vasicek1", PARAMS, 30)
    atsm.backtest(panel, "random-walk", names=[name], horizons=1).save(path := tmp_path / "f.csv")
    assert rows(path.read_text())[1][0] == f"'{name}"
    assert set(read_forecasts(path)["model"]) == {name}


def test_a_study(tmp_path):
    design = {"estimators": [{"label": "=1+1"}], "replications": 2, "starts": 1, "inference": False}
    atsm.monte_carlo("vasicek1", PARAMS, folder=tmp_path, workers=1, **design)
    for name in ("summary", "fits", "estimates"):
        assert set(pd.read_csv(tmp_path / f"{name}.csv")["estimator"]) == {"'=1+1"}
    assert pd.read_csv(tmp_path / "summary.csv")["true"].min() == -0.1
