"""`Study`: the fits of a Monte Carlo study, and their sampling distribution."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from atsm.inference.intervals import critical_value
from atsm.numerics.arrays import Array
from atsm.pages.chart import COLOURS, INK, Chart, Spec, line
from atsm.studies.monte_carlo.design import Design
from atsm.support.csv import to_csv
from atsm.support.files import PathLike, Record, plain, to_json, write_text
from atsm.support.tables import Table

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

LEVELS, _SIZES = (25, 50, 75, 95), (1, 5, 10)
_MOMENTS = ("true", "mean", "median", "sd", "bias", "rmse", "median_se")
_FACTS = ("loglik", "converged", "on_boundary", "respects_domain")
_TEST = ("lm_statistic", "lm_df", "lm_p_value", "lm_robust")
_COUNTS = ("replications", "failed", "not_converged", "on_boundary", "outside_domain", "lm_tests")


class Study:
    """The result of `monte_carlo`, which the examples here call `study`. All of it is about simulated data.

    Attributes:
        fits: A row for each replication and estimator, with the `error` of those that failed, the
            `lm_statistic` and Duan and Simonato's `lm_robust`.
        estimates: A row for each free parameter of each fit that did not fail, converged or not.
    """

    def __init__(self, design: Design, records: list[Record]) -> None:
        self._design, key = design, ["replication", "estimator"]
        tests = [{f"lm_{k}": v for k, v in (record.get("lm_test") or {}).items()} for record in records]
        self.fits = pd.DataFrame(
            list(map(dict.__or__, records, tests)), columns=[*key, *_FACTS, *_TEST, "error"]
        )
        rows = [[r["replication"], r["estimator"], *row] for r in records for row in r.get("parameters", [])]
        numbers = dict.fromkeys(("true", "estimate", "std_error"), float)
        self.estimates = pd.DataFrame(rows, columns=[*key, "parameter", *numbers]).astype(numbers)
        # A record says whether an interval covers where that is not a matter of its standard error alone.
        self._covers = {
            (r["replication"], r["estimator"], name): covers
            for r in records
            for name, covers in r.get("covers", {}).items()
        }

    def _coverage(self, rows: pd.DataFrame) -> pd.Series:
        """By level: the share of one parameter's intervals that hold its true value."""
        distances = ((rows["estimate"] - rows["true"]) / rows["std_error"]).abs()
        limits = [critical_value(level / 100) for level in LEVELS]
        covers = [
            self._covers.get(row[:3], [distance <= limit for limit in limits])
            for row, distance in zip(rows.itertuples(index=False), distances, strict=True)
            if not np.isnan(distance)
        ]
        return pd.DataFrame(covers, columns=list(LEVELS), dtype=float).mean()

    def _by_parameter(self) -> Iterator[tuple[str, str, pd.DataFrame]]:
        for method in self._design.estimators:
            own = self.estimates[self.estimates["estimator"] == method.name]
            for parameter, rows in own.groupby("parameter", sort=False):
                yield method.name, parameter, rows

    def summary(self) -> pd.DataFrame:
        """Describe the estimates' distribution.

        Returns:
            By estimator and parameter, the true value; the mean, median, standard deviation, bias and RMSE
            of `n` estimates; their median standard error; and the coverage of 25, 50, 75 and 95% intervals,
            as a share of the `intervals` fits that gave the parameter a standard error.

        Example:
            >>> study.summary()[["bias", "cover_95"]]
        """
        table = []
        for estimator, parameter, rows in self._by_parameter():
            estimates, errors = rows["estimate"], rows["std_error"].dropna()
            misses = estimates - rows["true"]
            table.append(
                [
                    estimator, parameter, rows["true"].iloc[0], estimates.mean(), estimates.median(),
                    estimates.std(), misses.mean(), np.sqrt((misses**2).mean()), errors.median(),
                    *self._coverage(rows), len(rows), len(errors),
                ]
            )  # fmt: skip
        columns = [
            "estimator",
            "parameter",
            *_MOMENTS,
            *(f"cover_{level}" for level in LEVELS),
            "n",
            "intervals",
        ]
        return pd.DataFrame(table, columns=columns).set_index(columns[:2])

    def outcomes(self) -> pd.DataFrame:
        """Count what went wrong, and how often the LM test rejects.

        Returns:
            By estimator, the fits that failed, did not converge, lie on a boundary or leave the domain;
            and the share of LM tests that reject at 1, 5 and 10%.

        Example:
            >>> study.outcomes()["reject_5"]
        """
        table = {}
        for name, fits in self.fits.groupby("estimator", sort=False):
            p_values = fits["lm_p_value"].dropna()
            troubles = (fits["error"].notna(), fits["converged"].eq(False), fits["on_boundary"].eq(True))
            counts = [len(fits), *map(sum, troubles), sum(fits["respects_domain"].eq(False)), len(p_values)]
            table[name] = dict(zip(_COUNTS, counts, strict=True))
            table[name] |= {f"reject_{size}": (p_values < size / 100).mean() for size in _SIZES}
        return pd.DataFrame.from_dict(table, orient="index").rename_axis("estimator")

    def to_dict(self) -> Record:
        """Return the design, `outcomes`, `summary`, histograms and the reasons for failures, in JSON's types.

        Example:
            >>> study.to_dict()["design"]
        """
        summary, content = self.summary(), self.outcomes().to_dict("index")
        for name, part in content.items():
            errors = self.fits.loc[self.fits["estimator"] == name, "error"].dropna()
            part |= {"failures": Counter(errors), "parameters": {}}
        for name, parameter, rows in self._by_parameter():
            facts = summary.loc[[(name, parameter)]].to_dict("records")[0]
            content[name]["parameters"][parameter] = facts | {"histogram": _histogram(rows["estimate"])}
        return plain({"simulated": True, "design": self._design.model_dump(), "estimators": content})

    @property
    def _title(self) -> str:
        design = self._design
        return (
            f"Monte Carlo study of {design.model.name}: {design.replications} simulated panels "
            f"of {design.dates} {design.step} dates"
        )

    def _tables(self) -> list[Table]:
        def table(title: str, frame: pd.DataFrame) -> Table:
            frame = frame.reset_index()
            formats = {
                name: ".4g" if name in _MOMENTS else {"f": ".1%", "i": "d"}.get(frame[name].dtype.kind, "")
                for name in frame
            }
            return Table(title, formats, frame.to_numpy(dtype=object).tolist())

        failures = self.fits.groupby(["estimator", "error"], sort=False).size().nlargest(10)
        tables = [
            table("Estimates", self.summary().drop(columns=["bias", "rmse"])),
            table("Fits", self.outcomes()),
        ]
        tables.append(table("Commonest failures", failures.to_frame("fits")))
        return [each for each in tables if each.rows]

    def _figures(self) -> Iterator[Spec]:
        for method, colour in zip(self._design.estimators, cycle(COLOURS)):
            own = [(parameter, rows) for name, parameter, rows in self._by_parameter() if name == method.name]
            for first in range(0, len(own), 4):
                chart = Chart(f"Estimates by {method.name}", simulated=True, height=280)
                chart.layout["bargap"] = 0.04
                for parameter, rows in own[first : first + 4]:
                    edges, counts = _histogram(rows["estimate"]).values()
                    bars = {"type": "bar", "x": plain((edges[1:] + edges[:-1]) / 2), "y": plain(counts)}
                    truth = line(
                        plain([rows["true"].iloc[0]] * 2), [0, int(counts.max())], "true value", INK, "dash"
                    )
                    bars |= {"name": "fits", "marker": {"color": colour, "opacity": 0.55}}
                    chart.pane([bars, truth], parameter, x={"nticks": 4})
                yield chart.spec()

    def histograms(self) -> list[Figure]:
        """Return Plotly figures of the estimates, four parameters to a figure, with the true values marked.

        Example:
            >>> figures = study.histograms()
        """
        from plotly.graph_objects import Figure

        return [Figure(spec) for spec in self._figures()]

    def save(self, folder: PathLike) -> None:
        """Write `summary.json`, `summary.csv`, `fits.csv`, `estimates.csv` and `report.html`.

        Args:
            folder: Where to; it is made if need be.

        Example:
            >>> study.save("study")
        """
        from atsm.pages.page import write_page

        home = Path(folder)
        home.mkdir(parents=True, exist_ok=True)
        write_text(home / "summary.json", to_json(self.to_dict(), sort_keys=False))
        frames = {"summary": self.summary().reset_index(), "fits": self.fits, "estimates": self.estimates}
        for name, frame in frames.items():
            write_text(home / f"{name}.csv", to_csv(frame.assign(simulated=True)))
        write_page(home / "report.html", self._title, [*self._tables(), *self._figures()], simulated=True)

    def __repr__(self) -> str:
        return "\n\n".join([self._title, *(table.text() for table in self._tables())])


def _histogram(estimates: pd.Series) -> dict[str, Array]:
    bins = int(np.clip(np.sqrt(len(estimates)), 5, 40))
    # Estimates that all rest on a bound differ by too little to be cut into bins.
    margin = 1e-9 * estimates.abs().max()
    counts, edges = np.histogram(estimates, bins, (estimates.min() - margin, estimates.max() + margin))
    return {"edges": edges, "counts": counts}
