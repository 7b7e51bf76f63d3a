"""A study's folder: `design.json`, and one line of `journal.jsonl` for each fit that has ended."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from warnings import warn

import filelock

from atsm.exceptions import InputError
from atsm.studies.monte_carlo.design import Design
from atsm.support.files import PathLike, Record, parse_json, plain, read_stored, to_json, write_text
from atsm.support.version import __version__

Records = dict[tuple[int, str], Record]

_VERSION = 1


@contextmanager
def journal(folder: PathLike | None, design: Design) -> Iterator[tuple[Records, Callable[[Record], Any]]]:
    """The fits that `folder` holds already, by replication and estimator, and a way to add one."""
    if folder is None:
        yield {}, lambda record: None
        return
    home = Path(folder)
    if home.is_file():
        raise InputError(f"{home}: is a file; a study needs a folder.")
    if not (home / "design.json").exists() and any(home.glob("[!.]*")):
        raise InputError(f"{home}: holds other files; name a new or empty folder for the study.")
    home.mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(home / ".lock").acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"{home}: another study is running in this folder.") from None
    with lock:
        path, header = home / "journal.jsonl", _header(home / "design.json", design)
        if (began := header["design"]["atsm"]) != __version__:
            warn(
                f"{home}: this study began under atsm {began}. Its fits stay as they are, and any new "
                f"ones come from {__version__}. Name another folder to have them all from one version.",
                stacklevel=2,
            )
        records = _tidy(path)
        write_text(home / "design.json", to_json(header))
        with path.open("a", encoding="utf-8", newline="\n", buffering=1) as file:
            yield records, lambda record: file.write(to_json(record, indent=None))
        _tidy(path)


def _header(path: Path, design: Design) -> Record:
    """What `design.json` is to hold: this design, with the estimators and the version of any earlier run."""
    settings = plain(design.model_dump(exclude={"replications", "estimators"}))
    methods = {method.name: plain(method.model_dump()) for method in design.estimators}
    before, earlier = _continued(path, settings, methods) if path.exists() else ({}, {})
    return {
        "format": "atsm-study",
        "version": _VERSION,
        "simulated": True,
        "design": settings | {"atsm": before.get("atsm", __version__)},
        "estimators": methods | earlier,
    }


def _continued(path: Path, settings: Record, methods: Record) -> tuple[Record, Record]:
    """The stored design and estimators. Only replications and estimators may be added to a study."""
    old = read_stored(path, "study", _VERSION)
    before, earlier = old.get("design"), old.get("estimators")
    if not isinstance(before, dict) or not isinstance(earlier, dict):
        raise InputError(f"{path}: the study is damaged: it lacks its design or its estimators.")
    changed = [name for name, value in settings.items() if before.get(name) != value]
    changed += [f"estimator {name}" for name, value in methods.items() if earlier.get(name, value) != value]
    if changed:
        raise InputError(
            f"{path.parent}: holds a study that differs in {', '.join(changed)}; "
            "name another folder, or remove this one."
        )
    return before, earlier


def _tidy(path: Path) -> Records:
    """Read the journal and put it in order. A last line that a crash cut short is left out."""
    records = {}
    for number, line in enumerate(path.read_bytes().split(b"\n")[:-1] if path.exists() else [], 1):
        try:
            record = parse_json(line, path)
            records[int(record["replication"]), str(record["estimator"])] = record
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path}, line {number}: is damaged; remove the line to redo its fit.") from None
    write_text(path, "".join(to_json(records[job], indent=None) for job in sorted(records)))
    return records
