"""The manual's examples run, and its links lead somewhere. tests/manual.py says how a page is read."""

import re
import shlex

import pytest
import typer
import yaml

from atsm.flows.commands.app import build
from atsm.flows.config import Config
from tests import manual
from tests.manual import PAGES, ROOT, blocks, commands, examples, follow, name


def pages(condition):
    return pytest.mark.parametrize("page", [page for page in PAGES if condition(page)], ids=name)


def prose(page):
    return manual.FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pages(lambda page: examples(page) and not manual.runs_a_pipeline(page))
def test_examples_run(page, tmp_path):
    """The pages that run a pipeline are in tests/flows/test_manual.py, where there is a Prefect server."""
    follow(page, tmp_path)


@pytest.mark.parametrize(
    ("language", "text", "error"),
    [
        ("sh", "atsm fit yields.csv --model no-such-model", AssertionError),
        ("sh", "true && false | cat  # a comment", AssertionError),
        ("python", "open('absent.csv')", FileNotFoundError),
    ],
)
def test_a_wrong_example_fails(language, text, error, tmp_path, monkeypatch):
    monkeypatch.setattr(manual, "ROOT", tmp_path)
    (tmp_path / "README.md").write_text(f"```{language}\n{text}\n```\n")
    with pytest.raises(error):
        follow(tmp_path / "README.md", tmp_path)


@pages(lambda page: any(block.excuse for block in blocks(page)))
def test_examples_that_cannot_run_name_real_commands_and_options(page):
    offered = typer.main.get_command(build()).commands
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.M)
    for block in (block for block in blocks(page) if block.excuse):
        if block.language != "sh":
            compile(block.text, name(page), "exec")
            continue
        for program, *words in map(shlex.split, commands(block)):
            if program == "make":
                assert words[0] in targets
            elif program == "atsm":
                flags = {flag for one in offered[words[0]].params for flag in one.opts + one.secondary_opts}
                assert {word for word in words if re.match(r"--?[a-zA-Z]", word)} <= flags


@pages(manual.is_walkthrough)
def test_no_example_escapes_under_another_language(page):
    assert {block.language for block in blocks(page)} <= {
        "python",
        "sh",
        "yaml",
        "csv",
        "json",
        "text",
        "ini",
    }


def datasets(page):
    return [block for block in blocks(page) if re.search(r"^datasets:", block.text, re.M)]


@pages(datasets)
def test_settings_are_valid(page):
    for block in datasets(page):
        Config.model_validate(
            {"estimate": {"grids": {"main": {"models": "afns"}}}} | yaml.safe_load(block.text)
        )


@pages(lambda page: "](" in prose(page))
def test_links(page):
    broken = []
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)\s]+))?\)", prose(page)):
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{file}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [name(page) for page in PAGES if page.name != "README.md" and name(page) not in readme] == []
