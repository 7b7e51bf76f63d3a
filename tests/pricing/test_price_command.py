import json
import math

import pandas as pd
import pytest

import atsm
from tests.fits import TRUTH, panel

pytestmark = pytest.mark.filterwarnings("ignore::atsm.FitWarning")


@pytest.fixture(scope="module")
def fit():
    return atsm.fit(panel(dates=36), "vasicek1", at=TRUTH["vasicek1"] | {"h": 0.001})


@pytest.fixture(scope="module")
def saved(fit, tmp_path_factory):
    fit.save(path := tmp_path_factory.mktemp("fit") / "fit.json")
    return path


def test_a_grid_of_swaptions_is_pythons(cli, fit, saved, tmp_path):
    terms = ["--expiry", "1y,2y", "--tenor", "5y", "--strike", "atm,6.5%,700bp", "--frequency", 2]
    result = cli("price", saved, "receiver", *terms, "--match-curve", "-o", tmp_path / "prices.csv")
    assert result.status == 0 and "on simulated data" in result.out and "6.500%" in result.out
    table = pd.read_csv(tmp_path / "prices.csv")
    expected = [
        atsm.pricing.swaption(
            fit.affine, fit.factors.filtered[-1], expiry, 5, strike, False, 2, curve=fit.panel
        )
        for expiry in (1, 2)
        for strike in (None, 0.065, 0.07)
    ]
    assert list(table["price"]) == pytest.approx(expected, rel=1e-12)
    assert list(table["normal_volatility"]) == pytest.approx([price.normal_volatility for price in expected])


@pytest.mark.parametrize(
    "text",
    [
        "maturity,yield\n1y,6.1\n5y,6.9\n",
        "\ufeffMaturity;Yield (%)\r\n1y;6,1\r\n5y;6,9\r\n;\r\n",
        "date,1y,5y\n2002-11-29,6.0,6.7\n2002-12-31,6.1,6.9\n",
    ],
)
def test_a_curve_from_a_file(cli, saved, tmp_path, text):
    (tmp_path / "curve.csv").write_text(text, encoding="utf-8")
    terms = ["--expiry", 1, "--maturity", 5, "--curve-file", tmp_path / "curve.csv", "--json"]
    (row,) = json.loads(cli("price", saved, "put", *terms).out)["prices"]
    assert row["forward"] == pytest.approx(math.exp(0.061 - 5 * 0.069), rel=1e-12)


def test_a_curve_of_another_day_or_level_is_pointed_out(cli, saved, tmp_path):
    (tmp_path / "curve.csv").write_text("date,1y,5y\n2003-06-30,1.1,2.9\n")
    result = cli("price", saved, "cap", "--maturity", "2y,5y", "--curve-file", tmp_path / "curve.csv")
    assert "curve.csv is of 2003-06-30" in result.err and result.err.count("bp below the model's") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("swap --expiry 1y", "Unknown instrument"),
        ("payer --expiry 1y", "needs --tenor"),
        ("cap --maturity 5y --expiry 1y", "takes no --expiry"),
        ("cap --maturity 5x", "--maturity: '5x' is not a maturity"),
        ("cap --maturity 5y --strike high", "--strike takes"),
        ("cap --maturity 5y --strike 0.03,3", "write 3% as 0.03"),
        ("cap --maturity 5y --curve-file absent.csv", "absent.csv: No such file"),
    ],
)
def test_bad_input(cli, saved, tmp_path, arguments, message):
    (output := tmp_path / "prices.csv").write_text("old")
    result = cli("price", saved, *arguments.split(), "-o", output)
    assert (result.status, result.out, result.err.count("\n"), output.read_text()) == (2, "", 1, "old")
    assert message in result.err
