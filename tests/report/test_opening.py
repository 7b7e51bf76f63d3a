"""What the report opens with."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import atsm
from atsm.estimators.estimate import Note
from atsm.report import Dataset, write_report
from atsm.report._market import markets
from atsm.report._opening import opening
from tests.fits import TRUTH, fitted, panel, quick
from tests.premium_fits import surveyed

pytestmark = pytest.mark.filterwarnings("ignore::atsm.exceptions.FitWarning")


class Opened:
    def __init__(self, *datasets):
        (market,) = markets(datasets)
        *source, cards, figures, (self.moves, wary) = opening(market)
        self.source, self.figures, self.wary = "".join(source), figures.figures, wary.texts
        self.curve, self.short_rate, self.premium, self.forecast = cards.cards


def bp(rate, sign=""):
    return f"{1e4 * rate:{sign}.0f}\u00a0bp"


def unconverged(fit):
    notes = (Note("The optimiser did not converge."),)
    return replace(fit, search=fit.search._replace(converged=False), notes=notes)


@cache
def blended():
    return atsm.backtest(
        panel(), "vasicek1", "2015-01", horizons=[1, 6], starts=0, blend=True, record_years=1
    )


def test_the_figures_are_those_of_the_fit():
    fit = fitted()
    found, parts = Opened(Dataset("x", {"one": fit})), fit.term_premium("5y").iloc[-1].droplevel(1)
    assert found.source.startswith(f"The headline fit is {fit.title} [one]") and "only fit" in found.source
    assert found.curve[:2] == ("5y zero yield", f"{panel().yields[-1, -1]:.2%}")
    assert found.short_rate.answer == f"{fit.short_rate_path('1y').iloc[-1]['expected', '1y']:.2%}"
    assert found.premium.answer == bp(parts["premium"])
    assert found.premium.details[0] == f"90% band {1e4 * parts['lower']:.0f} to {bp(parts['upper'])}."
    assert found.forecast.answer == f"{fit.forecast(12)['forecast']['5y'].iloc[-1]:.2%}"
    assert found.forecast.details[-1] == "By the headline fit. Not tested out of sample."
    assert found.moves.title == f"What changed since {panel().dates[-2].date()}"
    assert f"5y {bp(np.diff(panel().yields[-2:, -1])[0], '+')}" in found.moves.texts[0]
    assert [figure["layout"]["title"]["text"].endswith("simulated data") for figure in found.figures] == [
        True
    ] * 4


def test_surveys_are_preferred_unless_they_did_not_converge_or_another_fit_is_named():
    fits = {"plain": fitted(), "anchored": surveyed()}
    found = Opened(Dataset("x", fits))
    assert "[anchored]" in found.source and "because surveys anchor" in found.source
    low, high = sorted(fit.term_premium("5y")["premium"]["5y"].iloc[-1] for fit in fits.values())
    assert found.premium.details[1] == f"Across 2 models: {1e4 * low:.0f} to {bp(high)}."
    assert "[plain]" in Opened(Dataset("x", fits, headline="plain")).source
    found = Opened(Dataset("x", fits | {"anchored": unconverged(surveyed())}))
    assert "[plain]" in found.source and f"{surveyed().title} [anchored] did not converge." in found.wary
    assert "It did NOT converge." in Opened(Dataset("x", {"one": unconverged(fitted())})).source
    with pytest.raises(atsm.InputError, match="Unknown headline fit 'best'"):
        Dataset("x", fits, headline="best")


def test_later_dates_give_the_latest_figures():
    early = quick(panel().rows(slice(-5)))
    today = early.apply(panel())
    expected = bp(today.term_premium("5y")["premium"]["5y"].iloc[-1])
    for datasets in (
        [Dataset("x", {"one": early}, applied=panel())],
        [Dataset("x", {"one": early}), Dataset("y", {"today": today})],
    ):
        found = Opened(*datasets)
        assert f"applied up to {panel().dates[-1].date()}" in found.source
        assert (found.curve.answer, found.premium.answer) == (f"{panel().yields[-1, -1]:.2%}", expected)


def test_the_forecast_is_the_blends_where_there_is_one(cli, tmp_path):
    result = blended()
    found = Opened(Dataset("x", {"one": fitted()}, forecasts=result.forecasts, latest=result.latest()))
    row = result.latest().query("model == 'blend' and horizon == 6 and maturity == '5y'").iloc[0]
    ratio = result.scores(pooled=True).query("model == 'blend' and horizon == 6")["ratio"].item()
    assert found.forecast.answer == f"{row['forecast']:.2%}"
    assert found.forecast.details[-1].startswith(
        f"By a blend of models and the random walk. Backtest, 6 months ahead: RMSE {ratio:.2f} of"
    )

    fit, scored, latest, page = (tmp_path / name for name in ("a.json", "f.csv", "l.csv", "r.html"))
    fitted().save(fit)
    result.save(scored)
    result.latest().to_csv(latest, index=False)
    assert cli("report", fit, "--forecasts", scored, "--latest", latest, "-o", page).status == 0
    assert (
        f">{found.forecast.answer}<" in page.read_text()
        and "By a blend of models and the random walk." in page.read_text()
    )
    for arguments, message in (
        (["--forecasts", scored, "--latest", scored], "f.csv: no column lower, upper"),
        (["--latest", latest], "need the forecasts of their backtest"),
    ):
        refused = cli("report", fit, *arguments, "-o", page)
        assert refused.status == 2 and message in refused.err


def test_what_changed_since_the_last_run():
    dates, premia = panel().dates.strftime("%Y-%m-%d"), fitted().term_premium("5y")["premium"]["5y"]
    said = {"fit": "one", "date": dates[-4], "maturity": "5y", "premium": 0.0123}
    history = [{"date": dates[-4], "premium": said}, {"date": dates[-1]}]
    changes = [
        {"fit": None, "kind": "stale data", "message": "The data are old."},
        {"fit": "one", "kind": "parameter move", "message": "It moved."},
    ]
    found = Opened(Dataset("x", {"one": fitted()}, history=history, changes=changes))
    curve, _, premium, moved = found.moves.texts
    assert found.moves.title == f"What changed since the last run ({dates[-4]})"
    assert f"5y {bp(panel().yields[-1, -1] - panel().yields[-4, -1], '+')}" in curve
    assert f"was {bp(0.0123)}. For that date it is now estimated at {bp(premia.iloc[-4])}." in premium
    assert (moved, found.wary[1]) == (f"{fitted().title} [one]: It moved.", "The data are old.")


def test_what_to_be_wary_of_comes_once_and_in_order():
    fit = quick(replace(panel(), yields=panel().yields + np.array([0, 0, 0.001, 0])))
    quality = {"warnings": ["A row was left out."], "finding_counts": {"spike": 2}}
    first = Dataset(
        "x", {"bent": fit}, quality=quality, failed={"cir3": "It broke."}, warnings=["bent: Odd."]
    )
    wary = Opened(first, Dataset("y", panel=fit.panel, quality=quality)).wary
    parts = (
        "are simulated",
        "[cir3]. It broke.",
        "reject its pricing",
        "row was left",
        "[bent]: Odd.",
    )
    places = [[k for k, text in enumerate(wary) if part in text] for part in parts]
    assert places == sorted(places) and {len(each) for each in places} == {1}
    assert "reject its pricing" not in "".join(Opened(Dataset("x", {"true": fitted()})).wary)


def test_a_factor_outside_its_domain_is_serious_also_at_given_values():
    below = replace(panel("cir1"), yields=panel("cir1").yields - 0.1)
    given = atsm.fit(below, "cir1", at=TRUTH["cir1"] | {"h": 0.001})
    assert not given.respects_domain
    wary = Opened(Dataset("x", {"given": given}, failed={"cir3": "It broke."})).wary
    negative, failed = ([part in text for text in wary].index(True) for part in ("clearly negative", "broke"))
    assert negative < failed


def test_the_curve_is_shown_though_every_fit_failed():
    found = Opened(Dataset("x", panel=panel(), failed=dict.fromkeys(("a", "b", "c"), "It broke.")))
    assert (found.premium.details, len(found.figures)) == (["No fit succeeded."], 1)
    assert "There were 3 failures; Model comparison gives their causes." in found.wary


def test_no_hash_is_shown(tmp_path):
    fits = [fitted(), fitted(errors="per-maturity"), surveyed(), surveyed()]
    write_report(
        path := tmp_path / "report.html", [*fits, *[quick(panel(), estimator="continuous", noise=0.001)] * 2]
    )
    text = re.sub(r'<script.*?</script>|data-figure="[^"]*"', "", path.read_text(), flags=re.DOTALL)
    assert text.count("Ranked by BIC") == 3 and not re.search(r"[ \[][0-9a-f]{8}[\]),]", text)
