"""Turning what went wrong into one message that names the cause and holds no credentials."""

import logging
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from atsm._redact import redact
from atsm.exceptions import InputError

from .workspace import RunError


def describe(error: BaseException) -> str:
    if isinstance(error, InputError | RunError):
        return redact(str(error))
    if isinstance(error, OSError) and error.strerror:
        return redact(f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}.")
    return redact(f"{type(error).__name__}: {error}".removesuffix(": "))


@contextmanager
def explained() -> Iterator[None]:
    """Raise expected faults again with a clean message. Anything else is a bug, and keeps its traceback."""
    try:
        yield
    except InputError as error:
        raise InputError(describe(error)) from None
    except (RunError, OSError, MemoryError) as error:
        raise RunError(describe(error)) from None


@cache
def redact_logs() -> None:
    """Strip credentials from every log record of this process, Prefect's and MLflow's too."""
    make = logging.getLogRecordFactory()

    def make_clean(*arguments: Any, **options: Any) -> logging.LogRecord:
        record = make(*arguments, **options)
        text = record.getMessage()
        if record.exc_info:
            text += "\n" + "".join(traceback.format_exception(*record.exc_info))
        if (clean := redact(text)) != text:
            record.msg, record.args, record.exc_info = clean, (), None
        return record

    logging.setLogRecordFactory(make_clean)
