"""The errors and warnings that atsm raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, option or parameter is wrong. The message names the place and the cause."""


class ModelError(InputError):
    """The model has no meaning at these parameters: inadmissible, explosive or not stationary."""


class ConvergenceWarning(UserWarning):
    """The optimiser stopped before it reached a maximum."""


class BoundaryWarning(UserWarning):
    """An estimate sits on the edge of its range."""


class DomainWarning(UserWarning):
    """The estimated factors leave the region where the model is defined."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the choices, with the nearest one suggested."""
    choices = list(known)
    near = get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choices: {', '.join(choices) or 'none'}.")
