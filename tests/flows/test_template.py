"""`atsm init --template us-premia`, run on the real files from a server on loopback."""

import contextlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import pytest

import atsm
from atsm.flows import cli
from atsm.flows.commands.scaffold import create
from tests.flows.in_process import in_process
from tests.flows.support import Site

ANCHORED = [f"{model}.kalman.common.surveys" for model in ("afns-correlated", "a0_3-essential")]
ACM, MEMBER = "acm.regression.common", "afns-random-level.kalman.common"
DOWNLOADS = ("us", "us__surveys", "us-acm", "us-acm__short_rate")


def fed_file(market_data, days_from, last):
    """The Fed's parameters at month ends and on the days that are at hand, beside its one-year yield."""
    paths = [market_data / "fed" / f"gsw-params-{part}.csv" for part in ("month-end", "daily-1961-2018")]
    months, days = (
        pd.read_csv(path, index_col="Date", parse_dates=True).assign(
            SVENY01=100 * atsm.read_panel(path, maturities="1y").to_frame()["1y"].round(6)
        )
        for path in paths
    )
    return months.combine_first(days.loc[days_from:]).loc[:last].to_csv().encode()


@contextlib.contextmanager
def publishers(market_data, curve):
    """Yields the server's address, and the list of the files that it has been asked for."""
    files = {path.name: path.read_bytes() for path in (market_data / "surveys").glob("*.xlsx")}
    files |= {
        "feds200628.csv": curve,
        "fredgraph.csv": (market_data / "premia/fedfunds-monthly.csv").read_bytes(),
    }
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(name := urlsplit(self.path).path.rpartition("/")[2])
            self.send_response(200)
            self.send_header("Content-Length", str(len(files[name])))
            self.end_headers()
            self.wfile.write(files[name])

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", asked
        finally:
            server.shutdown()


@pytest.fixture(scope="module")
def us(server, market_data, tmp_path_factory):
    """The template after one run, to the end of the New York Fed's vintage, with less to estimate."""
    site = Site(create(tmp_path_factory.mktemp("premia") / "us", template="us-premia").root)
    with publishers(market_data, fed_file(market_data, "2018", "2025-06-30")) as (address, site.asked):
        site.configure(
            **{f"datasets__{name}__download__base_url": address for name in DOWNLOADS},
            datasets__us__start=2000,
            datasets__us__forecast_from=2020,
            estimate__starts=1,
            premia__first_dates=[2000],
            forecast__refit_every=1000,
        )
        with in_process():
            site.done = site.run()
    assert site.done.status == 0, site.done.text
    return site


def table(site, name):
    return pd.read_csv(site.root / "results" / "tables" / name, parse_dates=["date"])


def ten_years(site, name):
    return table(site, f"{name}/premia.csv").query("maturity == '10y'").set_index("date")


def test_each_file_is_downloaded_once(us):
    assert sorted(us.asked) == [
        "feds200628.csv",
        "fredgraph.csv",
        "mean_bill10_level.xlsx",
        "mean_tbill_level.xlsx",
    ]


def test_acm_is_the_new_york_feds(us, market_data):
    theirs = pd.read_csv(market_data / "premia" / "ACMTermPremium-monthly-2025-06.csv")
    theirs.index = pd.to_datetime(theirs["DATE"], format="%d-%b-%Y")
    ours = ten_years(us, f"us-acm/{ACM}")
    gap = (1e4 * (ours["yield"] - ours["risk_neutral"]) - 100 * theirs["ACMTP10"]).dropna()
    assert len(gap) > 760 and gap.abs().max() < 1 and (gap**2).mean() ** 0.5 < 0.2
    assert "2018-03-14" in ours.index


@pytest.mark.parametrize("name", ANCHORED)
def test_the_anchored_premia_are_near_kim_and_wrights(us, market_data, name):
    theirs = pd.read_csv(market_data / "premia/kim-wright-daily-1990-2023.csv", index_col=0, parse_dates=True)
    ours = ten_years(us, f"us/{name}")
    gap = (1e4 * (ours["yield"] - ours["expected"]) - 100 * theirs["THREEFYTP10"]).dropna()
    assert len(gap) > 300 and (gap**2).mean() ** 0.5 < 30


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_tables_are_what_the_commands_write(us, tmp_path):
    results, name = us.root / "results", ANCHORED[0]
    fit = [str(results / "fits" / f"us.{name}.json"), "--on", str(results / "panels/us/applied.parquet")]
    for command, options, rounding in (
        ("premia", ["--maturities", "2y,5y,10y,5y5y"], {"rtol": 1e-6, "atol": 5e-7}),
        ("factors", [], {"rtol": 5e-6}),
    ):
        with pytest.raises(SystemExit, match="0"):
            cli.main([command, *fit, *options, "-o", str(output := tmp_path / f"{command}.csv")])
        written = pd.read_csv(output, parse_dates=["date"])
        pd.testing.assert_frame_equal(table(us, f"us/{name}/{command}.csv"), written, **rounding)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_blend_is_the_librarys(us):
    panel = atsm.read_panel(us.root / "results/panels/us/panel.parquet")
    direct = atsm.backtest(
        panel, "afns-random-level", "2020", horizons=[3, 6, 12], refit_every=1000, starts=1, blend=True
    )
    published = pd.read_csv(us.root / "results/tables/us/forecast.csv")
    columns = ["forecast", "lower", "upper", "weight"]
    np.testing.assert_allclose(
        published[columns], direct.latest().query("model == 'blend'")[columns], atol=1e-6
    )
    scores = [direct.scores(), pd.read_csv(us.root / "results/forecasts/us/scores.csv")]
    np.testing.assert_allclose(*(x.query("model == 'blend'")[["n", "ratio"]] for x in scores), rtol=1e-5)
    assert "The blend's forecast from 2025-06-30 for 2026-06-30" in us.done.out


def test_the_range_spans_both_datasets_and_a_wide_one_is_flagged(us):
    spread = table(us, "us/premium_range.csv")
    assert spread.groupby("model")["first_date"].nunique().to_dict() == {
        **{f"us.{name}": 1 for name in ANCHORED},
        f"us-acm.{ACM}": 2,
    }
    warning = "Without surveys, the 10y premium on 2025-06-30 lies between"
    assert f"! premium: {warning}" in us.done.out and warning in us.results()["report.html"].decode()


def test_the_report_opens_once_for_the_curve_with_the_published_figures(us):
    opening = us.results()["report.html"].decode().partition('id="market"')[2].partition("</section>")[0]
    best = us.read("summary.json")["datasets"]["us"]["best"]
    premium = ten_years(us, best.replace(".", "/", 1))["premium"].iloc[-1]
    forecast = pd.read_csv(us.root / "results/tables/us/forecast.csv")["forecast"].iloc[-1]
    assert opening.count("<h2>") == 1 and "us on 2025-06-30" in opening and "Across 3 models" in opening
    assert f"[{best.removeprefix('us.')}]</small>, estimated on" in opening
    assert f">{1e4 * premium:.0f}\u00a0bp<" in opening and f">{forecast:.2%}<" in opening


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_last_premium_is_printed_and_logged_and_the_champions_serve(us):
    import mlflow

    summary, (parent,) = us.read("summary.json"), us.runs()
    ranks = {name: fit["rank"] for name, fit in summary["fits"].items()}
    assert {ranks[f"us.{name}"] for name in ANCHORED} == {1, 2}
    assert (ranks[f"us.{MEMBER}"], ranks[f"us-acm.{ACM}"]) == (1, None)
    assert summary["datasets"]["us"]["best"].endswith(".surveys") and "nan" not in us.done.out.lower().split()
    for dataset in ("us", "us-acm"):
        best = summary["datasets"][dataset]["best"]
        last = 1e4 * ten_years(us, best.replace(".", "/", 1)).iloc[-1][["premium", "lower", "upper"]]
        logged = [
            parent.data.metrics[f"{dataset}/best/premium/10y/{k}"] for k in ("bp", "lower_bp", "upper_bp")
        ]
        assert logged == pytest.approx(list(last)) and logged[1] < logged[0] < logged[2]
        assert parent.children[best].data.metrics["premium/10y/bp"] == logged[0]
        assert f"The 10y premium on 2025-06-30: {logged[0]:.0f} bp" in us.done.out
        with us.mlflow():
            model = mlflow.pyfunc.load_model(f"models:/atsm.{dataset}@champion")
        served = model.predict({"maturity": ["10y", "10y"], "horizon": [0, 1]})
        published = ten_years(us, best.replace(".", "/", 1))["yield"].iloc[-1]
        assert served["yield"][0] == pytest.approx(published, abs=5e-7)
        assert served["lower"][1] < served["yield"][1] < served["upper"][1]
