"""Making a workspace: git, DVC and the commented configuration."""

import json
import shutil
from pathlib import Path

from atsm.exceptions import InputError, unknown
from atsm.support.files import replacing, write_text

from ..environment import adapt
from ..versioning import ask_git, commit, dvc, git
from ..workspace import Workspace, folder

TEMPLATES = Path(__file__).parents[1] / "templates"

SCHEMA = "params.schema.json"
# The comment by which editors find the schema.
_MODELINE = "# yaml-language-server: $schema="

# A file in the workspace, and the template that it starts from.
FILES = {
    "params.yaml": "params.yaml",
    SCHEMA: SCHEMA,
    "dvc.yaml": "dvc.yaml",
    "prefect.yaml": "prefect.yaml",
    "data/README.md": "data.md",
}
IGNORES = {".gitignore": "gitignore", ".dvcignore": "dvcignore"}
# What `--template` offers, each a params.yaml.
STARTERS = {"us-premia": "us-premia.yaml"}


def create(directory: Path, params: Path | None = None, template: str | None = None) -> Workspace:
    """A new workspace in `directory`, which may hold data files, and be or lie in a git repository."""
    if template is not None:
        if template not in STARTERS:
            raise unknown("template", template, STARTERS)
        if params:
            raise InputError("Give --params or --template, not both.")
        params = TEMPLATES / STARTERS[template]
    root = directory.resolve()
    if root.exists() and not root.is_dir():
        raise InputError(f"{directory}: is a file; name a folder.")
    if taken := [name for name in ("params.yaml", "dvc.yaml") if (root / name).exists()]:
        raise InputError(f"{directory}: already holds {taken[0]}; nothing was changed.")
    if params and not params.is_file():
        raise InputError(f"{params}: no such file.")
    workspace = Workspace(folder(root))
    has_git = shutil.which("git") is not None
    place = _join_git(root) if has_git else ["--no-scm"]
    if not (root / ".dvc").exists():
        adapt(workspace)
        dvc(root, "init", *place)
        with (root / ".dvc" / "config").open("a", encoding="utf-8") as config:
            config.write("[core]\n" * has_git + "    analytics = false\n    check_update = false\n")
    for name, file in IGNORES.items():
        with (root / name).open("a", encoding="utf-8") as ignores:
            ignores.write("\n" * bool(ignores.tell()) + (TEMPLATES / file).read_text(encoding="utf-8"))
    for name, file in FILES.items():
        if not (root / name).exists():
            folder((root / name).parent)
            shutil.copyfile(params if params and name == "params.yaml" else TEMPLATES / file, root / name)
    add_schema(workspace)
    # `dvc exp run` needs a commit to start from. A history that the user began is theirs to add to.
    if has_git and not ask_git(root, "rev-parse", "--verify", "HEAD"):
        commit(workspace, [*FILES, *IGNORES, ".dvc/config", ".dvc/.gitignore"], "Start an atsm workspace")
    return workspace


def add_schema(workspace: Workspace) -> None:
    """Write this version's schema, and name it in params.yaml unless that names one already."""
    write_text(workspace.root / SCHEMA, (TEMPLATES / SCHEMA).read_text(encoding="utf-8"))
    content = (params := workspace.params.resolve()).read_bytes()
    # The file keeps its encoding, any byte-order mark, and its kind of line end.
    text = content.decode(encoding := json.detect_encoding(content), "surrogateescape")
    if _MODELINE not in text:
        line = _MODELINE + SCHEMA + ("\r\n" if "\r\n" in text else "\n")
        with replacing(params) as scratch:
            scratch.write_bytes((line + text).encode(encoding, "surrogateescape"))
            shutil.copymode(params, scratch)


def _join_git(root: Path) -> list[str]:
    """Use the repository around the folder, or else make one. Returns what `dvc init` must be told."""
    if (root / ".git").exists():
        return []
    if outer := next((parent for parent in root.parents if (parent / ".git").exists()), None):
        if not ask_git(root, "rev-parse", "--show-toplevel"):
            print(f"Git cannot use the repository at {outer}, so the workspace gets one of its own.")
        elif ask_git(root, "check-ignore", "--", ".", ".dvc"):
            print(f"The git repository at {outer} ignores this folder, so the workspace gets one of its own.")
        else:
            print(f"The workspace is part of the git repository at {outer}.")
            return ["--subdir"]
    git(root, "init")
    return []
