import base64
import json
import re
import zlib

import numpy as np
import pandas as pd
import pytest

from atsm.report import write_scenarios
from atsm.simulation import Scenarios
from tests.scenarios.fits import cube, given

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def figures(path):
    packed = re.findall(r'data-figure="([^"]+)"', path.read_text(encoding="utf-8"))
    specs = [json.loads(zlib.decompress(base64.b64decode(text))) for text in packed]
    return {spec["layout"]["title"]["text"]: spec["data"] for spec in specs}


def test_the_page_draws_the_paths_the_views_and_the_outcomes(tmp_path):
    made = Scenarios(given("afns"), 200, 12, given={(6, "5y"): 0.05})
    bond = pd.DataFrame({"face": [100], "coupon": ["4%"], "maturity": ["7y"]})
    write_scenarios(tmp_path / "page.html", made, portfolio=bond, horizons=3, issuance={"3m": 0.5, "5y": 0.5})
    drawn, yields = figures(tmp_path / "page.html"), 100 * cube(made, "5y")[..., 0]
    low, high, _, _, median, first, *_, view = drawn["Simulated 5y yield"]
    expected = [*np.quantile(yields, [0.05, 0.95, 0.5], axis=0), yields[0]]
    np.testing.assert_allclose([trace["y"] for trace in (low, high, median, first)], expected, atol=6e-4)
    assert (view["x"], view["y"]) == ([str(made.dates[6].date())], [5.0])
    histogram, _, worst = drawn["Simulated gain at step 3"]
    assert worst["x"][0] == pytest.approx(-made.portfolio_risk(bond, 3)["value_at_risk"][1])
    assert np.trapezoid(histogram["y"], histogram["x"]) == pytest.approx(1, abs=0.011)
    assert drawn["Simulated cost over all years"][0]["name"] == "3m=0.5,5y=0.5"


def test_the_command_shows_a_failed_martingale_test_and_why(cli, tmp_path):
    given("cir1", 0.003).save(tmp_path / "fit.json")
    options = ["--paths", 2000, "--steps", 24, "--measure", "risk-neutral", "--carry"]
    result = cli("scenarios", tmp_path / "fit.json", *options, "--report", tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "fail to reprice" in result.out and "fail to reprice" in text and "not free of arbitrage" in text
    assert "simulated data" in text and len(figures(tmp_path / "page.html")) == 4


def test_a_gain_that_a_view_fixes_is_drawn(tmp_path):
    made = Scenarios(given("afns"), 100, 12, given={(12, "2y"): 0.04})
    bond = pd.DataFrame({"face": [100], "coupon": [0], "maturity": ["3y"]})
    write_scenarios(tmp_path / "page.html", made, maturities="2y", portfolio=bond, horizons=12)
    assert np.ptp(figures(tmp_path / "page.html")["Simulated gain at step 12"][0]["x"]) < 1e-3
