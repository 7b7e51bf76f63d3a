import json

import numpy as np
import pandas as pd
import pytest

from atsm.cli.app import build
from atsm.ingest import IngestOptions


def test_it_says_what_it_read_and_writes_the_panel(cli, percent, saved, tmp_path):
    source = saved(percent.rename(columns={"10y": "Long=bond"}).assign(gdp=1.0))
    out, report = tmp_path / "panel.csv", tmp_path / "report.json"
    run = cli("ingest", source, "-o", out, "--column", "Long=bond=10y", "--end", "2000", "--report", report)
    assert run.status == 0
    for fact in (
        "30 rows",
        "1998-11-30 to 2001-04-30",
        "monthly",
        "3m 6m 1y 5y 10y",
        "percent",
        "zero yields",
    ):
        assert fact in run.out
    assert "warning: rates.csv: left out 'gdp'" in run.err
    np.testing.assert_allclose(pd.read_csv(out, index_col="date"), percent[:"2000"] / 100, rtol=1e-12)
    assert json.loads(report.read_text())["panel"]["dates"] == 26
    assert str(tmp_path) not in report.read_text()


def test_json_is_alone_on_stdout_and_progress_is_on_stderr(cli, saved, monkeypatch):
    monkeypatch.delenv("ATSM_PROGRESS")
    dates = pd.bdate_range("2020-01-01", periods=200, name="date")
    run = cli(
        "ingest", saved(pd.DataFrame({"1y": 1.5, "2y": 1.6}, dates)), "--convention", "usd-sofr", "--json"
    )
    assert json.loads(run.out)["kind"] == "ois"
    assert "Bootstrapping" in run.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--kind", "forward"], "--kind: Input should be 'zero'"),
        (["--convention", "usd-libr"], "Did you mean 'usd-libor'"),
        (["--kind", "ois", "--convention", "usd-libor"], "is for swap rates"),
        (["--units", "decimal"], "check --units"),
        (["--start", "2030"], "No dates lie between"),
        (["--start", "1/2/2000"], "--start"),
        (["--maturities", "7y"], "no 7y yield"),
        (["--sample", "wednesday"], "dates are monthly"),
        (["--column", "3m"], "NAME=MEANING"),
        (["--column", "3m=soon"], "mapped to 'soon'"),
        (["--encoding", "rot13"], "not a text encoding"),
        (["--method", "textbook", "--interpolation", "log-cubic"], "no other interpolation"),
        (["-o", "panel.xlsx"], ".csv or .parquet"),
        (["-o", "rates.csv"], "also an input"),
        (["absent.csv"], "absent.csv: No such file"),
    ],
)
def test_bad_input_gives_one_message_and_touches_nothing(
    arguments, message, cli, percent, saved, monkeypatch
):
    monkeypatch.chdir(saved(percent).parent)
    out = saved("earlier", "out.csv")
    run = cli("ingest", "rates.csv", "-o", out, *arguments)
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1)
    assert message in run.err
    assert out.read_text() == "earlier" and len(list(out.parent.iterdir())) == 2


def test_every_option_is_on_the_command_line():
    command = next(item for item in build().registered_commands if item.name == "ingest")
    assert set(IngestOptions.model_fields) - set(command.callback.__annotations__) == {"columns"}
