"""Fetching a source. Stored files are replaced only once every new one has arrived and been read."""

from __future__ import annotations

import re
import tempfile
import warnings
from datetime import date
from pathlib import Path

from atsm.exceptions import InputError
from atsm.ingest import DataWarning
from atsm.ingest.contents import read_files
from atsm.ingest.downloads.sources import Request, Source, requests
from atsm.ingest.options import IngestOptions
from atsm.ingest.rates.file import HoldsSurveys
from atsm.ingest.surveys.reading import load_surveys
from atsm.support.advice import rewording_errors
from atsm.support.files import PathLike
from atsm.support.redact import redact


@rewording_errors()
def _validate(path: Path, request: Request, options: IngestOptions) -> None:
    if request.surveys:
        load_surveys([path], request.expected, IngestOptions(), [])
        return
    try:
        (file,), _ = read_files([path], options, [])
    except HoldsSurveys:
        if request.expected:
            raise
        load_surveys([path], None, options, [])
        return
    if absent := [name for name in request.expected if name not in file.table.names]:
        raise InputError(f"the answer has no heading {absent[0]}, so it is not the table that was asked for.")
    first, last = file.quotes.dates[[0, -1]].tolist()
    if request.year and not first.year == last.year == request.year:
        raise InputError(f"the answer runs from {first} to {last}, not through {request.year}.")


def _not_yet_published(path: Path, request: Request) -> bool:
    today = date.today()
    return (request.year, 1) == (today.year, today.month) and len(path.read_bytes().strip().splitlines()) < 2


def _is_blank(path: Path, request: Request, source: Source) -> bool:
    """Whether FRED has the series, but no value of it on these dates. It sends them empty, or none at all."""
    heading, *rows = path.read_bytes().split() or [b""]
    is_series = request.series and heading.endswith(f",{request.series}".encode())
    is_expected = rows or source.start or source.end
    return bool(is_series and is_expected) and all(re.fullmatch(rb"[\d-]{10},\.?", row) for row in rows)


def _blame(error: InputError, path: Path, request: Request) -> InputError:
    """The address in place of the scratch file, which the user never sees."""
    cause = str(error).removeprefix(f"{path}: ").replace(str(path), "the answer")
    return InputError(redact(f"{request.url}: {cause}"))


def download(source: Source, folder: PathLike, options: IngestOptions | None = None) -> list[Path]:
    """Fetch a source's files, untouched. Each must be readable, or nothing in the folder changes.

    Args:
        source: What to fetch. A FRED series that is blank on all its dates is left out, with a warning.
        folder: Where to put the files.
        options: How to read them, if they need any.

    Returns:
        The files' paths, for `read_panel` or `read_surveys`.

    Example:
        >>> files = atsm.ingest.download(atsm.ingest.Source(preset="fed-zero"), "data")  # doctest: +SKIP
    """
    from atsm.ingest.downloads._http import connect, fetch

    home = Path(folder)
    home.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".download-", dir=home) as scratch, connect(source) as client:
        fetched, blank = [], []
        for request in requests(source):
            path = Path(scratch, request.name)
            try:
                fetch(client, request.url, path, source)
                if _is_blank(path, request, source):
                    blank.append(request.series)
                elif not _not_yet_published(path, request):
                    _validate(path, request, options or IngestOptions())
                    fetched.append(path)
            except InputError as error:
                raise _blame(error, path, request) from None
        if not fetched:
            raise InputError(f"The source {source.preset} has published nothing for these dates.")
        for name in blank:
            dates = f"from {source.start or 'its start'} to {source.end or 'today'}"
            warnings.warn(
                f"FRED's {name} has no value {dates}, so it is left out.", DataWarning, stacklevel=2
            )
        return [path.replace(home / path.name) for path in fetched]
