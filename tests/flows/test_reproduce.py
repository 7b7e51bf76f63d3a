"""However a run's data is held, its `atsm.reproduce` command restores it exactly or says that it cannot."""

import shlex
import shutil

import pytest
import yaml

from atsm import InputError
from atsm.flows.commands.reproduce import restore
from atsm.flows.provenance import git_tags, hold_inputs, provenance
from atsm.flows.stages.prepare import prepare
from atsm.flows.versioning import commit, git, is_detached
from atsm.flows.workspace import RunError, Workspace, folder
from tests.flows.in_process import dvc
from tests.flows.support import CIR, MODEL, PATIENCE, Site, weeks

DATA = "data/my yields.csv"


@pytest.fixture(scope="module")
def _planned(tmp_path_factory):
    site = Site.create(tmp_path_factory.mktemp("planned") / "a workspace")
    first = yaml.safe_load((site.root / "dvc.yaml").read_text())["stages"]["prepare"]
    (site.root / "dvc.yaml").write_text(yaml.safe_dump({"stages": {"prepare": first}}))
    return site.root


@pytest.fixture
def short(_planned, tmp_path):
    """A workspace whose only stage is the first, which records what a run reads."""
    return Site(shutil.copytree(_planned, tmp_path / "short"))


def write(site, text, *names):
    for name in names:
        folder((site.root / name).parent)
        (site.root / name).write_text(text)


def run(site):
    """Returns the command that MLflow would be given."""
    prepare(site.workspace)
    dvc(site.root, "commit", "--force", "prepare")
    return git_tags(provenance(site.workspace, "key"))["atsm.reproduce"]


def test_data_in_git_and_in_dvc_comes_back_and_later_work_is_kept(short, capsys):
    names = "data/git.csv", "data/one.csv", "data/folder/a.csv"
    short.configure(datasets__us__files=[*names[:2], "data/folder/*"])
    write(short, "first", *names)
    dvc(short.root, "add", "data/one.csv", "data/folder")
    git(short.root, "add", "data/git.csv")
    # The pointers are not in git, and are out of date.
    write(short, "second", *names)
    command = run(short)
    assert command.split()[:2] == ["atsm", "reproduce"] and "cannot" not in command + capsys.readouterr().out

    write(short, "third", *names, "data/folder/b.csv")
    write(short, MODEL.replace("0.015", "0.02"), "mine.yaml")
    prepare(short.workspace)
    recipe = hold_inputs(short.workspace)
    assert {"data/one.csv.dvc", "data/folder.dvc", "data/.gitignore"} < set(recipe.files)
    commit(short.workspace, recipe.files, "Third")
    write(short, "uncommitted", "data/git.csv")
    shutil.rmtree(short.workspace.outputs)

    restore(short.workspace, command.split()[2])
    assert [(short.root / name).read_text() for name in (*names, "mine.yaml")] == ["second"] * 3 + [MODEL]
    assert not (short.root / "data/folder/b.csv").exists() and "git stash pop" in capsys.readouterr().out
    assert git(short.root, "show", "stash:data/git.csv") == "uncommitted"


def test_data_that_has_since_moved_from_git_to_dvc_and_the_way_back(short, capsys):
    first, revision = (short.root / DATA).read_bytes(), run(short).split()[2]
    git(short.root, "rm", "--cached", DATA)
    dvc(short.root, "add", DATA)
    write(short, "newer", DATA)
    restore(short.workspace, revision)
    assert (short.root / DATA).read_bytes() == first
    short.call("sh", "-c", capsys.readouterr().out.partition("To go back:")[2])
    assert (short.root / DATA).read_text() == "newer" and not is_detached(short.root)


def test_data_that_nothing_holds_must_be_as_it_was(short, tmp_path, capsys):
    outside = tmp_path / "vendor.csv"
    short.configure(datasets__us__files=["data/*.txt", str(outside)])
    write(short, "first", "data/a.txt", outside)
    command = run(short)
    for text in (command.partition("#")[2], capsys.readouterr().out):
        assert "cannot restore" in text and "data/a.txt" in text and str(outside) in text
    revision = shlex.split(command, comments=True)[2]
    assert "a.txt" not in git(short.root, "ls-tree", "-r", revision)

    write(short, "new", "data/b.txt")
    with pytest.raises(RunError, match=r"cannot be restored.*did not have them: data/b\.txt"):
        restore(short.workspace, revision)
    write(short, "second", outside)
    done = short.run(revision, command="reproduce")
    assert done.status == 1 and "have changed or gone" in done.err and str(outside) in done.err
    assert outside.read_text() == "second"


@pytest.mark.parametrize(
    ("revision", "cause"), [("0" * 40, "has no commit"), ("HEAD", r"holds no dvc\.lock")]
)
def test_what_is_no_run_is_refused_before_anything_changes(short, revision, cause):
    before = git(short.root, "status", "--porcelain", "--branch")
    with pytest.raises(InputError, match=cause):
        restore(short.workspace, revision)
    assert git(short.root, "status", "--porcelain", "--branch") == before


def test_a_run_without_git_says_that_it_cannot_be_restored(tmp_path):
    command = git_tags(provenance(Workspace(tmp_path), "key"))["atsm.reproduce"]
    assert command.startswith("false") and "cannot restore" in command


def test_an_experiments_copy_borrows_what_git_does_not_hold(short, monkeypatch, capsys):
    short.configure(datasets__us__files="data/*.csv")
    write(short, "untracked", "data/more.csv", "../outside.csv")
    copy = Site(folder(short.root / ".dvc" / "tmp" / "exps" / "copy"))
    shutil.copy(short.workspace.params, copy.root)
    write(copy, "as queued", DATA)
    monkeypatch.setenv("DVC_ROOT", str(short.root))
    prepare(copy.workspace)
    assert list(copy.workspace.plan("ingest")["datasets"]["us"]["files"]) == ["data/more.csv", DATA]
    assert (copy.root / DATA).read_text() == "as queued" and (copy.root / "mine.yaml").read_text() == MODEL
    assert "data/more.csv is not in git" in capsys.readouterr().out
    copy.configure(datasets__us__files="../outside.csv")
    with pytest.raises(InputError, match=r"outside the workspace.*full path"):
        prepare(copy.workspace)


@pytest.mark.slow
def test_the_command_of_a_committed_run_brings_back_its_data_from_dvc(site):
    git(site.root, "rm", "-r", "--cached", DATA)
    commit(site.workspace, [], "Leave the data to DVC")
    kept = {}
    for count in (81, 82):
        site.write(weeks(count))
        site.call("dvc", "add", DATA)
        assert site.run("--commit").status == 0 and git(site.root, "status", "--porcelain") == ""
        kept[count] = (site.root / DATA).read_bytes(), site.results()
    for count, parent in zip(kept, site.runs()[1:], strict=True):
        log = site.call("sh", "-c", parent.children[CIR].data.tags["atsm.reproduce"])
        assert ((site.root / DATA).read_bytes(), site.results()) == kept[count] and "to compute" not in log


@pytest.mark.slow
@pytest.mark.parametrize("how", ["--temp", "--queue"])
def test_an_experiment_on_untracked_data(site, how):
    path = site.root / "data" / "vendor.csv"
    weeks(81).save(path)
    site.call("dvc", "exp", "run", how, "--name", "trial", "-S", "datasets.us.files=data/vendor.csv")
    if how == "--queue":
        site.call("dvc", "exp", "run", "--run-all")
    trial = site.runs()[-1].data
    command = trial.tags["atsm.reproduce"]
    assert trial.params["us.dates"] == "81" and "cannot restore" in command and "vendor.csv" in command
    site.call("sh", "-c", command)
    assert site.read("index.json")["key"] == trial.tags["atsm.results"]
    weeks(82).save(path)
    for text, cause in ((command, "vendor.csv"), ("atsm reproduce trial --results 0x", "another run")):
        with site.started("sh", "-c", text) as refused:
            assert refused.wait(PATIENCE) == 1 and cause in refused.log()
