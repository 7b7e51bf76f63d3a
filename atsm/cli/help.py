"""What `--help` shows. Typer's own layout would name Python's types, and has no place for examples."""

from __future__ import annotations

import inspect
import re
from typing import Any, NamedTuple, TypeAlias

from typer.core import TyperCommand, TyperGroup

# Typer's contexts, formatters and parameters are Click's or its own copy's, by its version.
Context: TypeAlias = Any
Formatter: TypeAlias = Any
Parameter: TypeAlias = Any


class Help(NamedTuple):
    """A command's help, for the terminal and for the manual. Each section has rows of a term and its text."""

    usage: str
    description: str
    sections: dict[str, list[tuple[str, str]]]
    examples: list[str]


def describe(command: TyperCommand | TyperGroup) -> Help:
    """The examples are the lines that follow "Examples:" in the command's docstring."""
    description, _, examples = inspect.cleandoc(command.help or "").partition("\n\nExamples:\n")
    sections: dict[str, list[tuple[str, str]]] = {}
    usage, options = [], []
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            usage.append(_value(parameter) if parameter.required else f"[{_value(parameter)}]")
            sections.setdefault("Arguments", []).append((_value(parameter), _text(parameter)))
        else:
            usage += [f"{parameter.opts[0]} {_value(parameter)}"] * parameter.required
            options.append(parameter)
    # The options of no group are the main ones, and come first.
    for option in sorted(options, key=lambda option: bool(_group(option))):
        sections.setdefault(_group(option) or "Options", []).append((_flags(option), _text(option)))
    if isinstance(command, TyperGroup):
        usage, sections = ["COMMAND ..."], _commands(command) | sections
    elif options:
        usage.append("[OPTIONS]")
    return Help(" ".join(usage), description, sections, [line.strip() for line in examples.splitlines()])


def _commands(group: TyperGroup) -> dict[str, list[tuple[str, str]]]:
    sections: dict[str, list[tuple[str, str]]] = {}
    for name, command in group.commands.items():
        if not command.hidden:
            first_sentence = re.split(r"(?<=\.)\s", command.help or "")[0]
            sections.setdefault(_group(command) or "Commands", []).append((name, first_sentence))
    return sections


def _group(item: object) -> str:
    title = getattr(item, "rich_help_panel", None)
    return title if isinstance(title, str) else ""


def _value(parameter: Parameter) -> str:
    return str(parameter.metavar or parameter.name.upper())


def _flags(option: Parameter) -> str:
    flags = " / ".join(filter(None, [", ".join(sorted(option.opts, key=len)), *option.secondary_opts]))
    return flags if option.is_flag else f"{flags} {_value(option)}"


def _text(parameter: Parameter) -> str:
    default = parameter.default
    if parameter.required or not parameter.show_default or default is None or default is False:
        return str(parameter.help or "")
    return f"{parameter.help} [default: {parameter.opts[0] if default is True else default}]"


def _write(command: TyperCommand | TyperGroup, context: Context, formatter: Formatter) -> None:
    usage, description, sections, examples = describe(command)
    formatter.write_usage(context.command_path, usage)
    formatter.write_paragraph()
    with formatter.indentation():
        formatter.write_text(description)
    sections.setdefault("Options", []).append(("--help", "Show this help."))
    for title, rows in sections.items():
        with formatter.section(title):
            formatter.write_dl(rows)
    with formatter.section("Examples"):
        # Unwrapped, so that each can be copied.
        formatter.write("".join(f"  {line}\n" for line in examples))


class Command(TyperCommand):
    def format_help(self, ctx: Context, formatter: Formatter) -> None:
        _write(self, ctx, formatter)

    def collect_usage_pieces(self, ctx: Context) -> list[str]:
        return [describe(self).usage]


class Group(TyperGroup):
    def format_help(self, ctx: Context, formatter: Formatter) -> None:
        _write(self, ctx, formatter)
