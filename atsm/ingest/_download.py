"""Fetching a source. Stored files are replaced only once every new one has arrived and been read."""

from __future__ import annotations

import logging
import tempfile
import time
from datetime import date
from pathlib import Path

import httpx

from atsm import __version__
from atsm._files import PathLike
from atsm._redact import redact
from atsm.exceptions import InputError
from atsm.ingest._file import read_file
from atsm.ingest._grid import MAX_BYTES, check_size
from atsm.ingest._options import IngestOptions
from atsm.ingest._sources import Request, Source, requests

_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 30.0


def _redact_record(record: logging.LogRecord) -> bool:
    record.msg, record.args = redact(record.getMessage()), ()
    return True


# httpx logs every address that it requests.
logging.getLogger("httpx").addFilter(_redact_record)


def _attempt(client: httpx.Client, url: str, target: Path, timeout: float) -> None:
    # The client's timeout is for each read, which a trickle of bytes would never reach.
    deadline = time.monotonic() + timeout
    with client.stream("GET", url) as response, target.open("wb") as file:
        response.raise_for_status()
        declared = response.headers.get("content-length", "")
        check_size("the answer", int(declared) if declared.isdecimal() else 0, MAX_BYTES, "bytes")
        for block in response.iter_bytes():
            file.write(block)
            check_size("the answer", file.tell(), MAX_BYTES, "bytes")
            if time.monotonic() > deadline:
                raise httpx.ReadTimeout("timed out")


def _fetch(client: httpx.Client, url: str, target: Path, source: Source) -> None:
    for attempt in range(source.retries + 1):
        pause = _FIRST_PAUSE * 2**attempt
        try:
            return _attempt(client, url, target, source.timeout)
        except httpx.HTTPStatusError as error:
            answer = error.response
            cause = f"the server answered {answer.status_code} {answer.reason_phrase}"
            if answer.status_code not in (408, 429) and not answer.is_server_error:
                raise InputError(f"{cause}.") from None
            if (asked := answer.headers.get("retry-after", "")).isdecimal():
                pause = float(asked)
        except httpx.TimeoutException:
            cause = f"timed out after {source.timeout:g} s"
        except (httpx.TransportError, httpx.DecodingError) as error:
            cause = f"the connection failed ({error})"
        except (httpx.TooManyRedirects, httpx.InvalidURL):
            raise InputError("the address is not valid, or redirects without end.") from None
        if attempt < source.retries:
            time.sleep(min(pause, _LONGEST_PAUSE))
    raise InputError(f"{cause}; attempts: {source.retries + 1}.")


def _validate(path: Path, request: Request, options: IngestOptions) -> None:
    file = read_file(path, options, [])
    if absent := [name for name in request.expected if name not in file.table.names]:
        raise InputError(f"the answer has no heading {absent[0]}, so it is not the table that was asked for.")
    first, last = file.quotes.dates[[0, -1]].tolist()
    if request.year and not first.year == last.year == request.year:
        raise InputError(f"the answer runs from {first} to {last}, not through {request.year}.")


def _not_yet_published(path: Path, request: Request) -> bool:
    today = date.today()
    return (request.year, 1) == (today.year, today.month) and len(path.read_bytes().strip().splitlines()) < 2


def download(source: Source, folder: PathLike, options: IngestOptions | None = None) -> list[Path]:
    """Fetch the source's files into `folder`, untouched, and return their paths.

    Each file must be readable, with `options` if it needs any, or nothing in the folder changes.
    """
    home = Path(folder)
    home.mkdir(parents=True, exist_ok=True)
    # FRED refuses user agents that look like a browser's.
    headers = {"User-Agent": f"atsm/{__version__}"}
    with (
        tempfile.TemporaryDirectory(prefix=".download-", dir=home) as scratch,
        httpx.Client(
            headers=headers, timeout=source.timeout, follow_redirects=True, max_redirects=5
        ) as client,
    ):
        fetched = []
        for request in requests(source):
            path = Path(scratch, request.name)
            try:
                _fetch(client, request.url, path, source)
                if not _not_yet_published(path, request):
                    _validate(path, request, options or IngestOptions())
                    fetched.append(path)
            except InputError as error:
                cause = str(error).replace(f"{path}:", "the answer").replace(str(path), "the answer")
                raise InputError(redact(f"{request.url}: {cause}")) from None
        if not fetched:
            raise InputError(f"The source {source.preset} has published nothing for these dates.")
        return [path.replace(home / path.name) for path in fetched]
