"""What a run prints: its own progress and results, in 100 columns."""

import re

from atsm.flows.runner.printing import conclude
from atsm.flows.workspace import read_record, write_record
from tests.flows.support import CIR, MINE


def test_a_run_shows_its_progress_and_no_hash(finished):
    """test_install.py shows that a run with DVC's own process has none of its messages."""
    text = finished.first.text
    assert "estimate: 2 to compute" in text and "Logged to MLflow" in text
    assert not re.search(r"[0-9a-f]{32}", text), text


def test_a_table_fits_and_names_its_warnings(site, capsys):
    summary = read_record(path := site.workspace.results / "summary.json")
    fits = summary["fits"]
    fits[long := "us.a0_3-essential.inversion.log-quadratic.surveys.second-grid"] = fits.pop(MINE)
    fits[long] |= {"warnings": ["Odd.", "Odder."], "failed_checks": ["not converged", "outside its domain"]}
    fits[long]["forecast_ratios"] = {str(horizon): 1.0 for horizon in range(1, 13)}
    fits[long]["comparable"] = "density of all yields and surveys (data 0123abcd, surveys 4567cdef)"
    fits[CIR]["warnings"], summary["datasets"]["us"]["best"] = ["Odder."], CIR
    write_record(path, summary)
    conclude(site.workspace, [])
    out = capsys.readouterr().out
    tables = out[: out.index("[1] Odder.\n[2] Odd.\n")]
    assert max(map(len, tables.splitlines())) <= 100 and "…" not in tables
    assert "h=12" in tables and "[2] [1]" in tables and "yields and surveys\n" in tables
    assert not re.search(r"[0-9a-f]{8}|\d warning", tables)
