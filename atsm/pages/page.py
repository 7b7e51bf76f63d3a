"""One HTML file of texts, tables and figures, with its scripts inside it."""

from __future__ import annotations

import base64
import json
import re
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


class Card(NamedTuple):
    question: str
    answer: str
    details: list[str]


class Cards(NamedTuple):
    cards: Sequence[Card]


class Figures(NamedTuple):
    """Two abreast, where there is room."""

    figures: Sequence[Spec]


class Notes(NamedTuple):
    """A list under a heading. Of warnings the first few show, and the reader unfolds the others."""

    title: str
    texts: Sequence[str]
    is_warning: bool = False


class Section(NamedTuple):
    """A heading over its blocks. Unless `folded` is None the reader can fold it, and True starts it so."""

    title: str
    blocks: list[Block]
    folded: bool | None = None
    aside: str = ""


# The items of a tuple are set side by side.
Block = str | Spec | Table | tuple[Table | Notes, ...] | Facts | Warnings | Cards | Figures | Section
_BLOCKS = {
    str: "text",
    dict: "figure",
    Table: "table",
    tuple: "row",
    Facts: "facts",
    Warnings: "warnings",
    Cards: "cards",
    Figures: "figures",
    Notes: "notes",
    Section: "section",
}


def write_page(path: PathLike, title: str, blocks: Iterable[Block], *, simulated: bool) -> None:
    """Write an HTML page of your own in the report's style. It needs no network to open.

    Args:
        path: The file to write.
        title: The heading.
        blocks: What the page holds, in order. A string is a paragraph, and a table is one of a summary's
            `tables`. A figure is the `to_dict()` of a Plotly figure that has a title and a height.
        simulated: Whether to label the page as showing simulated data.

    Example:
        >>> blocks = ["The premium has risen.", fit.plot("term-premium").to_dict()]
        >>> atsm.report.write_page("note.html", "A note", blocks, simulated=False)
    """
    write_template(path, "single.html", title=title, simulated=simulated, blocks=list(blocks))


def _packed(content: bytes) -> str:
    """Deflated, which the browser undoes: the page is less than half the size, and no text can end a tag."""
    return base64.b64encode(zlib.compress(content, 9)).decode()


def _packed_figure(spec: Spec) -> str:
    return _packed(json.dumps(plain(spec), sort_keys=True, separators=(",", ":"), allow_nan=False).encode())


def _with_small_identifiers(markup: str) -> str:
    """Set each " [identifier]" in small type."""
    return re.sub(r" (\[[^\[\]<>]+\])", r" <small>\1</small>", str(markup))


@cache
def _script(name: str) -> str:
    return _packed((files("atsm.pages") / "templates" / name).read_text("utf-8").encode())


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
    environment.filters["small"] = _with_small_identifiers
    environment.filters["script"] = _script
    return environment


def write_template(path: PathLike, template: str, **values: object) -> None:
    scripts = {"shared": _shared.get(), "plotly": None if _shared.get() else _plotly()}
    page = _environment().get_template(template).render(version=__version__, **scripts, **values)
    write_text(path, page + "\n")
