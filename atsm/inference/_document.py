"""`Summary`: a fit's facts, tables and warnings, as text, HTML, Markdown, LaTeX and CSV."""

from __future__ import annotations

import csv
import html
import io
import textwrap
from dataclasses import dataclass

import pandas as pd

from atsm.support.files import PathLike, write_text
from atsm.support.tables import WIDTH, Table, csv_cell, latex, markdown, one_line, shown, without_digests

COMPARABLE, MEANING = "Comparable as", "what it is"
# A notebook sets captions small and below, and all cells to the right.
_STYLE = (
    "<style>.atsm table{margin:1em 0 .3em}.atsm caption{caption-side:top;text-align:left;font-weight:600}"
    ".atsm .note{font-size:90%;opacity:.75;max-width:60em}</style>"
)


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """What `Fit.summary()` returns. Print it, show it in a notebook, or export it.

    Attributes:
        title: The fit's identifier, such as "afns (kalman, common errors)".
        facts: The data, the search's outcome and the likelihood, by name.
        estimates: Each parameter's estimate, standard error and interval, in decimals.
        warnings: Everything to be wary of.
        tables: What is shown, by name.
        heading: The fit's name in plain words.

    Example:
        >>> print(fit.summary())
    """

    title: str
    facts: dict[str, str | float]
    estimates: pd.DataFrame
    warnings: list[str]
    tables: dict[str, Table]
    heading: str = ""

    def pairs(self) -> list[tuple[str, str]]:
        """The `facts` as they are shown.

        Returns:
            Each one's name and text.

        Example:
            >>> dict(fit.summary().pairs())["Data"]
        """
        texts = {name: shown(x, ".3f" if isinstance(x, float) else "") for name, x in self.facts.items()}
        return [(name, without_digests(text) if name == COMPARABLE else text) for name, text in texts.items()]

    def _facts(self) -> list[str]:
        return [": ".join(pair) for pair in [*[("Fit", self.title)] * bool(self.heading), *self.pairs()]]

    @property
    def _heading(self) -> str:
        return self.heading or self.title

    def __repr__(self) -> str:
        def wrapped(text: str, first: str, rest: str) -> str:
            return textwrap.fill(one_line(text), WIDTH, initial_indent=first, subsequent_indent=rest)

        parts = ["\n".join([one_line(self._heading), *(f"  {one_line(fact)}" for fact in self._facts())])]
        for table in self.tables.values():
            parts.append(table.text() + (f"\n{wrapped(table.note, '  ', '  ')}" if table.note else ""))
        if self.warnings:
            parts.append("\n".join(["Warnings", *(wrapped(text, "  - ", "    ") for text in self.warnings)]))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        facts = "<br>".join(map(html.escape, self._facts()))
        warnings = "".join(f"<li>{html.escape(text)}</li>" for text in self.warnings)
        parts = [_STYLE, f"<h3>{html.escape(self._heading)}</h3><p>{facts}</p>"]
        parts += [f"<h4>Warnings</h4><ul>{warnings}</ul>"] if warnings else []
        parts += [table.html() for table in self.tables.values()]
        return f'<div class="atsm">{"".join(parts)}</div>'

    def to_markdown(self, path: PathLike | None = None) -> str:
        """The summary as Markdown.

        Args:
            path: A file to write it to, if any.

        Returns:
            The text.

        Example:
            >>> fit.summary().to_markdown("summary.md")
        """

        def bullets(texts: list[str]) -> str:
            return "\n".join(f"- {markdown(text)}" for text in texts)

        parts = [f"## {markdown(self._heading)}", bullets(self._facts())]
        parts += [table.markdown() for table in self.tables.values()]
        parts += ["### Warnings", bullets(self.warnings)] if self.warnings else []
        return _written("\n\n".join(parts) + "\n", path)

    def to_latex(self, path: PathLike | None = None) -> str:
        r"""A LaTeX fragment to ``\input``, which needs no package.

        Args:
            path: A file to write it to, if any.

        Returns:
            The text.

        Example:
            >>> fit.summary().to_latex("summary.tex")
        """

        def bullets(texts: list[str]) -> str:
            return "\n".join([r"\begin{itemize}", *(rf"\item {latex(x)}" for x in texts), r"\end{itemize}"])

        parts = [rf"\subsection*{{{latex(self._heading)}}}", bullets(self._facts())]
        parts += [table.latex() for table in self.tables.values()]
        parts += [r"\paragraph{Warnings}", bullets(self.warnings)] if self.warnings else []
        return _written("\n\n".join(parts) + "\n", path)

    def to_csv(self, path: PathLike | None = None) -> str:
        """A line for each value, as a decimal in full precision: `table`, `row`, `column`, `value`.

        Args:
            path: A file to write it to, if any.

        Returns:
            The text.

        Example:
            >>> fit.summary().to_csv("summary.csv")
        """
        lines: list[tuple[object, ...]] = [
            ("table", "row", "column", "value"),
            ("fit", "name", "", self.title),
        ]
        lines += [("fit", name, "", value) for name, value in self.facts.items()]
        for key, table in self.tables.items():
            for row in table.rows:
                cells = list(zip(table.columns, row, strict=True))[1:]
                lines += [
                    (key, row[0], column, x) for column, x in cells if csv_cell(x) != "" and column != MEANING
                ]
        lines += [("warnings", i + 1, "", text) for i, text in enumerate(self.warnings)]
        buffer = io.StringIO()
        csv.writer(buffer, lineterminator="\n").writerows(map(csv_cell, line) for line in lines)
        return _written(buffer.getvalue(), path)


def _written(text: str, path: PathLike | None) -> str:
    if path is not None:
        write_text(path, text)
    return text
