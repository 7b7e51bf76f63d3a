"""Scenarios: their speed against QuantLib's G2 process, and their memory.

    python -m benchmarks.scenarios

Does `atsm scenarios` stay under 1 GB for 100,000 paths x 120 months x 12 maturities? The command runs as a
process of its own, on a simulated three-factor CIR fit, with a matched curve, a view, deflators, a
portfolio, an issuance mix and the page. It needs 1.3 GB of temporary disk space.
"""

import resource
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import QuantLib as ql

import atsm
from atsm.data.series import parse_maturities
from atsm.numerics.arrays import Array
from atsm.simulation import Scenarios
from benchmarks.timing import Row, race

PATHS, STEPS, LIMIT = 100_000, 120, 1e9
MATURITIES = "1m,3m,6m,1y,2y,3y,4y,5y,7y,10y,20y,30y"
RACED_PATHS, AT_LEAST = 2000, 10
# QuantLib's a, sigma, b, eta and rho.
G2 = (0.1, 0.01, 0.8, 0.012, -0.6)


def _their_paths(curve: ql.YieldTermStructureHandle, take: Callable[[ql.Path], list[float]]) -> Array:
    """Yields (paths, steps + 1, maturities). QuantLib draws the factors, and NumPy turns them into yields.

    Its bond prices are needed only for each date's intercepts and for the loadings, which is far quicker
    than asking for each.
    """
    times, years, model = np.arange(STEPS + 1) / 12, parse_maturities(MATURITIES), ql.G2(curve, *G2)
    uniforms = ql.UniformRandomSequenceGenerator(2 * STEPS, ql.UniformRandomGenerator(1))
    draw = ql.GaussianMultiPathGenerator(
        ql.G2Process(*G2), ql.TimeGrid(STEPS / 12, STEPS), ql.GaussianRandomSequenceGenerator(uniforms)
    )
    factors = np.empty((2, RACED_PATHS, STEPS + 1))
    for number in range(RACED_PATHS):
        path = draw.next().value()
        factors[0, number], factors[1, number] = take(path[0]), take(path[1])

    def at(now: float, state: list[float]) -> Array:
        return -np.log([model.discountBond(now, now + term, state) for term in years.tolist()]) / years

    intercepts = np.array([at(now, [0.0, 0.0]) for now in times.tolist()])
    loadings = np.array([at(0.0, unit) for unit in np.eye(2).tolist()]) - intercepts[0]
    yields = (factors.reshape(2, -1).T @ loadings).reshape(RACED_PATHS, STEPS + 1, -1)
    yields += intercepts
    return yields


def rows() -> list[Row]:
    """Each side draws risk-neutral G2++ paths on the same curve, with all 12 yields in memory."""
    a, sigma, b, eta, rho = G2
    params = atsm.get_model("vasicek2-correlated").example()
    params |= {"kappa_1": a, "sigma_1": sigma, "kappa_2": b, "sigma_2": eta, "rho_12": rho, "h": 0.0005}
    steps = range(STEPS + 1)
    ways: dict[str, Callable[[ql.Path], list[float]]] = {
        "list": list,
        "value": lambda path: list(map(path.value, steps)),
        # The wrapper's own function, which spares a Python call for each number.
        "unwrapped": lambda path: list(map(ql._QuantLib.Path_value, [path] * len(steps), steps)),
    }
    with warnings.catch_warnings(action="ignore"):
        panel = atsm.simulate_panel("vasicek2-correlated", params, maturities=MATURITIES)
        fit = atsm.fit(panel, "vasicek2-correlated", at=params)

        def ours() -> list:
            return [*Scenarios(fit, RACED_PATHS, STEPS, measure="risk-neutral", match_curve=True).frames()]

        # Ten more years of our curve, by the rule beyond its last maturity, so that both sides have the same.
        months = np.arange(1, 12 * 41) / 12
        today = next(Scenarios(fit, 1, 1, match_curve=True).frames(months)).iloc[0, 3:].to_numpy(float)
        dates = [ql.Date(15, 1, 2020) + ql.Period(count, ql.Months) for count in range(len(months) + 1)]
        curve = ql.YieldTermStructureHandle(
            ql.DiscountCurve(dates, [1.0, *np.exp(-months * today)], ql.SimpleDayCounter())
        )
        last = np.vstack([frame[frame["step"] == STEPS].iloc[:, 3:] for frame in ours()])
        other = _their_paths(curve, list)[:, -1]
        errors = last.std(axis=0) * (2 / RACED_PATHS) ** 0.5
        gaps = [last.mean(axis=0) - other.mean(axis=0), 2**0.5 * (last.std(axis=0) - other.std(axis=0))]
        if (gap := np.abs(np.array(gaps) / errors).max()) > 4:
            raise SystemExit(f"The last step's yields differ by {gap:.1f} Monte Carlo errors.")
        best = race(
            {"ours": ours} | {name: partial(_their_paths, curve, way) for name, way in ways.items()}, 7
        )
    work = f"Scenarios, {RACED_PATHS:,} two-factor paths of {STEPS} months by 12"
    return [
        Row(
            work,
            "QuantLib's G2 process, with yields by NumPy",
            best.pop("ours"),
            min(best.values()),
            AT_LEAST,
        )
    ]


def main() -> None:
    for row in rows():
        print(f"{row.work}: {1e3 * row.ours:.1f} ms against {1e3 * row.theirs:.0f} ms, {row.ratio:.1f} times")
    params = atsm.get_model("cir3").example() | {"h": 0.0005}
    with tempfile.TemporaryDirectory() as name:
        fit, bonds, output = (Path(name) / file for file in ("fit.json", "bonds.csv", "paths.parquet"))
        atsm.fit(atsm.simulate_panel("cir3", params), "cir3", at=params).save(fit)
        bonds.write_text("face,coupon,maturity\n" + "".join(f"100,0.04,{years}y\n" for years in range(1, 31)))
        command = [Path(sys.executable).with_name("atsm"), "scenarios", fit, "-o", output]
        command += ["--paths", PATHS, "--steps", STEPS, "--maturities", MATURITIES]
        (views := Path(name) / "views.csv").write_text("step,maturity,yield\n12,3m,0.05\n")
        command += ["--match-curve", "--deflators", "--given", views, "--report", Path(name) / "page.html"]
        command += ["--portfolio", bonds, "--horizons", "1,12", "--issuance", "3m=0.3,2y=0.3,10y=0.4"]
        subprocess.run([str(part) for part in command], check=True, stdout=subprocess.DEVNULL)
        count, size = pq.read_metadata(output).num_rows, output.stat().st_size
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(
        f"{count:,} rows, {size / 1e9:.2f} GB on disk, {usage.ru_utime + usage.ru_stime:.0f} CPU seconds, "
        f"peak memory {peak / 1e6:.0f} MB (limit {LIMIT / 1e6:.0f})"
    )
    sys.exit(peak >= LIMIT or count != PATHS * (STEPS + 1))


if __name__ == "__main__":
    main()
