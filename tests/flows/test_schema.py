"""The schema of params.yaml takes what the loader takes, and refuses the usual mistakes."""

import json
import re
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from ruamel.yaml import YAML

from atsm.exceptions import InputError
from atsm.flows.commands.scaffold import SCHEMA, TEMPLATES, create
from atsm.flows.config import load_config
from atsm.flows.schema import params_schema
from atsm.flows.stages.prepare import check, prepare
from atsm.flows.workspace import Workspace, files_in
from tests.flows.support import Site, weeks

STORED = json.loads((TEMPLATES / SCHEMA).read_text(encoding="utf-8"))
MODELINE = f"# yaml-language-server: $schema={SCHEMA}"
LEAST = "datasets: {us: {files: us.csv}}\nestimate: {grids: {main: {models: [cir1]}}}\n"
DATA, GRID = "datasets.us", "estimate.grids.main"


def passes(path):
    # An editor has no type for dates, and sees them as text.
    content = json.loads(json.dumps(YAML(typ="safe").load(path), default=str))
    return Draft7Validator(STORED).is_valid(content)


def workspace_with(folder, place, text):
    """The least params.yaml, with the keys in `text` set at `place`."""
    yaml = YAML(typ="safe")
    section = content = yaml.load(LEAST)
    for key in filter(None, place.split(".")):
        section = section.setdefault(key, {})
    section.update(yaml.load(f"{{{text}}}"))
    yaml.dump(content, folder / "params.yaml")
    weeks(5).save(folder / "us.csv")
    return Workspace(folder)


def test_the_stored_schema_is_current():
    assert json.loads(json.dumps(params_schema())) == STORED, "Run `make schema`."
    Draft7Validator.check_schema(STORED)


def test_every_key_is_described():
    sections = [STORED, *STORED["definitions"].values()]
    texts = [entry["description"] for section in sections for entry in section["properties"].values()]
    assert len(texts) > 100 and all(re.fullmatch(r'[A-Z"].+[.]"?', text) for text in texts)


@pytest.mark.parametrize(
    "path",
    [
        TEMPLATES / "params.yaml",
        TEMPLATES / "us-premia.yaml",
        Path(__file__).parents[1] / "stored/params-v1.yaml",
    ],
    ids=lambda path: path.name,
)
def test_the_templates_and_the_released_file_pass(path):
    assert passes(path)


@pytest.mark.parametrize(
    ("place", "text"),
    [
        ("", "forecast: null, premia: null, watch: null, compute: null, tracking: null, schedule: null"),
        ("datasets", "2024: {builtin: simulated-quotes, seed: '3'}"),
        (DATA, "files: [a.csv, 'data/*.csv'], start: 1990, end: 2020-03-31, forecast_from: 2001-06"),
        (DATA, "files: null, download: fed-zero"),
        (DATA, "files: null, download: 'https://example.com/rates.csv'"),
        (DATA, "files: null, download: {preset: fred, series: 'DGS1,DGS10', start: 2015, timeout: 1.5}"),
        (DATA, "maturities: 1m..120m, drop: 'spike, stale', missing: 'x,y', sheet: 2, extrapolate: yes"),
        (DATA, "maturities: [0.25, 1, 10y], drop: spike, missing: [-1], sheet: [1, usd], as_of: 2020-01-02"),
        (DATA, "maturities: 10, drop: [], columns: {Long bond: 30, 3: 3m}, units: auto, kind: null"),
        (DATA, "convention: usd-sofr"),
        (DATA, "convention: {like: eur-euribor, frequency: Semi-annual, day_count: Actual/365}"),
        (DATA, "convention: {kind: ois, calendar: Norway, spot_lag: 2, day_count: ACT/360, frequency: 1}"),
        (DATA, "surveys: {download: spf, errors: 0.005, series: TBILL4, missing: x}"),
        (DATA, "surveys: {files: s.csv, errors: {bill10: 0.0075}}, short_rate: {files: f.csv, start: 1960}"),
        (GRID, "models: mine.yaml, datasets: us, estimators: sml, errors: full, surveys: false, premia: no"),
        (
            GRID,
            "surveys: [true, false], fixed: {lower_bound: 0, h: '1e-3'}, options: {kalman: {floor: true}}",
        ),
        ("forecast", "horizons: 12, carry: full, benchmarks: ar1, blend: cir1"),
        ("forecast", "horizons: '1, 6', carry: 'none,fading', benchmarks: [], blend: false"),
        ("forecast", "horizons: [1, '6'], carry: [none, full], blend: [cir1, ar1], combine: 0"),
        ("premia", "maturities: 5y5y, horizons: 2, first_dates: 1990"),
        ("premia", "maturities: [2, 10y], horizons: '1y,2y', first_dates: [1990-06, 2000-01-31]"),
        ("schedule", "cron: '@daily', name: 7, commit: 'On'"),
    ],
)
def test_each_shorthand_of_the_loader_passes(tmp_path, place, text):
    load_config(workspace := workspace_with(tmp_path, place, text))
    assert passes(workspace.params)


@pytest.mark.parametrize(
    ("place", "text"),
    [
        ("", "estimat: {}"),
        ("", "datasets: {}"),
        ("", "estimate: null"),
        ("datasets", "../up: {files: us.csv}"),
        (DATA, "files: null"),
        (DATA, "builtin: mcculloch-kwon"),
        (DATA, "sample: friday"),
        (DATA, "start: soon"),
        (DATA, "drop: 'spike,spoke'"),
        (DATA, "convention: usd-sofa"),
        (DATA, "convention: {kind: ois}"),
        (DATA, "files: null, download: fed"),
        (DATA, "files: null, download: {prest: ecb}"),
        (DATA, "surveys: {files: us.csv, errors: 50}"),
        (GRID, "models: []"),
        (GRID, "estimators: [kalmann]"),
        (GRID, "errors: none"),
        (GRID, "backtest: maybe"),
        (GRID, "fixed: {h: small}"),
        (GRID, "options: {draws: 500}"),
        ("forecast", "horizons: [0]"),
        ("forecast", "horizons: []"),
        ("forecast", "benchmarks: ar2"),
        ("compute", "workers: all"),
    ],
)
def test_a_mistake_is_refused_by_both(tmp_path, place, text):
    check(workspace := workspace_with(tmp_path, "", ""))
    assert passes(workspace.params)
    with pytest.raises(InputError):
        check(workspace_with(tmp_path, place, text))
    assert not passes(workspace.params)


def test_a_workspace_from_your_own_params_gets_the_schema(tmp_path):
    (tmp_path / "mine.yaml").write_text(LEAST)
    workspace = create(tmp_path / "new", tmp_path / "mine.yaml")
    assert workspace.params.read_text() == f"{MODELINE}\n{LEAST}"
    assert json.loads((workspace.root / SCHEMA).read_text(encoding="utf-8")) == STORED


@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n")])
def test_an_older_workspace_gets_it_and_no_plan_changes(tmp_path, encoding, end):
    workspace = workspace_with(tmp_path, "", "")
    workspace.params.write_text(f"# Zürich\n{LEAST}", encoding=encoding, newline=end)
    (tmp_path / "dvc.yaml").touch()
    (tmp_path / SCHEMA).write_text("{}")

    def plans():
        prepare(workspace)
        return {name: path.read_bytes() for name, path in files_in(workspace.outputs).items()}

    before = plans()
    assert [Site(tmp_path).run(command="schema").status for _ in range(2)] == [0, 0]
    expected = f"{MODELINE}\n# Zürich\n{LEAST}".replace("\n", end).encode(encoding)
    assert workspace.params.read_bytes() == expected
    assert json.loads((tmp_path / SCHEMA).read_text(encoding="utf-8")) == STORED
    assert before and plans() == before
