"""A table that prints as text, HTML, Markdown, LaTeX and CSV. In each of them, text stays text."""

from __future__ import annotations

import html
import math
import re
import textwrap
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self, cast

from atsm.support.csv import escaped

Unit = Literal["", "%", "bp"]
_SCALES = {"": (1, ""), "%": (100, "%"), "bp": (10_000, " bp")}
# Printed tables wrap a last column of text to keep within the first width, but leave it the second.
WIDTH, _NARROWEST = 100, 24
_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a line break or \item, a bracket would open an optional argument.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


def one_line(text: str) -> str:
    """Without line breaks and control characters, which could end a row or steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)


def without_digests(comparable: str) -> str:
    """What a likelihood is a density of, without the checksums that tell data and noise levels apart."""
    return re.sub(r" \(data \w+(, surveys \w+)?\)| \[[0-9a-f]{8}\]", "", comparable)


def markdown(text: str) -> str:
    # An underscore inside a word starts no emphasis, and parameter names are easier to read without a slash.
    marked = re.sub(r"[\\`*\[\]|#~$!]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", one_line(text))
    return html.escape(marked, quote=False)


def latex(text: str) -> str:
    return "".join(_LATEX.get(char, char) for char in one_line(text))


def csv_cell(value: object) -> object:
    """Numbers in full; text with a quote in front where a spreadsheet would take it for a formula."""
    if isinstance(value, str):
        return escaped(one_line(value))
    return "" if value is None or value != value else value


class Amount(float):
    """A decimal that is shown in percent or basis points. In a CSV file it stays a decimal."""

    unit: Unit

    @classmethod
    def of(cls, value: float | None, unit: Unit) -> Self:
        amount = cls(math.nan if value is None else value)
        amount.unit = unit
        return amount


def shown(value: object, spec: str = "") -> str:
    """A cell as text. `spec` is a number format, or "p" for a p-value."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "yes" if value else "no"
    number = cast("float | None", value)
    if number is None or math.isnan(number):
        return ""
    if isinstance(value, Amount):
        scale, suffix = _SCALES[value.unit]
        return shown(scale * number, spec) + suffix * math.isfinite(number)
    if spec == "p":
        return "<0.001" if number < 0.001 else f"{number:.3f}"
    text = format(number, f"z{spec}" if spec.endswith(("f", "g", "%")) else spec)
    # 120 to two digits is easier to read than 1.2e+02.
    return f"{float(text):.0f}" if spec.endswith("g") and re.search(r"e\+0[1-5]", text) else text


@dataclass(frozen=True)
class Table:
    """`columns` maps each heading to its number format, or to "" for text. The first names the row.

    An `optional` column is shown only if some row has text in it.
    """

    title: str
    columns: dict[str, str]
    rows: Sequence[Sequence[object]]
    note: str = ""
    optional: Collection[str] = ()

    @cached_property
    def _specs(self) -> dict[str, str]:
        """The columns that are shown."""
        filled = {name for row in self.rows for name, cell in zip(self.columns, row, strict=True) if cell}
        return {
            name: spec for name, spec in self.columns.items() if name in filled or name not in self.optional
        }

    def _cells(self, escape: Callable[[str], str]) -> list[list[str]]:
        named = (dict(zip(self.columns, row, strict=True)) for row in self.rows)
        body = [[shown(row[name], spec) for name, spec in self._specs.items()] for row in named]
        return [[escape(cell) for cell in row] for row in [list(self._specs), *body]]

    def _aligned(self, escape: Callable[[str], str]) -> list[list[str]]:
        cells = self._cells(escape)
        widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
        layout = [f"{'>' if spec else '<'}{w}" for spec, w in zip(self._specs.values(), widths, strict=True)]
        return [list(map(format, row, layout)) for row in cells]

    def text(self) -> str:
        lines = []
        for *first, last in self._aligned(one_line):
            start = "  ".join(["", *first, ""])
            wraps = len(start + last.rstrip()) > WIDTH and not [*self._specs.values()][-1]
            parts = textwrap.wrap(last, max(WIDTH - len(start), _NARROWEST)) if wraps else []
            lines.append((start + (f"\n{' ' * len(start)}".join(parts) or last)).rstrip())
        return "\n".join([one_line(self.title), *lines])

    def markdown(self) -> str:
        head, *body = self._aligned(markdown)
        specs = zip(head, self._specs.values(), strict=True)
        rule = ["-" * (len(cell) - 1) + (":" if spec else "-") for cell, spec in specs]
        grid = "\n".join(f"| {' | '.join(row)} |" for row in [head, rule, *body])
        return f"### {markdown(self.title)}\n\n{grid}" + (f"\n\n{markdown(self.note)}" if self.note else "")

    def latex(self) -> str:
        head, *body = (" & ".join(row) + r" \\" for row in self._aligned(latex))
        layout = "".join("r" if spec else "l" for spec in self._specs.values())
        lines = [rf"\paragraph{{{latex(self.title)}}}\mbox{{}}\par", rf"\begin{{tabular}}{{{layout}}}"]
        lines += [r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"]
        return "\n".join(lines) + (f"\n\n{latex(self.note)}" if self.note else "")

    def html(self) -> str:
        head, *body = self._cells(html.escape)
        # Most cells are numbers, so they go unmarked: a page's style, like a notebook's, sets them right.
        kinds = ["" if spec else ' style="text-align:left"' for spec in self._specs.values()]

        def row(tag: str, cells: list[str]) -> str:
            return f"<tr>{''.join(f'<{tag}{k}>{x}</{tag}>' for k, x in zip(kinds, cells, strict=True))}</tr>"

        caption = f"<caption>{html.escape(self.title)}</caption>" if self.title else ""
        note = f'<p class="note">{html.escape(self.note)}</p>' if self.note else ""
        rows = "".join(row("td", cells) for cells in body)
        return f"<table>{caption}<thead>{row('th', head)}</thead><tbody>{rows}</tbody></table>{note}"
