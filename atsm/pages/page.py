"""One HTML file of texts, tables and figures, with its scripts inside it."""

from __future__ import annotations

import base64
import json
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import jinja2

from atsm.pages.chart import Spec
from atsm.support.files import PathLike, plain, write_text
from atsm.support.tables import Table
from atsm.support.version import __version__

# The name of the copy of Plotly.js that pages can share.
LIBRARY = "plotly.js"
_shared: ContextVar[str | None] = ContextVar("shared", default=None)


class Warnings(NamedTuple):
    texts: Sequence[str]


class Facts(NamedTuple):
    pairs: Sequence[tuple[str, str]]


class Section(NamedTuple):
    """A heading over its blocks. Unless `folded` is None the reader can fold it, and True starts it so."""

    title: str
    blocks: list[Block]
    folded: bool | None = None
    aside: str = ""


# A tuple of tables is set side by side.
Block = str | Spec | Table | tuple[Table, ...] | Facts | Warnings | Section
_BLOCKS = {
    str: "text",
    dict: "figure",
    Table: "table",
    tuple: "row",
    Facts: "facts",
    Warnings: "warnings",
    Section: "section",
}


def write_page(path: PathLike, title: str, blocks: Iterable[Block], *, simulated: bool) -> None:
    """Write texts, tables and figure specifications under one heading, in the report's style."""
    write_template(path, "single.html", title=title, simulated=simulated, blocks=list(blocks))


def _packed(content: bytes) -> str:
    """Deflated, which the browser undoes: the page is less than half the size, and no text can end a tag."""
    return base64.b64encode(zlib.compress(content)).decode()


def _packed_figure(spec: Spec) -> str:
    return _packed(json.dumps(plain(spec), sort_keys=True, separators=(",", ":"), allow_nan=False).encode())


def library() -> bytes:
    """Plotly.js."""
    return (files("plotly") / "package_data" / "plotly.min.js").read_bytes()


@cache
def _plotly() -> str:
    return _packed(library())


@contextmanager
def sharing(address: str) -> Iterator[None]:
    """Pages written in this block load `library` from a relative address, which spares each 2 MB.

    Taken away from it, they draw the same figures as still pictures.
    """
    token = _shared.set(address)
    try:
        yield
    finally:
        _shared.reset(token)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("atsm.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: _BLOCKS[type(block)]
    environment.filters["packed"] = _packed_figure
    return environment


def write_template(path: PathLike, template: str, **values: object) -> None:
    scripts = {"shared": _shared.get(), "plotly": None if _shared.get() else _plotly()}
    page = _environment().get_template(template).render(version=__version__, **scripts, **values)
    write_text(path, page + "\n")
