"""The JSON Schema of params.yaml, by which editors complete and check it. `make schema` stores it.

Pydantic gives each key's type once it is read. This adds the shorthands in which it may be written, and
its description from the docstrings. What needs files or data is left to the loader.
"""

import inspect
import re
from collections.abc import Iterable
from typing import Any, get_args

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from atsm.estimators import ESTIMATORS
from atsm.forecast import BENCHMARKS
from atsm.ingest import IngestOptions, Source, read_panel, read_surveys
from atsm.ingest.conventions import CONVENTIONS, Convention
from atsm.ingest.downloads.sources import Preset
from atsm.measurement.errors import ERROR_MODELS
from atsm.models.registry import listed_models
from atsm.support.files import to_json

from .config import NAME, Config, Dataset, Forecast, Grid, Origin, Premia, Surveys

Schema = JsonSchemaValue

_TEXT: Schema = {"type": ["string", "number"]}
_NULL: Schema = {"type": "null"}
_DATE: Schema = {"type": ["string", "integer"], "pattern": r"^\d{4}(-\d\d(-\d\d([T ].+)?)?)?$"}
_SIZE: Schema = {"type": "number", "exclusiveMinimum": 0, "maximum": 0.1}
_WORDS = "yes|no|on|off|true|false|y|n|t|f"
_YES_OR_NO: Schema = {
    "type": ["boolean", "string", "integer"],
    "pattern": f"^({_WORDS}|{_WORDS.title()}|{_WORDS.upper()}|0|1)$",
    "minimum": 0,
    "maximum": 1,
}
# The functions whose arguments are these sections' keys.
_READERS: dict[type, object] = {IngestOptions: read_panel, Surveys: read_surveys}


def arguments(documented: object) -> dict[str, str]:
    """What a docstring's section "Args:" says of each name."""
    section = re.search(r"^Args:\n((?: {4}.*\n?|\n)+)", inspect.getdoc(documented) or "", re.MULTILINE)
    entries = re.findall(r"^ {4}(\S.*?): (.*(?:\n+ {8}.*)*)", section[1] if section else "", re.MULTILINE)
    return {name.lstrip("*"): " ".join(text.split()) for names, text in entries for name in names.split(", ")}


def _either(*schemas: Schema) -> Schema:
    return {"anyOf": [option for schema in schemas for option in schema.get("anyOf", [schema])]}


def _some(item: Schema, least: int = 0) -> Schema:
    """A list, or its one item alone."""
    return _either(item, {"type": "array", "items": item, "minItems": least})


def _or_commas(item: Schema, least: int) -> Schema:
    """A list, its one item alone, or several in one text with commas. Items are choices or whole numbers."""
    word = "|".join(item.get("enum", [r"\d+"]))
    several = {"type": "string", "pattern": rf"^\s*({word})\s*(,\s*({word})\s*)+$"}
    return _either(_some(item, least), several)


def _choice(names: Iterable[str]) -> Schema:
    return {"enum": list(names)}


def _shorthands(model: type, kept: Schema) -> Schema:
    """The keys of `model` that may be written otherwise than they are `kept`."""
    written: Schema = {}
    if issubclass(model, Origin):
        written["files"] = _either(_some(_TEXT, 1), _NULL)
        address = {"type": "string", "pattern": "^https?://"}
        written["download"] = _either(_choice(get_args(Preset)), address, kept["download"])
    if issubclass(model, IngestOptions):
        terms = [option for option in kept["convention"]["anyOf"] if "$ref" in option]
        file = {"type": "string", "pattern": r"\.([yY][aA]?[mM][lL]|[jJ][sS][oO][nN])$"}
        written |= dict.fromkeys(("start", "end", "as_of"), _either(_DATE, _NULL))
        written["convention"] = _either(_choice(CONVENTIONS), file, *terms, _NULL)
        written["maturities"] = _either(_some(_TEXT, 1), _NULL)
        written["drop"] = _or_commas(kept["drop"]["items"], 0)
        written["missing"] = _some(_TEXT)
    if model is Dataset:
        written["forecast_from"] = _either(_DATE, _NULL)
    if model is Source:
        written |= dict.fromkeys(("start", "end"), _either(_DATE, _NULL))
        written["series"] = _some({"type": "string"})
    if model is Convention:
        # These are read in any case and with or without hyphens, so the choices are only offered.
        words = {"type": "string", "examples": ["annual", "semiannual", "quarterly", "monthly"]}
        written |= {key: _either(kept[key], words) for key in ("frequency", "short_frequency")}
        written |= {key: _either(kept[key], {"type": "string"}) for key in ("day_count", "deposit_day_count")}
    if model is Surveys:
        written |= dict.fromkeys(("series", "missing"), _either(_some(_TEXT, 1), _NULL))
        written["errors"] = _either(_SIZE, {"type": "object", "additionalProperties": _SIZE}, _NULL)
    if model is Grid:
        written["datasets"] = _either(_some(_TEXT, 1), _NULL)
        written["surveys"] = _either(_some(_YES_OR_NO, 1), _NULL)
        written["models"] = _some({"type": "string", "examples": [x.name for x in listed_models()]}, 1)
        written["estimators"] = _some(_choice(ESTIMATORS), 1)
        written["errors"] = _some(_choice(ERROR_MODELS), 1)
        written["options"] = kept["options"] | {"propertyNames": _choice(ESTIMATORS)}
    if model is Forecast:
        written |= {key: _or_commas(kept[key]["items"], 1) for key in ("horizons", "carry")}
        written["benchmarks"] = _some(_choice(BENCHMARKS))
        written["blend"] = _either({"type": "boolean"}, _some(_TEXT), _NULL)
    if model is Premia:
        written["maturities"] = _either(_some(_TEXT, 1), _NULL)
        written["horizons"] = _some(_TEXT, 1)
        written["first_dates"] = _some(_DATE)
    if model is Config:
        # A section whose lines are all commented out is empty.
        sections = {key: {"$ref": kept[key]["$ref"]} for key in kept if {"$ref", "default"} <= {*kept[key]}}
        written |= {key: _either(section, _NULL) for key, section in sections.items()}
    return written


class _Generator(GenerateJsonSchema):
    """Like the loader, it takes a number for a text, a number in quotes, and yes or no."""

    def str_schema(self, schema: Any) -> Schema:
        return super().str_schema(schema) | _TEXT

    def int_schema(self, schema: Any) -> Schema:
        return super().int_schema(schema) | {"type": ["integer", "string"], "pattern": r"^\d+$"}

    def float_schema(self, schema: Any) -> Schema:
        return super().float_schema(schema) | {"type": ["number", "string"], "pattern": r"^[-+.\deE]+$"}

    def bool_schema(self, schema: Any) -> Schema:
        return dict(_YES_OR_NO)

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: Any) -> Schema:
        model, found = schema["cls"], super().model_schema(schema)
        keys, texts = found["properties"], dict[str, str]()
        for base in reversed(model.__mro__):
            texts = arguments(_READERS.get(base)) | texts | arguments(base)
        for key, written in _shorthands(model, keys).items():
            keys[key] = written | {name: keys[key][name] for name in keys[key].keys() & {"default"}}
        for key, entry in keys.items():
            entry["description"] = texts[key]
            if entry.get("default") is None or isinstance(entry["default"], dict):
                entry.pop("default", None)
            if key in ("datasets", "grids") and "additionalProperties" in entry:
                entry["propertyNames"] = {"pattern": f"^{NAME}$"}
        if issubclass(model, Origin):
            sources = [key for key in ("files", "download", "builtin") if key in keys]
            found["oneOf"] = [{"required": [key], "properties": {key: {"not": _NULL}}} for key in sources]
        if model is Convention:
            text = "A built-in convention that supplies the keys left out."
            keys["like"] = _choice(CONVENTIONS) | {"description": text}
            found["anyOf"] = [{"required": found.pop("required")}, {"required": ["like"]}]
        return found | {"description": found["description"].partition("\n\n")[0]}


def params_schema() -> Schema:
    # Draft 7 is the one that all editors know.
    found = _Generator(ref_template="#/definitions/{model}").generate(Config.__pydantic_core_schema__)
    found["definitions"] = found.pop("$defs")
    return {"$schema": "http://json-schema.org/draft-07/schema#", **found, "title": "params.yaml"}


if __name__ == "__main__":
    print(to_json(params_schema(), sort_keys=False), end="")
