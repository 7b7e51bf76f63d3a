"""A Sphinx extension that writes the reference. It fills in each page's `<!-- generated -->` line."""

import inspect
import json
import re
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from typing import Any

import typer

from atsm.cli.help import describe
from atsm.flows.commands.app import build
from atsm.flows.schema import Schema, arguments, params_schema

_MARK = "<!-- generated -->"
_PACKAGES = ("forecast", "inference", "simulation", "pricing", "ingest", "models", "estimators", "report")


def python() -> Iterator[str]:
    """Autodoc's directives for each package's `__all__`: functions, then classes, then exceptions."""
    seen: set[object] = set()
    for package in map(import_module, ("atsm", *(f"atsm.{name}" for name in _PACKAGES))):
        things = {name: getattr(package, name) for name in package.__all__}
        things = {name: thing for name, thing in things.items() if callable(thing) and thing not in seen}
        seen |= set(things.values())
        yield f"\n## {package.__name__}\n\n{(package.__doc__ or '').splitlines()[0]}\n"
        yield f"```{{eval-rst}}\n.. currentmodule:: {package.__name__}\n"
        for kind in ("function", "class", "exception"):
            for name in (name for name, thing in things.items() if _kind(thing) == kind):
                yield _directive(kind, name, things[name], seen)
        yield "```"


def _kind(thing: object) -> str:
    return (
        "function" if not inspect.isclass(thing) else "exception" if issubclass(thing, Exception) else "class"
    )


def _directive(kind: str, name: str, thing: Any, public: set[object]) -> str:
    if kind == "function":
        return f".. autofunction:: {name}\n"
    # A result's constructor is private, and a public base class shows its own members.
    heading = f".. auto{kind}:: {name}{'' if arguments(thing) else '()'}\n"
    shown = {base for other in thing.__mro__[1:] if other in public for base in other.__mro__}
    members = [
        key
        for base in thing.__mro__
        if base.__module__.startswith("atsm") and base not in shown
        for key, member in vars(base).items()
        if key[0] != "_" and (inspect.isroutine(member) or isinstance(member, property | cached_property))
    ]
    options = f"   :members: {', '.join(dict.fromkeys(members))}\n" * bool(members)
    return heading + options + "   :show-inheritance:\n" * (kind == "exception")


def _table(headings: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    lines = [headings, ("---",) * len(headings), *rows]
    return "\n" + "".join(
        f"| {' | '.join(cell.replace('|', '&#124;') for cell in line)} |\n" for line in lines
    )


def commands() -> Iterator[str]:
    """The text of each `--help`."""
    root: Any = typer.main.get_command(build())
    listed = {title: rows for title, rows in describe(root).sections.items() if title != "Options"}
    for title, rows in listed.items():
        yield _table((title, ""), [(f"[`{name}`](#atsm-{name})", text) for name, text in rows])
    for name in (name for rows in listed.values() for name, _ in rows):
        usage, description, sections, examples = describe(root.commands[name])
        yield f"\n## atsm {name}\n\n`atsm {name} {usage}`\n\n{description}\n"
        yield "\n".join(["```sh", *examples, "```"])
        for title, rows in sections.items():
            yield _table((title, ""), [(f"`{term}`", text) for term, text in rows])


def params() -> Iterator[str]:
    """A table for each section of the schema, at the first place where it may stand."""
    schema, places = params_schema(), dict[str, str]()

    def section(place: str, entries: Schema) -> Iterator[str]:
        rows, inner = [], []
        for key, entry in entries["properties"].items():
            text = entry["description"]
            if found := re.search(r"#/definitions/(\w+)", json.dumps(entry)):
                if found[1] not in places:
                    places[found[1]] = f"{place}.{key}".lstrip(".") + ".NAME" * ("propertyNames" in entry)
                    inner.append(found[1])
                text += f" [Its keys](#{places[found[1]].replace('.', '').lower()})."
            if key in entries.get("required", ()):
                text = f"Required. {text}"
            elif entry.get("default", []) != []:
                text += f" Default: `{json.dumps(entry['default'])}`.".replace('"', "")
            rows.append((f"`{key}`", text))
        yield _table(("Key", "Meaning"), rows)
        for name in inner:
            yield f"\n## {places[name]}\n"
            if name == "ShortRate":
                yield "`files` or `download`, and the keys from `kind` to `missing`, as for a dataset."
            else:
                yield from section(places[name], schema["definitions"][name])

    yield from section("", schema)


_PAGES = {f"docs/reference/{writer.__name__}": writer for writer in (python, commands, params)}


def _fill_in(app: Any, page: str, source: list[str]) -> None:
    if page in _PAGES:
        source[0] = source[0].replace(_MARK, "\n".join(_PAGES[page]()))


def setup(app: Any) -> dict[str, bool]:
    app.connect("source-read", _fill_in)
    # They change with the code, and not only with their files.
    app.connect("env-get-outdated", lambda *_: list(_PAGES))
    return {"parallel_read_safe": True}
