"""The report as one HTML file, with its scripts and figures inside it."""

from __future__ import annotations

import base64
import zlib
from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
import pandas as pd

from atsm import __version__
from atsm._files import PathLike, check_writable, to_json, write_text
from atsm._results import Fit
from atsm.exceptions import InputError
from atsm.inference import diagnose
from atsm.inference._tables import Table
from atsm.report._answer import cards, cautions
from atsm.report._dataset import Dataset, datasets_of
from atsm.report._sections import Facts, Section, Warnings, fit_blocks, sections

_BLOCKS = {
    str: "text",
    dict: "figure",
    Table: "table",
    tuple: "row",
    Facts: "facts",
    Warnings: "warnings",
    Section: "section",
}


def write_report(
    path: PathLike,
    content: Fit | Dataset | Iterable[Fit] | Iterable[Dataset],
    *,
    forecasts: pd.DataFrame | None = None,
    title: str = "Term structure report",
) -> None:
    """Write one HTML file that needs no network. The same input gives the same bytes.

    `content` is fits, with a backtest's `forecasts` if there are any; or `Dataset`s, which can hold more.
    """
    check_writable(path)
    items: list[Any] = [content] if isinstance(content, Fit | Dataset) else list(content)
    if all(isinstance(item, Fit) for item in items):
        items = datasets_of(items, forecasts)
    elif not all(isinstance(item, Dataset) for item in items) or forecasts is not None:
        raise InputError("A report takes either fits and forecasts, or Datasets that hold them.")
    datasets = [
        {
            "name": dataset.name,
            "simulated": dataset._simulated,
            "cards": cards(dataset),
            "cautions": cautions(dataset),
            "sections": sections(dataset),
        }
        for dataset in items
    ]
    _write(path, "report.html", title=title, datasets=datasets)


def write_figures(fit: Fit, path: PathLike) -> None:
    """Write one fit's part of the report as a page of its own."""
    check_writable(path)
    write_page(path, fit.name, fit_blocks(fit, diagnose(fit)), simulated=fit.panel.simulated)


def write_page(path: PathLike, title: str, blocks: Iterable[Any], *, simulated: bool) -> None:
    """Write texts, tables and figure specifications under one heading, in the report's style."""
    _write(path, "single.html", title=title, simulated=simulated, blocks=list(blocks))


def _packed(content: bytes) -> str:
    """Deflated, which the browser undoes: the page is less than half the size, and no text can end a tag."""
    return base64.b64encode(zlib.compress(content)).decode()


@cache
def _plotly() -> str:
    return _packed((files("plotly") / "package_data" / "plotly.min.js").read_bytes())


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("atsm.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: _BLOCKS[type(block)]
    environment.filters["packed"] = lambda spec: _packed(to_json(spec, indent=None).encode())
    return environment


def _write(path: PathLike, template: str, **values: Any) -> None:
    page = _environment().get_template(template).render(plotly=_plotly(), version=__version__, **values)
    write_text(path, page + "\n")
