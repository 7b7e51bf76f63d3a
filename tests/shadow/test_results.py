"""What follows from a shadow-rate fit, against simulations of the same model."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import atsm
from atsm.forecast import in_sample_errors, shadow_range
from atsm.forecast.shadow import describe_lift_off
from atsm.inference import innovations
from atsm.models import with_bound
from atsm.report import figures
from atsm.simulation import Scenarios
from tests.fits import quick
from tests.shadow import twin

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.xdist_group("shadow")]
TRUTH, PATHS = twin.LOW | {"h": 5e-4}, 20_000


@cache
def fitted():
    return atsm.fit(twin.low_panel(360), "shadow-afns")


@cache
def at_the_bound():
    """The fit up to its lowest shadow rate."""
    return fitted().apply(fitted().panel.select(end=fitted().shadow_rate.idxmin()))


def paths_from(fit, times, uncertain=True, **options):
    state, cov = fit.factors.filtered[-1], fit.factors.filtered_cov[-1]
    first = np.random.default_rng(1).multivariate_normal(state, cov * uncertain, PATHS)
    return atsm.simulate_paths(fit.affine, times, PATHS, state=first, **options)


def assert_mean(value, sample):
    assert (np.abs(value - sample.mean(axis=0)) < 4 * sample.std(axis=0) / PATHS**0.5 + 2e-6).all()


def test_parameters_are_recovered():
    fit = fitted()
    assert fit.converged and fit.warnings == [] and fit.loglik > atsm.fit(fit.panel, "afns").loglik
    assert (((fit.params - pd.Series(TRUTH)) / fit.std_errors).abs() < 3.5).all()
    assert innovations(fit).iloc[1:].std().between(0.85, 1.15).all()


def test_the_shadow_rates_band_covers_the_truth():
    law = atsm.simulation.paths.PanelLaw("shadow-afns", TRUTH, 360, "3m,1y,2y,5y,10y")
    truth = law.affine.shadow_rate(law.draw(3)[1])
    for smoothed in (False, True):
        table = fitted().shadow_rates(smoothed=smoothed)
        assert 0.82 < np.mean((table["lower"] < truth) & (truth < table["upper"])) < 0.97
        assert table["at_bound"].mean() == pytest.approx(np.mean(truth < 0.001), abs=0.03)
    assert fitted().shadow_rates()["shadow_rate"].to_numpy() == pytest.approx(fitted().shadow_rate.to_numpy())


def test_forecasts_are_those_of_simulated_yields():
    fit, rng = at_the_bound(), np.random.default_rng(2)
    ours, bound = fit.forecast(24, level=0.8), fit.params["lower_bound"]
    states = paths_from(fit, [0.5, 2.0]).states
    for row, state in zip((5, 23), states.swapaxes(0, 1), strict=True):
        yields = fit.affine.yields(state, fit.panel.maturities) + fit.params["h"] * rng.standard_normal(
            (PATHS, 5)
        )
        assert_mean(ours["forecast"].iloc[row], yields)
        np.testing.assert_allclose(ours["sd"].iloc[row], yields.std(axis=0), rtol=0.08)
        for part, share in (("lower", 0.1), ("median", 0.5), ("upper", 0.9)):
            value = ours[part].iloc[row].to_numpy()
            below = (yields < value).mean(axis=0)
            assert ((np.abs(below - share) < 0.015) | ((value == bound) & (below > share))).all()
    assert (ours["lower"] >= bound).all(axis=None) and (ours["median"] < ours["forecast"])["3m"].iloc[
        5:
    ].all()


def test_premia_and_expectations_are_those_of_simulated_short_rates():
    fit, times = at_the_bound(), (np.arange(100) + 0.5) / 50
    parts = fit.term_premium("2y", filtered=True).iloc[-1].droplevel(1)
    actual, neutral = (
        fit.affine.short_rate(paths_from(fit, times, False, measure=each).states)
        for each in ("actual", "risk-neutral")
    )
    assert_mean(parts["expected"], actual.mean(axis=1))
    assert_mean(parts["expected"] + parts["premium"], neutral.mean(axis=1))
    assert_mean(fit.short_rate_path([times[-1]], filtered=True)["expected"].iloc[-1].item(), actual[:, -1])
    assert parts["yield"] == pytest.approx(parts[["expected", "premium", "convexity"]].sum())
    assert parts["yield"] == pytest.approx(fit.affine.yields(fit.factors.filtered[-1], [2]).item())
    assert parts["lower"] < parts["premium"] < parts["upper"]
    later, now = (
        paths_from(fit, [1.0], False).states[:, 0],
        fit.affine.yields(fit.factors.filtered[-1], [1, 5]),
    )
    ours = fit.excess_returns("5y", holding="1y", filtered=True)["expected"].iloc[-1].item()
    assert_mean(ours, 5 * now[1] - 4 * fit.affine.yields(later, [4])[:, 0] - now[0])
    assert in_sample_errors(fitted(), 1)["mean"].abs().max() < 3e-4


def test_lift_off_is_the_first_passage():
    fit = fitted()
    date = fit.shadow_rate.index[(fit.shadow_rate + 0.002).abs().argmin()]
    table, row = fit.lift_off(3, date=date, margin=0.001), fit.panel.dates.get_loc(date)
    model, state, cov = fit.affine, fit.factors.filtered[row], fit.factors.filtered_cov[row]
    moves = model.transitions(np.arange(4) / 12)
    spreads = [move.cov + move.slope @ cov @ move.slope.T for move in moves]
    joint = [
        [model.delta @ moves[abs(i - j)].slope @ spreads[min(i, j)] @ model.delta for j in range(4)]
        for i in range(4)
    ]
    law = multivariate_normal([model.shadow_rate(move.mean(state)) for move in moves], joint, seed=0)
    assert 1 - table["lifted"].iloc[-1] == pytest.approx(
        law.cdf(np.full(4, model.lower_bound + 0.001)), abs=0.01
    )
    assert table["probability"].sum() == pytest.approx(table["lifted"].iloc[-1])
    assert table["lifted"].iloc[0] == pytest.approx(1 - table["at_bound"].iloc[0], abs=0.01)
    assert "median time to lift-off" in describe_lift_off(table)
    assert "off its bound" in describe_lift_off(fit.lift_off(3, date=fit.shadow_rate.idxmax()))


def test_scenarios_and_costs_keep_above_the_bound():
    fit = at_the_bound()
    made, bound = Scenarios(fit, 2000, 24), fit.params["lower_bound"]
    paths = pd.concat(made.frames()).set_index("step")[list(fit.panel.labels)]
    assert paths.min(axis=None) >= bound and made.interest_costs("3m=1").min(axis=None) >= bound
    gap = paths.loc[24].mean() - fit.forecast(24)["forecast"].iloc[-1]
    assert (gap.abs() < 4 * paths.loc[24].std() / 2000**0.5 + 3e-4).all()
    bond = pd.DataFrame({"face": [100], "coupon": ["0%"], "maturity": ["2y"]})
    risk = made.portfolio_risk(bond, 1, [0.99]).iloc[0]
    assert risk["value"] == pytest.approx(
        100 * fit.affine.discount_factors(fit.factors.filtered[-1], [2]).item()
    )
    assert made.profit_and_loss(bond).max().item() + risk["value"] < 100


def test_later_dates_move_no_shadow_rate():
    early = at_the_bound().shadow_rate
    pd.testing.assert_series_equal(early, fitted().shadow_rate[: len(early)])


@pytest.mark.parametrize(
    "text",
    [
        "date,bound\n2000-01-01,0.001\n2005-01-01,-0.002\n",
        "date,bound\n2005-01-01,-0.2\n2000-01-01,0.1\n",
        "Date;Floor\n2000-01-01;0,1%\n2003-01-01;0,1%\n2005-01-01;-0,2%\n",
        "date,bound (bp)\n2000-01-01,10\n2005-01-01,-20\n",
    ],
)
def test_bounds_by_date_come_from_a_file_and_stay_in_the_fit(tmp_path, text):
    (tmp_path / "bounds.csv").write_text(text)
    own = {name: value for name, value in TRUTH.items() if name != "lower_bound"}
    atsm.fit(twin.low_panel(), "shadow-afns", at=own, bounds=tmp_path / "bounds.csv").save(
        tmp_path / "fit.json"
    )
    (tmp_path / "bounds.csv").unlink()
    fit = atsm.load_fit(tmp_path / "fit.json")
    assert fit.options["bounds"] == {"2000-01-01": 0.001, "2005-01-01": -0.002}
    assert (fit.fixed, fit.affine.lower_bound) == ({"lower_bound": 0}, -0.002)
    assert fit.shadow_rates(level=None)["bound"].tolist() == [0.001] * 60 + [-0.002] * 60
    constant = atsm.fit(twin.low_panel().rows(slice(60)), "shadow-afns", at=TRUTH)
    first = [each.term_premium(level=None, filtered=True).iloc[:60] for each in (fit, constant)]
    pd.testing.assert_frame_equal(*first)


def test_a_lower_bound_makes_the_shadow_rate_shallower():
    found = shadow_range(fitted(), models=["shadow-afns-random-level"])
    lowest = found.table["lowest"]
    assert lowest["bound 10 bp higher"] < lowest["as fitted"] < lowest["bound 10 bp lower"]
    assert found.table["loglik"].drop("extended filter").idxmax() == "as fitted" and not found.failed
    assert "depends on the bound" in found.to_table().note and "depends on the bound" in str(
        fitted().summary()
    )


def test_a_model_with_a_bound_nests_the_one_without():
    affine, held = (
        quick(fitted().panel, "afns"),
        quick(fitted().panel, "shadow-afns", fixed={"lower_bound": 0}),
    )
    far = atsm.fit(affine.panel, "shadow-afns", at=affine, fixed={"lower_bound": -1})
    assert far.loglik == pytest.approx(affine.loglik, abs=1e-3)
    assert "minus infinity" in atsm.likelihood_ratio_test(affine, fitted())["warnings"][0]
    assert not any("nested" in text for text in atsm.likelihood_ratio_test(held, fitted())["warnings"])
    assert (
        "not known"
        in atsm.likelihood_ratio_test(held, quick(fitted().panel, "afns-correlated"))["warnings"][0]
    )


class Mine(atsm.Model):
    parameters = atsm.get_model("afns").parameters

    def build(self, params):
        return atsm.get_model("afns").build(params)


def test_a_class_with_a_bound_opens_without_its_code(tmp_path):
    fit = atsm.fit(twin.low_panel(), with_bound(Mine()), at=TRUTH)
    fit.save(tmp_path / "fit.json")
    again = atsm.load_fit(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(again.forecast(3), fit.forecast(3))
    assert again.loglik == atsm.likelihood(twin.low_panel(), "shadow-afns").value(TRUTH)


@pytest.mark.parametrize("name", ["fit-v3-bounds.json", "fit-v3-forwards.json"])
def test_version_3_fits_open_whole(name, tmp_path):
    path = Path(__file__).parents[1] / "stored" / name
    fit, stored = atsm.load_fit(path), json.loads(path.read_text())
    assert fit.likelihood.value(fit.params) == pytest.approx(stored["loglik"], abs=1e-3)
    fit.save(tmp_path / name)
    again = json.loads((tmp_path / name).read_text())
    assert [again[key] for key in ("version", "params", "options", "panel", "warnings")] == [
        stored[key] for key in ("version", "params", "options", "panel", "warnings")
    ]


def test_a_model_in_monthly_steps_simulates_what_it_forecasts():
    fit = atsm.load_fit(Path(__file__).parents[1] / "stored" / "fit-v3-forwards.json")
    states = paths_from(fit, [1.0]).states[:, 0]
    assert_mean(fit.forecast(12)["forecast"].iloc[-1], fit.affine.forward_rates(states, fit.panel.maturities))
    assert next(Scenarios(fit, 50, 12).frames())["3m"].min() >= 0.0025
    assert {"shadow-rate", "lift-off", "forecast"} <= figures(fit).keys()
    with pytest.raises(atsm.InputError, match="whole months"):
        next(Scenarios(fit, 50, 12, step="weekly").frames())
    with pytest.warns(atsm.FitWarning, match="not whole months apart"):
        fit.apply(replace(fit.panel, dates=pd.bdate_range("2000-01-03", periods=len(fit.panel))))
    with pytest.raises(atsm.InputError, match="lacks 4m"):
        fit.apply(twin.low_panel())
    with pytest.raises(atsm.InputError, match="forward rates"):
        atsm.fit(fit.panel, "afns")


def test_a_backtests_intervals_stop_at_the_bound():
    panel = at_the_bound().panel
    result = atsm.backtest(
        panel, ["shadow-afns", "afns"], panel.dates[-2], horizons=3, starts=1, refit_every=9
    )
    lowest = result.latest().groupby("model")["lower"].min()
    assert lowest["afns"] < -0.001 and lowest["shadow-afns"] == pytest.approx(0.001, abs=3e-4)
    assert result.scores()["missed"].sum() == 0


def test_studies_refit_it():
    boot = atsm.inference.bootstrap(fitted(), 6)
    assert (
        boot.failed == 0
        and 0.3 < boot.table.loc["lower_bound", "std_error"] / fitted().std_errors["lower_bound"] < 3
    )
    study = atsm.monte_carlo("shadow-afns", TRUTH, dates=120, replications=2, starts=0, workers=1)
    assert (study.estimates.query("parameter == 'lower_bound'")["estimate"] - 0.001).abs().max() < 0.001


def test_the_commands(cli, tmp_path):
    at_the_bound().save(saved := tmp_path / "fit.json")
    result = cli("shadow", saved, "--no-choices", "-o", tmp_path / "s.csv", "--lift-off", tmp_path / "l.csv")
    assert (result.status, "median time to lift-off" in result.out) == (0, True)
    assert cli("factors", saved, "-o", tmp_path / "f.csv").status == 0
    for name in ("s.csv", "f.csv"):
        assert pd.read_csv(tmp_path / name)["shadow_rate"].to_numpy() == pytest.approx(
            at_the_bound().shadow_rate
        )
    assert list(pd.read_csv(tmp_path / "l.csv")) == ["month", "date", "probability", "lifted", "at_bound"]
    quick(twin.low_panel(), "afns").save(saved)
    result = cli("shadow", saved, "-o", tmp_path / "none.csv")
    assert (result.status, "no lower bound" in result.err, (tmp_path / "none.csv").exists()) == (
        2,
        True,
        False,
    )


def test_the_band_of_the_expected_short_rate_ends_at_the_bound():
    path, bound = fitted().short_rate_path("1m,3m,5y"), fitted().params["lower_bound"]
    assert path["lower"].min().min() == bound
    assert (path["lower"] <= path["expected"]).all().all()
