"""The manual's pages, and a way to follow one as a reader would.

A page's `python` blocks run in order, in one folder and one namespace. In the README, the tutorial and the
guides its `sh` blocks run between them. Two comments, which a reader does not see, may stand before a block:

    <!-- not run: it downloads -->    The block is only parsed.
    <!-- file: views.csv -->          The block is saved, as is a YAML block that opens with `# NAME.yaml`.
"""

import glob
import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

import pytest

import atsm
from atsm.flows import cli
from atsm.ingest import write_simulated_quotes
from tests.plain import simulated_panel

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
TRUTH = {
    "kappa_1": 0.15, "theta_1": 0.03, "sigma_1": 0.05, "lambda_1": -0.1,
    "kappa_2": 1.0, "theta_2": 0.02, "sigma_2": 0.08, "lambda_2": -0.2,
}  # fmt: skip
# The reader's own files, all simulated. A page's folder holds those that it names.
FILES = {
    "yields.csv": lambda path: simulated_panel(atsm.get_model("cir2").at(TRUTH), dates=240).save(path),
    "quotes.csv": write_simulated_quotes,
}
FENCE = re.compile(r"^(?:<!-- (not run|file): ([^\n]+?) -->\n+)?```([^\n]*)\n(.*?)^```", re.S | re.M)


class Block(NamedTuple):
    language: str
    text: str
    line: int
    file: str | None
    excuse: str | None


def name(page):
    return page.relative_to(ROOT).as_posix()


def is_walkthrough(page):
    return name(page) in ("README.md", "docs/tutorial.md") or page.parent.name == "guides"


def blocks(page):
    source = page.read_text(encoding="utf-8")
    for found in FENCE.finditer(source):
        mark, value, language, text = found.groups()
        titled = language == "yaml" and re.match(r"# (\S+\.yaml)\n", text)
        file = value if mark == "file" else titled[1] if titled else None
        line = source.count("\n", 0, found.start(4))
        yield Block(language, text, line, file, value if mark == "not run" else None)


def examples(page):
    languages = ("python", "sh") if is_walkthrough(page) else ("python",)
    return [block for block in blocks(page) if block.language in languages and not block.excuse]


def commands(block):
    """Each command of a shell block, less its comment."""
    lines = (re.sub(r"(^|\s)#.*", "", line) for line in block.text.replace("\\\n", " ").splitlines())
    return [command.strip() for line in lines for command in line.split(" && ") if command.strip()]


def runs_a_pipeline(page):
    shell = [command for block in examples(page) if block.language == "sh" for command in commands(block)]
    return any(re.match(r"atsm (run|reproduce|study|prune)\b", command) for command in shell)


def follow(page, folder):
    """Run a page's examples in `folder`, and fail at the first that does."""
    names, wanted = {"__name__": "example"}, examples(page)
    with chdir(folder):
        for file, write in FILES.items():
            if any(file in block.text for block in wanted):
                write(file)
        for block in blocks(page):
            if block.file:
                Path(block.file).parent.mkdir(parents=True, exist_ok=True)
                Path(block.file).write_text(block.text, encoding="utf-8")
            elif block in wanted and block.language == "python":
                exec(compile("\n" * block.line + block.text, str(page), "exec"), names)
            elif block in wanted:
                for command in commands(block):
                    assert _status(command) == 0, f"{name(page)}, after line {block.line}: {command}"


def _status(command):
    """atsm's own commands run in this process, which spares each two seconds of imports."""
    program, *words = shlex.split(command)
    if program == "cd":
        os.chdir(*words)
        return 0
    if program != "atsm" or re.search(r"[|<>$;]", command):
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        shell = ["bash", "-e", "-o", "pipefail", "-c", command]
        return subprocess.run(shell, env=os.environ | {"PATH": path}).returncode
    handler = signal.getsignal(signal.SIGTERM)
    try:
        with pytest.raises(SystemExit) as end:
            cli.main([file for word in words for file in sorted(glob.glob(word)) or [word]])  # noqa: PTH207
    finally:
        signal.signal(signal.SIGTERM, handler)
    return end.value.code or 0
