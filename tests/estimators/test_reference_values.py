"""Fits on real data, against values from separate, plain implementations."""

import numpy as np
import pytest

import atsm

pytestmark = pytest.mark.filterwarnings("ignore::atsm.BoundaryWarning", "ignore::atsm.DomainWarning")


def factor(fit, i=1):
    return fit.params[[f"{name}_{i}" for name in ("kappa", "theta", "sigma", "lambda")]].to_numpy()


@pytest.mark.parametrize(
    ("end", "model", "expected", "loglik"),
    [
        ("1997-12", "vasicek1", (0.1180, 0.0586, 0.0215, -0.333), 6346.536),
        ("1997-12", "cir1", (0.2212, 0.0614, 0.0702, -0.108), 6426.485),
        ("1979-10", "vasicek1", (0.1993, 0.0676, 0.0174, -0.139), 3065.310),
        ("1979-10", "cir1", (0.2259, 0.0696, 0.0669, -0.029), 3080.779),
    ],
)
def test_one_factor_on_fama_bliss(fama_bliss, end, model, expected, loglik):
    fit = atsm.fit(fama_bliss.select(end=end), model, errors="per-maturity")
    assert fit.loglik == pytest.approx(loglik, abs=0.01)
    assert (np.abs(factor(fit) - expected) <= [1e-4, 1e-4, 1e-4, 1e-3]).all()
    assert fit.converged and fit.on_boundary == ("h_6m",)


# Near an optimum where a factor goes negative. About two seeds in three come upon it by themselves.
SPURIOUS = {
    "kappa_1": 0.014, "theta_1": 0.027, "sigma_1": 0.27, "lambda_1": -1.7,
    "kappa_2": 0.91, "theta_2": 0.069, "sigma_2": 0.077, "lambda_2": -0.58,
    "h_3m": 0.0025, "h_6m": 1e-8, "h_1y": 0.0022, "h_5y": 0.00056,
}  # fmt: skip


@pytest.mark.parametrize(("seed", "start"), [(0, None), (1, None), (0, SPURIOUS)])
def test_cir2_finds_duan_and_simonatos_optimum_and_names_the_spurious_one(fama_bliss, seed, start):
    fit = atsm.fit(fama_bliss, "cir2", errors="per-maturity", seed=seed, start=start)
    assert fit.loglik == pytest.approx(7105.97, abs=0.01)
    assert (np.abs(factor(fit, 2) - (1.134, 0.0306, 0.127, -0.298)) <= [1e-3, 1e-4, 1e-3, 1e-3]).all()
    assert start is None or any("was passed over" in text for text in fit.warnings)


@pytest.mark.parametrize(("model", "loglik"), [("vasicek1", 3082.029), ("cir1", 3096.838)])
def test_one_factor_on_mcculloch_kwon(model, loglik, tmp_path):
    from atsm.ingest import write_mcculloch_kwon

    write_mcculloch_kwon(tmp_path / "yields.csv")
    panel = atsm.read_panel(tmp_path / "yields.csv").select("1964-04", "1979-10", "3m,6m,1y,5y")
    assert atsm.fit(panel, model, errors="per-maturity").loglik == pytest.approx(loglik, abs=0.01)


def test_larger_models_fit_at_least_as_well(fb_fitted):
    for chain in (
        ["vasicek1", "vasicek2", "vasicek2-correlated", "a0_2", "a0_2-essential"],
        ["cir1", "a1_1", "a1_2", "a1_2-essential"],
        ["longstaff-schwartz", "cir2", "a2_2"],
        ["afns", "afns-correlated"],
    ):
        fits = [atsm.fit(fb_fitted, model) for model in chain]
        assert all(fit.converged for fit in fits)
        assert (np.diff([fit.loglik for fit in fits]) > -0.01).all(), chain
