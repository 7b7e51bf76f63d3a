"""How far several estimates of one term premium lie apart, and what to make of that."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from atsm.exceptions import InputError
from atsm.forecast.premia import WIDE
from atsm.pages import chart as c
from atsm.pages.chart import COLOURS, Chart, Spec
from atsm.support.tables import Table, one_line

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

LEVEL = 0.9
BAND = ("premium", "lower", "upper")
COLUMNS = ("model", "first_date", "date", "maturity", *BAND, "surveys", "simulated", "status", "message")
DEFINITION = (
    "The premium is the average short rate expected under the risk-neutral measure less that under the "
    "actual one, without convexity."
)
_REMEDY = "Fit a model such as afns-correlated with surveys, which anchor the expected short rates."
_ESTIMATE = ["model", "first_date"]
_LEFT_OUT = {"failed": "failed", "unconverged": "did not converge"}
_GROUPS = {False: "without surveys", True: "with surveys"}
ALL = {surveys: f"all fits {text}" for surveys, text in _GROUPS.items()}
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash")


class PremiumRange:
    """One term premium by model and first date. Print it, or `plot` it. Premia are decimals.

    Args:
        table: Another range's `table`, or several put together, each fit under its own name in `model`.

    Attributes:
        table: A row for each `model`, `first_date` of its sample and `date`: the `premium` at `maturity`
            with its 90% band from `lower` to `upper`; whether the fit has `surveys` and is `simulated`; its
            `status` (converged, given, unconverged or failed), and on its last row any `message`.
            Estimates that are unconverged or failed count in no spread.
        date: The last one that all estimates have.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        if absent := [name for name in COLUMNS if name not in table]:
            raise InputError(f"The table of premia has no column {absent[0]}.")
        if table.empty:
            raise InputError("The table of premia has no rows.")
        days = {name: pd.to_datetime(table[name], format="ISO8601") for name in ("first_date", "date")}
        texts = {name: table[name].astype(object).fillna("").astype(str) for name in ("model", "message")}
        self.table = table[list(COLUMNS)].assign(**days, **texts).reset_index(drop=True)
        if self.table.duplicated([*_ESTIMATE, "date"]).any():
            raise InputError("Two fits in the table of premia have one name; give each its own `model`.")
        if len(maturities := table.dropna(subset="premium")["maturity"].unique()) > 1:
            raise InputError(f"Premia are compared at one maturity, not at {', '.join(maturities)}.")
        self.maturity = str(next(iter(maturities), table["maturity"].iloc[0]))
        self._used = self.table[~self.table["status"].isin(_LEFT_OUT) & self.table["premium"].notna()]
        self._shared = self._used.pivot(index="date", columns=_ESTIMATE, values="premium").dropna()
        if len(self._used) and self._shared.empty:
            raise InputError("The fits have no date in common; apply them to one panel.")
        self.date: pd.Timestamp = (self._shared.index if len(self._used) else self.table["date"]).max()

    @cached_property
    def latest(self) -> pd.DataFrame:
        """A row for each model and first date: the premium on `date`, with its band and status."""
        estimates = self.table.sort_values("date").drop_duplicates(_ESTIMATE, keep="last").sort_index()
        values = self.table.loc[self.table["date"] == self.date, [*_ESTIMATE, *BAND]]
        rows = estimates.drop(columns=list(BAND)).merge(values, on=_ESTIMATE, how="left")
        return rows[[*_ESTIMATE, *BAND, "surveys", "status", "message"]]

    @cached_property
    def spreads(self) -> pd.DataFrame:
        """For each model across its first dates, "all fits without surveys" and "all fits with surveys".

        Of so many `estimates`, the `lowest` and `highest` premium on `date`, and the `spread` between them.
        `mean_spread` is its mean over the dates that are in every sample. It is `wide` if either is over
        50 bp. A single estimate has no row.
        """
        by_model = self._used.groupby("model", sort=False)
        groups = [*by_model, *((ALL[flag], rows) for flag, rows in self._used.groupby("surveys"))]
        found = []
        for name, rows in groups:
            premia = self._shared[list(rows[_ESTIMATE].drop_duplicates().itertuples(index=False, name=None))]
            gaps, last = premia.max(axis=1) - premia.min(axis=1), premia.iloc[-1]
            mean = gaps[min(self._used["first_date"].max(), self.date) :].mean()
            found.append((name, len(last), last.min(), last.max(), gaps.iloc[-1], mean))
        table = pd.DataFrame(
            found, columns=["across", "estimates", "lowest", "highest", "spread", "mean_spread"]
        )
        table["wide"] = table[["spread", "mean_spread"]].max(axis=1) > WIDE
        return table[table["estimates"] > 1].set_index("across")

    @property
    def verdict(self) -> list[str]:
        """What the spread says, without surveys and with them."""
        return [text for text, _ in self._verdicts()]

    @property
    def warnings(self) -> list[str]:
        """Each verdict of a wide spread, the estimates that were left out, and the refits' own warnings."""
        return [*(text for text, wide in self._verdicts() if wide), *self.left_out(), *self.remarks()]

    def left_out(self) -> list[str]:
        """Return a sentence on each estimate that failed or did not converge.

        Example:
            >>> atsm.forecast.premium_range(fit, first_dates=()).left_out()
        """
        return [
            f"{_named(x.model, x.first_date)} {_LEFT_OUT[x.status]}, and is left out of the premium's range. "
            f"{x.message}".strip()
            for x in self.latest.itertuples()
            if x.status in _LEFT_OUT
        ]

    def remarks(self) -> list[str]:
        """Return the warnings of the estimates that count.

        Example:
            >>> atsm.forecast.premium_range(fit, first_dates=()).remarks()
        """
        rows = self.latest[~self.latest["status"].isin(_LEFT_OUT)].itertuples()
        return [f"{_named(x.model, x.first_date)}: {x.message}" for x in rows if x.message]

    def _verdicts(self) -> Iterator[tuple[str, bool]]:
        for surveys, group in _GROUPS.items():
            if ALL[surveys] not in self.spreads.index:
                continue
            x, rows = self.spreads.loc[ALL[surveys]], self._used[self._used["surveys"] == surveys]
            models = rows["model"].nunique()
            across = ["models"] * (models > 1) + ["first dates"] * bool(x["estimates"] > models)
            text = (
                f"{group.capitalize()}, the {self.maturity} premium on {self.date.date()} lies between "
                f"{1e4 * x['lowest']:z.0f} and {1e4 * x['highest']:z.0f} bp across {' and '.join(across)}: "
                f"a spread of {1e4 * x['spread']:.0f} bp then, "
                f"and of {1e4 * x['mean_spread']:.0f} on the average date."
            )
            yield f"{text} {self._advice(surveys, bool(x['wide']))}", bool(x["wide"])

    def _advice(self, surveys: bool, wide: bool) -> str:
        if not wide:
            return "That is narrow" + ("." if surveys else ", but nothing anchors it: heed the bands.")
        if surveys:
            return "That is wide in spite of the surveys: publish the range, and not one figure."
        remedy = "Prefer the fits with surveys." if self._used["surveys"].any() else _REMEDY
        return f"That is too wide to publish one figure. {remedy}"

    def tables(self) -> list[Table]:
        """Return `latest` and any `spreads` in basis points, to print or for `atsm.report.write_page`.

        Example:
            >>> print(atsm.forecast.premium_range(fit, first_dates=()).tables()[0].text())
        """
        simulated = ", simulated data" * bool(self.table["simulated"].any())
        rows = [
            [x.model, str(x.first_date.date()), 1e4 * x.premium, 1e4 * x.lower, 1e4 * x.upper, x.status]
            for x in self.latest.itertuples()
        ]
        latest = Table(
            f"The {self.maturity} premium on {self.date.date()} (basis points, {LEVEL:.0%} band{simulated})",
            {"fit": "", "first date": "", **dict.fromkeys(BAND, ".0f"), "status": ""},
            rows,
            DEFINITION,
        )
        sizes = dict.fromkeys(("lowest", "highest", "spread", "mean spread"), ".0f")
        spreads = Table(
            "Spreads (basis points)",
            {"across": "", "estimates": "d", **sizes, "wide": ""},
            [
                [name, count, *(1e4 * x for x in ends), wide]
                for name, count, *ends, wide in self.spreads.itertuples()
            ],
            f"The mean is over the dates in every sample. Wide is over {1e4 * WIDE:.0f} bp in either.",
        )
        return [table for table in (latest, spreads) if table.rows]

    def chart(self) -> Spec:
        """Return `plot` as a plain dictionary. A model has one colour, and each first date its own dash.

        Example:
            >>> atsm.forecast.premium_range(fit, first_dates=()).chart()["layout"]
        """
        groups, models = self._used.groupby("surveys"), list(self.table["model"].unique())
        height = 130 + 250 * len(groups) + 10 * len(self.latest)
        title = f"The {self.maturity} premium by model and first date"
        chart = Chart(title, bool(self.table["simulated"].any()), height, stacked=True)
        # The names are long, and beside the panes would take half the width.
        chart.layout["legend"] |= {"orientation": "h", "y": -40 / height, "yanchor": "top"}
        for pane, (surveys, group) in enumerate(groups):
            traces = []
            for model, own in group.groupby("model", sort=False):
                colour = COLOURS[models.index(model) % len(COLOURS)]
                for k, (first, rows) in enumerate(own.groupby("first_date")):
                    since = rows[rows["date"] >= min(first, self.date)].sort_values("date")
                    drawn = since.iloc[c.spread(len(since), c.MOST_DATES)]
                    x, y = c.days(pd.DatetimeIndex(drawn["date"])), c.basis_points(drawn["premium"])
                    traces.append(c.line(x, y, _named(model, first), colour, _DASHES[k % len(_DASHES)], 1.2))
            y_axis = c.titled("basis points") | ({"matches": "y"} if pane else {})
            chart.pane(traces, _GROUPS[surveys].capitalize(), y=y_axis, rule=0)
        return chart.spec()

    def plot(self) -> Figure:
        """Return a Plotly figure of each estimate of the premium, from its first date on.

        Example:
            >>> figure = atsm.forecast.premium_range(fit, first_dates=[2003]).plot()
        """
        return c.figure(self.chart())

    def __repr__(self) -> str:
        def wrapped(text: str) -> str:
            return textwrap.fill(one_line(text), 100)

        tables = [f"{table.text()}\n{textwrap.indent(wrapped(table.note), '  ')}" for table in self.tables()]
        return "\n\n".join([*tables, *map(wrapped, [*self.verdict, *self.left_out(), *self.remarks()])])


def _named(model: str, first_date: pd.Timestamp) -> str:
    return f"{model} from {first_date:%Y-%m}"
