import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import atsm

# Simulated data, saved by the first release. Never rewrite it: add a file for each new version.
VERSION_1 = Path(__file__).parent / "stored" / "fit-v1.json"


def test_version_1_opens_whole():
    content, fit = json.loads(VERSION_1.read_text()), atsm.load_fit(VERSION_1)
    assert fit.params.to_dict() == content["params"] and fit.warnings == content["warnings"]
    assert fit.std_errors.dropna().to_dict() == {
        k: v for k, v in content["std_errors"].items() if v is not None
    }
    assert fit.panel.simulated and np.isnan(fit.panel.yields).any()
    assert fit.likelihood.value(fit.params) == pytest.approx(content["loglik"], rel=1e-10)
    assert "simulated" in str(fit.summary()).lower()


def test_saving_again_changes_nothing(tmp_path):
    pickle.loads(pickle.dumps(atsm.load_fit(VERSION_1))).save(tmp_path / "again.json")
    again, original = (
        json.loads(path.read_text()) | {"written_by": ""} for path in (tmp_path / "again.json", VERSION_1)
    )
    assert again == original


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:200], "not valid JSON"),
        (lambda text: "[]", "not a fit saved by atsm"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "version 99.*upgrade atsm"),
        (lambda text: text.replace('"loglik": ', '"lost": ', 1), "damaged at loglik"),
        (lambda text: text.replace('"cir1"', '"cir2"'), "does not have the saved parameters"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, change, message):
    (tmp_path / "fit.json").write_text(change(VERSION_1.read_text()))
    with pytest.raises(atsm.InputError, match=f"fit.json: .*{message}"):
        atsm.load_fit(tmp_path / "fit.json")
