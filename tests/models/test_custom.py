import math

import numpy as np
import pytest
import yaml

import atsm
from tests.plain import simulated_panel

pytestmark = pytest.mark.filterwarnings("ignore::atsm.BoundaryWarning")

TRUTH = {"kappa_1": 0.3, "theta_1": 0.05, "sigma_1": 0.08, "lambda_1": -0.1}
PANEL = simulated_panel(atsm.get_model("cir1").at(TRUTH), dates=120)
CIR = {
    "delta": [1],
    "kappa": [["k"]],
    "theta": ["m"],
    "sigma": [["s"]],
    "alpha": [0],
    "beta": [[1]],
    "lambda": ["l"],
}
MIXED = {
    "delta": [1, 1], "kappa": [[0.5, 0], [0.1, 1]], "theta": [0.03, 0], "sigma": [[0.1, 0], [0, 0.01]],
    "alpha": [0, 1], "beta": [[1, 0], [2, 0]],
}  # fmt: skip


def write(folder, content):
    path = folder / "mine.yaml"
    path.write_text(content if isinstance(content, str) else yaml.safe_dump(content))
    return path


def test_a_file_finds_the_built_in_models_optimum(tmp_path):
    mine, built_in = atsm.fit(PANEL, write(tmp_path, CIR)), atsm.fit(PANEL, "cir1")
    assert mine.loglik == pytest.approx(built_in.loglik, abs=1e-5)
    assert mine.params["l"] * mine.params["s"] == pytest.approx(built_in.params["lambda_1"], abs=1e-3)
    mine.save(tmp_path / "fit.json")
    (tmp_path / "mine.yaml").unlink()
    assert atsm.load_fit(tmp_path / "fit.json").fitted.equals(mine.fitted)


def test_a_floor_away_from_zero_is_a_shifted_model(tmp_path):
    shifted = atsm.fit(PANEL, write(tmp_path, CIR | {"alpha": ["a"]}))
    assert shifted.loglik == pytest.approx(atsm.fit(PANEL, CIR | {"delta0": "d"}).loglik, abs=1e-3)
    np.testing.assert_allclose(shifted.states["x_1"], PANEL.yields[:, 0], atol=5e-3)


def test_numbers_in_any_notation_and_any_name(tmp_path):
    model = atsm.get_model(write(tmp_path, "delta: [1]\nkappa: [[on]]\nsigma: [[1e-2]]\nlambda: [-on]\n"))
    affine = model.at({"on": 0.5})
    assert (affine.sigma[0, 0], affine.drift_q[0]) == (0.01, 0.005)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MIXED | {"kappa": [[0.5, 0.2], [0, 1]]}, r"depends on factor 2.*kappa\[1, 2\] must be 0"),
        (MIXED | {"kappa": [["a", "b"], [0, 1]]}, r"kappa\[1, 2\] must be 0"),
        (MIXED | {"sigma": [[0.1, 0.1], [0, 0.01]]}, r"shock 2 moves square-root factor 1.*sigma\[1, 2\]"),
        (MIXED | {"theta": [-0.03, 0]}, "negative at zero"),
        (MIXED | {"beta": [[1, 0], [-2, 0]]}, "variance of shock 2 can be negative"),
        (MIXED | {"lambda_slope": [[0, 1], [0, 0]]}, "risk-neutral drift of square-root factor 1 depends"),
        (MIXED | {"alpha": [0, 0], "beta": [1, 1]}, r"factor 2 falls with factor 1"),
        (MIXED | {"theta": [0.03]}, "theta must be a list of 2 values"),
        (MIXED | {"kappa": [[1, 0], [1]]}, "kappa must be 2 rows of 2 values"),
        (MIXED | {"theta": ["2*a", 0]}, r"theta holds '2\*a'"),
        (MIXED | {"lamda": [0, 0]}, "Did you mean 'lambda'"),
        (MIXED | {"start": {"k": 1}}, "Unknown name under start"),
        ({"delta": [1], "kappa": [[1]]}, "'sigma' is missing"),
        ("delta: [1]\ndelta: [2]", "given twice"),
        ("delta: [1", "not valid YAML"),
        ("", "holds the keys"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(atsm.InputError, match=f"mine.yaml: .*{message}"):
        atsm.get_model(write(tmp_path, content))


def test_a_name_that_the_errors_use_is_refused():
    with pytest.raises(atsm.InputError, match="'h' is taken"):
        atsm.likelihood(PANEL, CIR | {"theta": ["h"]})


class HalfLife(atsm.Model):
    parameters = (
        atsm.Parameter("half_life", lower=0),
        atsm.Parameter("mean"),
        atsm.Parameter("log_sigma", typical=-4),
        atsm.Parameter("price"),
    )

    def build(self, params):
        return atsm.AffineModel.from_prices_of_risk(
            delta=[1], kappa=self.kappa(params["half_life"]), theta=params["mean"],
            sigma=np.exp(params["log_sigma"]), lambda_=params["price"],
        )  # fmt: skip

    def kappa(self, half_life):
        return np.log(2) / half_life


class WithLapack(HalfLife):
    def kappa(self, half_life):
        return np.log(2) * np.linalg.inv([[half_life]])


class WithMath(HalfLife):
    def kappa(self, half_life):
        return math.exp(-half_life)


@pytest.mark.parametrize("kind", [HalfLife, WithLapack])
def test_a_class_finds_the_built_in_models_optimum(kind):
    assert atsm.fit(PANEL, kind, starts=2).loglik == pytest.approx(
        atsm.fit(PANEL, "vasicek1").loglik, abs=1e-5
    )


def test_a_class_that_cannot_be_differentiated_is_told_how():
    with pytest.raises(atsm.InputError, match="use NumPy's functions"):
        atsm.likelihood(PANEL, WithMath)


def test_a_saved_class_opens_without_its_code(tmp_path):
    fit = atsm.fit(PANEL, HalfLife)
    fit.save(tmp_path / "fit.json")
    for loaded in (atsm.load_fit(tmp_path / "fit.json"), atsm.load_fit(tmp_path / "fit.json", HalfLife)):
        np.testing.assert_allclose(
            loaded.forecast(3).select_dtypes(float), fit.forecast(3).select_dtypes(float)
        )
        assert loaded.std_errors.equals(fit.std_errors)
