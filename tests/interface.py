"""Everything that users can write a program against, a line each. `python -m tests.interface` prints it."""

import inspect
from importlib import import_module
from typing import get_args

import pydantic
import typer

PACKAGES = (
    "", ".estimators", ".forecast", ".inference", ".ingest", ".models", ".pricing", ".report", ".simulation",
)  # fmt: skip
# Users make these themselves; other classes are results, whose constructors are private.
MADE_BY_USERS = ("AffineModel", "Dataset", "Parameter", "Scenarios", "YieldPanel")


def _arguments(path, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind == parameter.POSITIONAL_OR_KEYWORD and parameter.name != "self":
            yield f"{path} takes {parameter.name} at {position}"
        if (
            parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
            and parameter.name != "self"
        ):
            yield f"{path} takes {parameter.name}"
        elif parameter.kind == parameter.VAR_KEYWORD and "Unpack" in str(parameter.annotation):
            (keywords,) = get_args(inspect.get_annotations(function, eval_str=True)[parameter.name])
            yield from (f"{path} takes {name}" for name in keywords.__annotations__)


def _members(path, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("atsm")]
    for name in {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}:
        if not name.startswith(("_", "model_config")):
            yield f"{path}.{name}"
            if inspect.isroutine(method := getattr(kind, name, None)) and callable(method):
                yield from _arguments(f"{path}.{name}", method)


def _python():
    seen = set()
    for package in (import_module(f"atsm{name}") for name in PACKAGES):
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            yield path
            if id(thing) not in seen and (inspect.isfunction(thing) or name in MADE_BY_USERS):
                yield from _arguments(path, thing)
            if id(thing) not in seen and inspect.isclass(thing):
                yield from _members(path, thing)
            seen.add(id(thing))


def _commands():
    from atsm.flows.commands.app import build

    for name, command in typer.main.get_command(build()).commands.items():
        flags = (flag for each in command.params for flag in (*each.opts, *each.secondary_opts))
        yield from (f"atsm {name} {flag}" for flag in flags if flag.startswith("-"))


def _keys(path, kind):
    if inspect.isclass(kind) and issubclass(kind, pydantic.BaseModel):
        for name, field in kind.model_fields.items():
            yield f"{path} {name}"
            yield from _keys(f"{path} {name}", field.annotation)
    for inner in get_args(kind):
        yield from _keys(path, inner)


def offered():
    from atsm.estimators import ESTIMATORS, check
    from atsm.flows.config import Config
    from atsm.models import built_in_models

    models = [f"model {model.name} {each.name}" for model in built_in_models() for each in model.parameters]
    options = [key for name in ESTIMATORS for key in _keys(f"estimator {name}", _options(check, name))]
    return {*_python(), *_commands(), *_keys("params.yaml", Config), *models, *options}


def _options(check, estimator):
    return type(check("acm" if estimator == "regression" else "cir1", estimator).options)


if __name__ == "__main__":
    print(*sorted(offered()), sep="\n")
