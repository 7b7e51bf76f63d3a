"""Paths streamed to Parquet or CSV, with a record of how they were made."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import pandas as pd

from atsm.data.panel_files import sidecar_of
from atsm.exceptions import InputError
from atsm.support.files import PathLike, Record, check_writable, replacing, to_json, write_text

# Version 2 may have a column `deflator` that is no yield, and has these keys where they apply. A file that
# needs none of that is still written as version 1, for the programs that read only those.
_SINCE_VERSION_2 = {"deflators", "curve", "given", "antithetic", "draw_parameters"}


def check_name(path: PathLike) -> None:
    if (suffix := Path(path).suffix.lower()) not in (".parquet", ".csv"):
        raise InputError(
            f"{path}: scenarios are written as Parquet or CSV; end the name with .parquet or .csv."
        )
    if suffix == ".csv":
        check_writable(sidecar_of(Path(path)))


def write(path: PathLike, frames: Iterator[pd.DataFrame], about: Record) -> None:
    """`about` goes into Parquet's metadata or, for `x.csv`, into `x.csv.meta.json`."""
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet as pq

    check_name(path)
    frame, is_csv = next(frames), Path(path).suffix.lower() == ".csv"
    about = {"format": "atsm-scenarios", "version": 2 if about.keys() & _SINCE_VERSION_2 else 1} | about
    kinds = {"path": pa.int32(), "step": pa.int32(), "date": pa.date32()}
    schema = pa.schema(
        [(name, kinds.get(name, pa.float64())) for name in frame], {"atsm": to_json(about, indent=None)}
    )
    with replacing(path) as scratch, scratch.open("wb") as file:
        if is_csv:
            # Arrow would put the headings in quotes.
            file.write(f"{','.join(frame)}\n".encode())
            writer = pyarrow.csv.CSVWriter(
                file, schema, write_options=pyarrow.csv.WriteOptions(include_header=False)
            )
        else:
            # Random digits do not compress, and trying takes most of the time.
            compression = dict.fromkeys(kinds, "snappy")
            writer = pq.ParquetWriter(file, schema, use_dictionary=list(kinds), compression=compression)
        with writer:
            for part in chain([frame], frames):
                writer.write_table(
                    pa.table([pa.array(part[f.name]).cast(f.type) for f in schema], schema=schema)
                )
    if is_csv:
        write_text(sidecar_of(Path(path)), to_json(about))
