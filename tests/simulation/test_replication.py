import pytest
import yaml

from atsm.simulation._design import settle
from studies.replicate import run, tables

DESIGNS = yaml.safe_load((tables.HERE / "params.yaml").read_bytes())


def test_the_page_shows_the_stored_results():
    page = tables.PAGE.read_text(encoding="utf-8")
    assert page.count("<!-- end -->") == 6 and tables.filled(page) == page


@pytest.mark.parametrize("stage", DESIGNS)
def test_each_design_is_valid_and_was_run_in_full(stage):
    shared, stored = DESIGNS[stage]["all"], tables.results(stage)
    assert stored.keys() == DESIGNS[stage].keys() - {"all"}
    for name, outcomes in stored.items():
        design = settle(shared | DESIGNS[stage][name])
        counts = {label: outcome["replications"] for label, outcome in outcomes.items()}
        assert counts == {method.name: design.replications for method in design.estimators}


def test_table_2_is_skipped_without_its_data(monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    for variable in ("ATSM_TEST_DATA", "FAMA_BLISS"):
        monkeypatch.delenv(variable, raising=False)
    run.main("table-2")
    assert "skipped" in capsys.readouterr().out and not list(tmp_path.rglob("*.json"))
