import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from atsm import InputError, YieldPanel, read_panel
from atsm.ingest import DataWarning, write_panel


@pytest.fixture
def panel():
    """Awkward on purpose: values that could be percent, an empty date and an empty maturity."""
    yields = np.random.default_rng(0).normal(0.3, 0.2, (8, 4))
    yields[0] = yields[:, 2] = np.nan
    dates = pd.date_range("2020-01-01", periods=8)
    return YieldPanel(dates, [7 / 365, 0.125, 1.5, 10], yields, "made up", simulated=True)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["swaps.csv", "swaps.parquet"])
def test_round_trip_is_exact_and_bytes_are_stable(name, panel, tmp_path):
    write_panel(panel, tmp_path / name)
    first = (tmp_path / name).read_bytes()
    back = read_panel(tmp_path / name)
    assert (back.digest, back.name, back.simulated) == (panel.digest, "made up", True)
    write_panel(back, tmp_path / name)
    assert (tmp_path / name).read_bytes() == first


def test_csv_is_plain(panel, tmp_path):
    panel.save(tmp_path / "p.csv")
    frame = pd.read_csv(tmp_path / "p.csv")
    assert list(frame.columns) == ["date", "1w", "1.5m", "18m", "10y"]
    assert frame["date"][0] == "2020-01-01"
    np.testing.assert_allclose(frame.iloc[:, 1:], panel.yields, rtol=0, atol=1e-15)


def test_the_sidecar_speaks_only_for_the_file_it_was_written_with(panel, percent, saved, tmp_path):
    panel.save(tmp_path / "rates.csv")
    with pytest.warns(DataWarning, match="has changed"):
        other = read_panel(saved(percent))
    assert not other.simulated
    np.testing.assert_array_equal(other.yields, percent / 100)


def test_a_newer_format_is_refused(panel, tmp_path):
    panel.save(tmp_path / "p.csv")
    sidecar = tmp_path / "p.csv.meta.json"
    sidecar.write_text(json.dumps(json.loads(sidecar.read_text()) | {"format_version": 2}))
    with pytest.raises(InputError, match=r"format version 2.*upgrade"):
        read_panel(tmp_path / "p.csv")


def test_zero_yields_are_read_without_quantlib(percent, saved):
    code = "import atsm, sys; atsm.read_panel(sys.argv[1]); print('QuantLib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code, saved(percent)], text=True) == "False\n"
