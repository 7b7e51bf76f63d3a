"""The manual's Python examples run, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

import atsm
from tests.plain import simulated_panel

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TRUTH = {
    "kappa_1": 0.15, "theta_1": 0.03, "sigma_1": 0.05, "lambda_1": -0.1,
    "kappa_2": 1.0, "theta_2": 0.02, "sigma_2": 0.08, "lambda_2": -0.2,
}  # fmt: skip


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    """A YAML block that starts with `# NAME.yaml` is saved under that name first."""
    monkeypatch.chdir(tmp_path)
    simulated_panel(atsm.get_model("cir2").at(TRUTH), dates=240).save("yields.csv")
    for block in blocks(page, "yaml"):
        if name := re.match(r"# (\S+\.yaml)\n", block):
            Path(name[1]).write_text(block)
    names = {"__name__": "example"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert len(names) > 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
