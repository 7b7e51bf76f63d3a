"""A user's model from a YAML file, in the notation of Brandt and He (2002), equations 3 to 11."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from atsm.exceptions import InputError, unknown
from atsm.models.affine import AffineModel
from atsm.models.base import Model, Parameter, Params, Search, checked
from atsm.models.families.independent import LOWEST_LEVEL, MEAN_REVERSION, spread_mean_reversions
from atsm.models.summary import PanelSummary
from atsm.numerics.tracing import Number
from atsm.support.files import Record
from atsm.support.limits import FACTORS
from atsm.support.yaml import read_yaml

_DIMENSIONS = {
    "delta0": 0, "delta": 1, "kappa": 2, "theta": 1, "sigma": 2,
    "alpha": 1, "beta": 2, "lambda": 1, "lambda_slope": 2,
}  # fmt: skip
_REQUIRED = ("delta", "kappa", "sigma")
_NAME = re.compile(r"-?[^\W\d]\w*")

# A file's factors may be rates or have unit shocks, so ranges are wide, and knees small for a rate.
_SIGMA = Search(1e-8, 1e4, knee=1e-3)
_THETA = Search(1e-12, 1e6, knee=1e-4)
_VARIANCE = Search(0.0, 1e6, knee=1e-5)
_RATE_UNIT = 0.02
# No rate is this volatile: a fixed sigma above it means that delta carries the scale.
_UNIT_SHOCK = 0.5
# Starts vary by a factor of about two.
_SIZE_SPREAD = 0.7
# What the data do not suggest starts near zero, where the model is likeliest to be admissible.
_RATE_NOISE, _REVERSION_NOISE, _CORRELATION_NOISE, _SMALL = 0.002, 0.02, 0.2, 0.1


class _Strict(yaml.BaseLoader):
    """Reads all values as text, so that `1e-3` is a number and `on` a name. Refuses a repeated key."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, object]:
        keys = Counter(key.value for key, _ in node.value if isinstance(key, yaml.ScalarNode))
        if repeated := [key for key, count in keys.items() if count > 1]:
            raise yaml.YAMLError(f"the key {repeated[0]!r} is given twice.")
        return super().construct_mapping(node, deep)


def file_entry(key: str, value: Any) -> float | str:
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        if isinstance(value, str) and _NAME.fullmatch(value):
            return value
    raise InputError(f"{key} holds {value!r}; each entry must be a finite number or a name.")


def _table(key: str, value: object, n: int) -> np.ndarray:
    """The entries of one key as an array. A matrix may be given as its diagonal."""
    table, shape = np.array(value, dtype=object), (n,) * _DIMENSIONS[key]
    if len(shape) == 2 and table.shape == (n,) and not any(isinstance(row, list) for row in table):
        table = np.diag(table)
    if table.shape != shape and not (n == table.size == 1):
        wanted = ("one value", f"a list of {n} values", f"{n} rows of {n} values")[len(shape)]
        raise InputError(f"{key} must be {wanted}, as delta has {n}.")
    return np.array([file_entry(key, item) for item in table.flat], dtype=object).reshape(shape)


def read_model(path: Path, make: Callable[[object, str], Model]) -> Model:
    """The family that `make` finds in this file's content, given a name for it."""
    content = read_yaml(path, _Strict)
    try:
        model = make(content, path.stem)
        model.example()
    except InputError as error:
        raise type(error)(f"{path}: {str(error).removeprefix(f'{path.stem}: ')}") from error
    return model


class FileModel(Model):
    """A number in the file is fixed and a name is free. `start` may suggest values for the names."""

    description = "A model file"

    def __init__(self, content: object, name: str) -> None:
        if not isinstance(content, Mapping):
            raise InputError(f"a model file holds the keys {', '.join(_DIMENSIONS)}.")
        for key in content:
            if key not in (known := [*_DIMENSIONS, "name", "start", "lower_bound"]):
                raise unknown("key", key, known)
        if missing := [key for key in _REQUIRED if key not in content]:
            raise InputError(f"the key {missing[0]!r} is missing.")
        self.name = str(content.get("name", name))
        self._content = {**content, "name": self.name}
        self.n = len(content["delta"]) if isinstance(content["delta"], list) else 1
        FACTORS.check(self.n, self.name)
        if not self.n:
            raise InputError("delta is empty; it needs a value for each factor.")
        self._tables = {key: _table(key, content[key], self.n) for key in _DIMENSIONS if key in content}
        beta = self._tables.get("beta", np.zeros((self.n, self.n)))
        self._square_root = (beta != 0).any(axis=0)
        if "beta" in content and beta.any() and "alpha" not in content:
            raise InputError("the key 'alpha' is missing; it is needed with beta.")
        parameters: dict[str, Parameter] = {}
        for label, key, index in self._free_entries():
            place = f"{key}[{', '.join(str(i + 1) for i in index)}]" if index else key
            found = replace(self._parameter(label, key, index), meaning=f"in {place}")
            parameters.setdefault(found.name, found)
        start = content.get("start", {})
        if not isinstance(start, Mapping):
            raise InputError("start must map names to values.")
        for label, value in start.items():
            if label not in parameters:
                raise unknown("name under start,", label, parameters)
            parameters[label] = replace(parameters[label], typical=checked(parameters[label], value))
        self.parameters = list(parameters.values())

    def _free_entries(self) -> Iterator[tuple[str, str, tuple[int, ...]]]:
        for key, table in self._tables.items():
            yield from ((item, key, index) for index, item in np.ndenumerate(table) if isinstance(item, str))

    def _parameter(self, label: str, key: str, index: tuple[int, ...]) -> Parameter:
        """The range that an entry's place in the model implies."""
        name, diagonal = label.lstrip("-"), len(index) == 2 and index[0] == index[1]
        bounded = bool(index) and self._square_root[list(index)].all()
        if name == label:
            coupled = key == "kappa" and (self._tables[key] != 0)[np.triu_indices(self.n, 1)].any()
            if key == "kappa" and diagonal and (bounded or not coupled):
                return Parameter(name, lower=0, search=MEAN_REVERSION)
            if key == "sigma" and diagonal:
                return Parameter(name, lower=0, search=_SIGMA)
            if key == "theta" and bounded and self._tables["alpha"][index] == 0:
                return Parameter(name, lower=0, search=_THETA)
            # A square-root factor's own alpha only moves its floor, so it may have either sign.
            if key == "beta" or (key == "alpha" and not bounded):
                return Parameter(name, lower=0, search=_VARIANCE)
            if key == "kappa" and bounded:
                return Parameter(name, upper=0, search=Search(upper=0.0))
        unit = _RATE_UNIT if key in ("delta0", "delta", "theta", "sigma", "alpha") else 1.0
        return Parameter(name, search=Search(unit=unit))

    def build(self, params: Params) -> AffineModel:
        def value(item: float | str) -> Number:
            if not isinstance(item, str):
                return item
            return -params[item[1:]] if item[0] == "-" else params[item]

        arrays = {
            "lambda_" if key == "lambda" else key: np.array([value(item) for item in table.flat]).reshape(
                table.shape
            )
            for key, table in self._tables.items()
        }
        return AffineModel.from_prices_of_risk(**arrays)

    def draw(self, summary: PanelSummary, rng: np.random.Generator, spread: float) -> dict[str, float]:
        """Each factor gets a share of the short rate's level and volatility, in the file's units."""
        kappas = spread_mean_reversions(self.n, rng, spread)
        kappas = rng.permutation(kappas) if spread else kappas
        rate, suggested = max(summary.short, LOWEST_LEVEL) / self.n, {p.name: p for p in self.parameters}

        def number(key: str, *index: int, default: float) -> float:
            item = self._tables[key][index] if key in self._tables else default
            return default if isinstance(item, str) or item == 0 else abs(item)

        params: dict[str, float] = {}
        for label, key, index in self._free_entries():
            i = index[0] if index else 0
            unit_shocks = number("sigma", i, i, default=0.0) > _UNIT_SHOCK
            weight = number("delta", i, default=summary.volatility / 2 if unit_shocks else 1.0)
            level, move = rate / weight, summary.volatility / weight
            variance = level * number("beta", i, i, default=1.0) if self._square_root[i] else 1.0
            shock = (move / number("sigma", i, i, default=move)) ** 2
            size, noise = (
                math.exp(_SIZE_SPREAD * spread * rng.standard_normal()),
                spread * rng.standard_normal(),
            )
            own = len(set(index)) == 1
            guess = {
                "delta0": summary.short * (not self._square_root.any()) + _RATE_NOISE * noise,
                "delta": weight * size,
                "kappa": kappas[i] if own else -_REVERSION_NOISE * abs(noise),
                "theta": level * size,
                "sigma": move / math.sqrt(variance) * (size if own else _CORRELATION_NOISE * noise),
                "alpha": (_SMALL * variance if self._square_root[i] else shock) * size,
                "beta": (move / number("sigma", i, i, default=1.0)) ** 2 / level * size
                if own
                else _SMALL * size,
                "lambda": -_SMALL * size,
                "lambda_slope": _REVERSION_NOISE * noise,
            }[key]
            parameter = suggested[label.lstrip("-")]
            if parameter.typical is not None:
                guess = parameter.draw(rng, spread) * (-1 if label[0] == "-" else 1)
            params.setdefault(parameter.name, float(-guess if label[0] == "-" else guess))
        return params

    def divisors(self) -> dict[str, str]:
        positive, tables = {p.name for p in self.parameters if p.lower == 0}, self._tables
        pairs = zip(tables.get("theta", ()), np.diag(tables["kappa"]), self._square_root, strict=False)
        return {theta: kappa for theta, kappa, bounded in pairs if bounded and {theta, kappa} <= positive}

    def spec(self) -> Record:
        return {"file": self._content}
