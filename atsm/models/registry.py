"""Model names. A new family needs one line in `_FAMILIES`."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path

from atsm.exceptions import InputError, unknown
from atsm.models.base import Model
from atsm.models.families.acm import Acm
from atsm.models.families.canonical import Canonical
from atsm.models.families.correlated import CorrelatedVasicek
from atsm.models.families.custom import FileModel, file_entry, read_model
from atsm.models.families.independent import CIR, Vasicek
from atsm.models.families.longstaff_schwartz import LongstaffSchwartz
from atsm.models.families.nelson_siegel import NelsonSiegel
from atsm.models.families.random_level import RandomLevel
from atsm.models.families.shadow import BOUND, with_bound
from atsm.models.families.wu_xia import WuXia
from atsm.support.limits import FACTORS

ModelLike = str | os.PathLike[str] | Mapping[str, object] | Model | type[Model]

_SHADOW = "shadow-"
_N = r"(?P<factors>[1-9]\d{0,17})"
# A pattern for the name, and a function from its groups to the family (None if there is none).
_FAMILIES: dict[str, Callable[..., Model | None]] = {
    rf"vasicek{_N}": lambda n: Vasicek(int(n)),
    rf"cir{_N}": lambda n: CIR(int(n)),
    rf"vasicek{_N}-correlated": lambda n: CorrelatedVasicek(int(n)) if n != "1" else None,
    rf"acm{_N}?": lambda n: Acm(int(n)) if n else Acm(),
    r"longstaff-schwartz": LongstaffSchwartz,
    r"afns(2)?(-correlated)?": lambda n, correlated: NelsonSiegel(bool(correlated), int(n or 3)),
    r"afns-random-level": RandomLevel,
    r"wu-xia": WuXia,
    r"krippner": lambda: with_bound(NelsonSiegel(True, 2)),
    rf"a(\d\d?)_{_N}(-essential)?": lambda m, n, e: (
        Canonical(int(m), int(n), bool(e)) if int(m) <= int(n) else None
    ),
}


def _built_in(name: str) -> Model | None:
    for pattern, make in _FAMILIES.items():
        if match := re.fullmatch(pattern, name):
            FACTORS.check(int(match.groupdict().get("factors") or 0), name)
            return make(*match.groups())
    return None


def built_in_models() -> list[Model]:
    """Return the built-in affine families with up to three factors.

    Example:
        >>> [model.name for model in atsm.models.built_in_models()]
    """
    names = [f"{kind}{n}" for kind in ("vasicek", "cir") for n in (1, 2, 3)]
    names += ["vasicek2-correlated", "vasicek3-correlated", "longstaff-schwartz", "afns", "afns-correlated"]
    names.append("afns-random-level")
    for suffix, extra in (("", 1), ("-essential", 0)):
        names += [f"a{m}_{n}{suffix}" for n in (1, 2, 3) for m in range(n + extra)]
    return [get_model(name) for name in names]


def listed_models() -> list[Model]:
    """What `atsm models` shows."""
    others = ("afns2", "afns2-correlated", "acm", "shadow-afns", "shadow-afns2-correlated", "wu-xia")
    return [*built_in_models(), *map(get_model, others)]


def _from_file(content: object, name: str) -> Model:
    """A file's `lower_bound` is a number to hold it at, or a name to estimate it."""
    if not isinstance(content, Mapping) or BOUND not in content:
        return FileModel(content, name)
    bound = file_entry(BOUND, content[BOUND])
    gaussian = FileModel({key: value for key, value in content.items() if key != BOUND}, name)
    return with_bound(gaussian, None if isinstance(bound, str) else bound)


def get_model(model: ModelLike) -> Model:
    """Find a family of models.

    Args:
        model: A name such as "afns"; a YAML file, or its content as a mapping; or a `Model` or its class.
            "shadow-" before a Gaussian model's name or file gives it a lower bound.

    Returns:
        The family. Its `at(params)` gives the `AffineModel` that prices and simulates.

    Example:
        >>> model = atsm.get_model("vasicek1")
        >>> params = {"kappa_1": 0.2, "theta_1": 0.05, "sigma_1": 0.01, "lambda_1": -0.3}
        >>> model.at(params).yields([0.03], "10y")
    """
    if isinstance(model, type) and issubclass(model, Model):
        return model()
    if isinstance(model, Model):
        return model
    if isinstance(model, Mapping):
        return _from_file(model, "custom")
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"A model is a name, a YAML file or an atsm.Model, not {type(model).__name__}.")
    if found := _built_in(str(model).lower()):
        return found
    if str(model).lower().startswith(_SHADOW) and not Path(model).is_file():
        return with_bound(get_model(str(model)[len(_SHADOW) :]))
    if Path(model).suffix.lower() in (".yaml", ".yml") or Path(model).is_file():
        return read_model(Path(model), _from_file)
    raise unknown("model", str(model), [family.name for family in listed_models()])
