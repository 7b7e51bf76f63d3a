"""What a run was made from, who holds each input, and the command that brings them back."""

import os
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ruamel.yaml import YAML

from atsm.support.files import Record
from atsm.support.wording import listed

from .failures import describe
from .fingerprint import file_hash
from .versioning import ask_git, dvc, is_tracked, snapshot
from .workspace import RunError, Workspace

_DEFINITION = ("params.yaml", "dvc.yaml", "dvc.lock")
# `atsm init` leaves these uncommitted in a repository that has a history.
_SETUP = (".dvc/config", ".dvc/.gitignore", ".dvcignore", ".gitignore", "params.schema.json")


class Recipe(NamedTuple):
    files: list[str]  # what a commit must hold to define the results
    loose: list[str]  # the inputs that it would still not bring back


def input_hashes(workspace: Workspace) -> dict[str, str]:
    """The hash that each data file and model file had when the plans were written."""
    hashes = dict(workspace.plan("run").get("model_hashes", {}))
    for dataset in workspace.plan("ingest")["datasets"].values():
        for source in filter(None, (dataset, dataset.get("surveys"), dataset.get("short_rate"))):
            hashes |= source["files"] | source.get("sidecars", {})
    return hashes


def changed_inputs(workspace: Workspace) -> list[str]:
    """Those that are gone or differ since."""
    paths = {file: (workspace.root / file, md5) for file, md5 in input_hashes(workspace).items()}
    return [file for file, (path, md5) in paths.items() if not path.is_file() or file_hash(path) != md5]


def _places(root: Path, file: str) -> Iterator[Path]:
    """The file and the folders around it within the workspace, as named and then as linked."""
    for path in (Path(os.path.normpath(root / file)), (root / file).resolve()):
        yield from (place for place in (path, *path.parents) if root in place.parents)


def pointer_of(root: Path, file: str) -> str | None:
    """The file that `dvc add` wrote for this one, or for a folder around it."""
    pointers = (place.with_name(f"{place.name}.dvc") for place in _places(root, file))
    return next((path.relative_to(root).as_posix() for path in pointers if path.is_file()), None)


def _read(path: Path) -> Record:
    return (YAML(typ="safe").load(path) if path.exists() else None) or {}


def _update(root: Path, pointers: set[str]) -> bool:
    """Have DVC store these as they are now, and return whether it did."""
    # An import has dependencies, which DVC would ask its source about.
    if own := sorted(pointer for pointer in pointers if "deps" not in _read(root / pointer)):
        try:
            dvc(root, "commit", "--force", "--", *own)
        except RunError as error:
            print(describe(error))
            return False
    return True


def hold_inputs(workspace: Workspace) -> Recipe:
    """Bring DVC's copy of the data up to date, as `dvc repro` does for a dependency, and list what git needs.

    A data file that the user has given to neither is never added: it may be a vendor's.
    """
    root, plan, is_experiment = workspace.root, workspace.plan("run"), "DVC_EXP_NAME" in os.environ
    top = Path(ask_git(root, "rev-parse", "--show-toplevel") or root)
    stages = _read(root / "dvc.lock").get("stages", {}).values()
    outputs = {root / output["path"] for stage in stages for output in stage.get("outs", ())}

    def can_hold(file: str, add: bool) -> bool:
        """DVC makes an experiment's commit, and only of the files that git knows."""
        may_add = add and not is_experiment and (root / file).resolve().is_relative_to(top)
        return is_tracked(root, file) or (may_add and not ask_git(root, "check-ignore", "--", file))

    files, pointers, loose = list(_DEFINITION), dict[str, str](), changed_inputs(workspace)
    files += [file for file in _SETUP if not ask_git(root, "ls-tree", "HEAD", "--", file)]
    for file in (*plan["data"], *plan["models"]):
        target = os.path.relpath((root / file).resolve(), root)
        if (pointer := pointer_of(root, file)) and can_hold(pointer, add=True):
            pointers[file] = pointer
        elif can_hold(target, add=file in plan["models"]):
            files += [target, *[file] * is_tracked(root, file)]
        elif outputs.isdisjoint(_places(root, file)):
            loose.append(file)
    if not is_experiment and not _update(root, set(pointers.values())):
        loose += pointers
    for pointer in pointers.values():
        files += [pointer, Path(pointer).with_name(".gitignore").as_posix()]
    kept = [file for file in dict.fromkeys(files) if (root / file).exists() and can_hold(file, add=True)]
    return Recipe(kept, sorted(set(loose)))


def provenance(workspace: Workspace, key: str) -> Record:
    """The commit that is checked out, and what holds the workspace exactly as it ran.

    That is the DVC experiment, or else a commit under refs/atsm/.
    """
    root, experiment = workspace.root, os.environ.get("DVC_EXP_NAME")
    head = ask_git(root, "rev-parse", "--verify", "HEAD")
    found = {"commit": head, "branch": ask_git(root, "branch", "--show-current"), "experiment": experiment}
    if not head:
        return found
    recipe = hold_inputs(workspace)
    if recipe.loose:
        print(f"`atsm reproduce` {_lament(recipe.loose)}; use `git add` or `dvc add`.")
    held = None if experiment else snapshot(workspace, recipe.files, f"Results {key}")
    return {**found, "snapshot": held, "loose": recipe.loose, "results": key}


def _lament(loose: list[str]) -> str:
    return f"cannot restore what neither git nor DVC holds as it was read: {listed(list(map(repr, loose)))}"


def _restoring(git: Record) -> str:
    if git.get("experiment"):
        # An experiment's name may be given again.
        words = [git["experiment"], *(["--results", git["results"][:12]] if git.get("results") else [])]
    elif git.get("snapshot"):
        words = [git["snapshot"]]
    else:
        return "false  # cannot restore a run that was made without a git commit"
    command = shlex.join(["atsm", "reproduce", *words])
    return f"{command}  # {_lament(git['loose'])}" if git.get("loose") else command


def git_tags(git: Record) -> dict[str, str]:
    """For MLflow: where a run came from, and the command that brings that state back."""
    tags = {
        "mlflow.source.git.commit": git.get("commit"),
        "mlflow.source.git.branch": git.get("branch"),
        "dvc.experiment": git.get("experiment"),
        "atsm.reproduce": _restoring(git),
    }
    return {name: value for name, value in tags.items() if value}
