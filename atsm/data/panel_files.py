"""The panel files that atsm writes, and the stamp that says what they hold."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Protocol

import pandas as pd
import pyarrow as pa

from atsm.exceptions import InputError
from atsm.numerics.arrays import Array
from atsm.support.files import (
    PathLike,
    Record,
    check_version,
    check_writable,
    parse_json,
    read_json,
    replacing,
    to_json,
    write_text,
)
from atsm.support.limits import SETTINGS_BYTES

_VERSION = 1
_PARQUET_KEY = b"atsm"


class Panel(Protocol):
    """What is written of a `YieldPanel`."""

    @property
    def name(self) -> str: ...
    @property
    def simulated(self) -> bool: ...
    @property
    def maturities(self) -> Array: ...
    def to_frame(self) -> pd.DataFrame: ...


def sidecar_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.meta.json")


def _sha256(content: bytes) -> str:
    """Blind to line ends, which git changes on Windows."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def check_destination(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"{path}: a panel is written as .csv or .parquet.")
    check_writable(path)


def write_panel(panel: Panel, path: PathLike) -> None:
    """Write a `date` column and one column of decimal, continuously compounded yields per maturity.

    Args:
        panel: The yields.
        path: Ends in .parquet or .csv. The format version, units and simulated label go into Parquet's
            metadata or, for `x.csv`, into `x.csv.meta.json`.

    Example:
        >>> atsm.ingest.write_panel(panel, "panel.csv")
    """
    check_destination(path)
    frame = panel.to_frame()
    if not frame.index.is_normalized:
        raise InputError(f"{path}: a panel file holds days, but these dates have times of day.")
    target = Path(path)
    stamp = {
        "format_version": _VERSION,
        "kind": "zero",
        "units": "decimal",
        "compounding": "continuous",
        "name": panel.name,
        "maturities": panel.maturities,
        "simulated": bool(panel.simulated),
    }
    with replacing(target) as scratch:
        if target.suffix.lower() == ".csv":
            frame.to_csv(scratch, lineterminator="\n")
            write_text(sidecar_of(target), to_json(stamp | {"sha256": _sha256(scratch.read_bytes())}))
        else:
            import pyarrow.parquet as pq  # it loads slowly

            columns = [pa.array(frame.index.to_numpy().astype("M8[D]")), *map(pa.array, frame.to_numpy().T)]
            table = pa.table(columns, ["date", *frame.columns], metadata={_PARQUET_KEY: to_json(stamp)})
            pq.write_table(table, scratch)


def _checked(stamp: object, place: Path) -> Record:
    damaged = InputError(f"{place}: atsm's description of the panel is damaged; write the panel again.")
    if not isinstance(stamp, dict):
        raise damaged
    check_version(place, "panel", stamp.get("format_version"), _VERSION)
    years = stamp.get("maturities", [])
    if not isinstance(years, list) or not all(isinstance(item, float) and 0 < item < 1e4 for item in years):
        raise damaged
    return stamp


def parquet_stamp(path: Path, metadata: dict[bytes, bytes] | None) -> Record | None:
    if not metadata or _PARQUET_KEY not in metadata:
        return None
    try:
        SETTINGS_BYTES.check(len(metadata[_PARQUET_KEY]))
        stamp = parse_json(metadata[_PARQUET_KEY], path)
    except InputError:
        stamp = None
    return _checked(stamp, path)


def csv_stamp(path: Path, content: bytes, warnings: list[str]) -> Record | None:
    """The stamp beside a CSV file, unless the file has changed since."""
    sidecar = sidecar_of(path)
    if not sidecar.is_file():
        return None
    stamp = _checked(read_json(sidecar, SETTINGS_BYTES), sidecar)
    if stamp.get("sha256") == _sha256(content):
        return stamp
    if stamp.get("simulated"):
        warnings.append(
            f"{path}: has changed since {sidecar.name} labelled it simulated; the label is dropped."
        )
    return None
