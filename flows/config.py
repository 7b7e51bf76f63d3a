"""What params.yaml may hold. A mistake in it is reported by its key.

Editors and the manual show these docstrings' arguments: after changing one or a key, run `make schema`.
"""

import re
import zoneinfo
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args, get_origin

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeInt, PositiveFloat, PositiveInt
from pydantic_core import ErrorDetails
from ruamel.yaml import YAML, YAMLError

from atsm.data.dates import parse_date
from atsm.data.series import parse_maturities
from atsm.exceptions import InputError, unknown
from atsm.forecast import BENCHMARKS, BacktestOptions
from atsm.forecast.premia import HORIZONS, parse_periods
from atsm.ingest import IngestOptions, Source
from atsm.ingest.conventions import CONVENTIONS
from atsm.ingest.options import Units
from atsm.support.files import Record, read_bytes
from atsm.support.limits import SETTINGS_BYTES, STARTS, WORKERS
from atsm.support.redact import redact
from atsm.support.yaml import check_events

from .workspace import Workspace

VERSION = 1
# Names become folders, MLflow keys and registry names.
NAME = "[A-Za-z0-9][A-Za-z0-9_-]{0,59}"
# MLflow takes names of 256 characters, and a registered model's holds the experiment's and the fit's.
_LONGEST_EXPERIMENT = 100


def _name(name: str) -> str:
    if not re.fullmatch(NAME, name):
        raise InputError(f"{name!r} cannot be a name; use up to 60 letters, digits, - and _.")
    return name


def _experiment(name: str) -> str:
    # Hosted MLflow wants a path in its own folders, such as /Users/me@example.com/rates.
    parts = name.removeprefix("/").split("/")
    is_path = all(re.fullmatch(r"\w([\w@.+ -]*[\w-])?", part, flags=re.ASCII) for part in parts)
    if not is_path or len(name) > _LONGEST_EXPERIMENT:
        raise InputError(
            f"{name!r} cannot name an experiment; use up to {_LONGEST_EXPERIMENT} letters, digits, spaces "
            "and the signs - _ . + @, with / between folders."
        )
    return name


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _members(value: object) -> object:
    return None if value is None or value is True else [] if value is False else _listed(value)


def _source(value: object) -> object:
    return {"url" if "://" in value else "preset": value} if isinstance(value, str) else value


def _day(value: object) -> str:
    return str(parse_date(value, "The value", last=False).date())


def _time_zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"{name!r} is not a time zone; write one such as UTC or Europe/London.") from None
    return name


def _benchmark(name: str) -> str:
    if name not in BENCHMARKS:
        raise unknown("benchmark", name, BENCHMARKS)
    return name


def _periods(labels: list[str]) -> list[str]:
    """Maturities, or forward yields such as 5y5y."""
    parse_periods(labels)
    return labels


def _horizons(labels: list[str]) -> list[str]:
    parse_maturities(",".join(labels))
    return labels


def _cron(text: str) -> str:
    if not (text.startswith("@") or len(text.split()) in (5, 6)):
        raise InputError(f"{text!r} is not a cron schedule; write five fields, such as '0 6 * * 4'.")
    return text


Name = Annotated[str, AfterValidator(_name)]
Benchmark = Annotated[str, AfterValidator(_benchmark)]
Texts = Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)]
Day = Annotated[str, BeforeValidator(_day)]
Download = Annotated[Source | None, BeforeValidator(_source)]


class Section(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)


class Origin(Section):
    """Where some data comes from. Its other keys say how to read it.

    Args:
        files: A name, a pattern such as `data/*.csv`, or a list of them, relative to the workspace.
        download: A public source, which each `atsm run` fetches again: a preset, an address, or keys.
    """

    files: Texts | None = None
    download: Download = None

    # The options hold a convention's terms, but a run's commit needs the file too.
    _convention_file: str | None = None

    @pydantic.model_validator(mode="wrap")
    @classmethod
    def _note_convention(cls, given: Any, handler: pydantic.ModelWrapValidatorHandler[Self]) -> Self:
        origin = handler(given)
        if (
            isinstance(given, dict)
            and isinstance(name := given.get("convention"), str)
            and name not in CONVENTIONS
        ):
            origin._convention_file = name
        return origin

    @pydantic.model_validator(mode="after")
    def _one_source(self) -> Self:
        keys = [key for key in ("files", "download", "builtin") if key in type(self).model_fields]
        if sum(getattr(self, key) is not None for key in keys) != 1:
            raise InputError(f"Give exactly one of {', '.join(keys[:-1])} and {keys[-1]}.")
        return self

    def options(self) -> Record:
        """Those that are options of `atsm ingest`."""
        return self.model_dump(mode="json", include=set(IngestOptions.model_fields), exclude_defaults=True)


class Surveys(Origin):
    """The arguments of `atsm.read_surveys`.

    Args:
        stale_after_days: Flag the surveys once they lag the yields by so many days; 135 for a download.
    """

    errors: Any = None  # the library checks them against the series that it finds
    series: Texts | None = None
    units: Literal["auto"] | Units = "auto"
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    tenor_unit: Literal["days", "months", "years"] | None = None
    missing: Texts | None = None
    stale_after_days: PositiveInt | None = None

    @pydantic.field_validator("errors")
    @classmethod
    def _sizes(cls, errors: object) -> object:
        sizes = errors.values() if isinstance(errors, dict) else [] if errors is None else [errors]
        if not all(isinstance(size, float) and 0 < size <= 0.1 for size in sizes):
            raise InputError("Give one decimal, or some by series; write 50 bp as 0.005.")
        return errors


class ShortRate(IngestOptions, Origin):
    """One series, which acm puts in place of the early one-month yield."""


class Dataset(IngestOptions, Origin):
    """Where the yields come from, and the options of `atsm ingest`.

    Args:
        builtin: A sample, in place of `files` or `download`: "mcculloch-kwon", real US yields that need the
            `sample` extra; or "simulated-quotes".
        seed: Of the simulated quotes.
        stale_after_days: Flag the data once its last date is so many days old. For a download with no end,
            the default follows the publisher; other data is never flagged.
        forecast_from: The backtests' first target. By default they cover the last quarter of the dates, or
            up to a third as the data grows.
        apply_to: Estimate on the dates of `sample`, and publish the tables on "all" dates or each
            "wednesday". With `sample: month-end` a month counts once it is over, so that a new day
            estimates nothing again.
        surveys: Survey forecasts, which anchor the expected short rates. Give `files` or `download`.
        short_rate: One series, such as the federal funds rate; acm puts a line in it in place of the early
            one-month yield. Give `files` or `download`.
    """

    builtin: Literal["mcculloch-kwon", "simulated-quotes"] | None = None
    seed: NonNegativeInt = 0
    stale_after_days: PositiveInt | None = None
    forecast_from: Day | None = None
    apply_to: Literal["all", "wednesday"] | None = None
    surveys: Surveys | None = None
    short_rate: ShortRate | None = None

    @pydantic.model_validator(mode="after")
    def _other_dates(self) -> Self:
        if self.apply_to and self.sample in ("all", self.apply_to):
            raise InputError(f"apply_to: {self.apply_to} needs a sparser sample, such as sample: month-end.")
        return self


class Grid(Section):
    """Every combination of these lists.

    Args:
        datasets: Their names; by default all.
        models: Names from `atsm models`, or YAML files such as `models/mine.yaml`.
        estimators: As for `atsm fit --estimator`.
        errors: The error models, as for `atsm fit --errors`.
        fixed: Parameters to hold at a value, such as `{lower_bound: 0}`.
        options: Each estimator's own, as `help(atsm.fit)` lists them, such as `{sml: {draws: 500}}`. Those of
            acm go under `regression`.
        surveys: Whether the fits take their dataset's surveys; `[true, false]` fits each both ways. By
            default Kalman fits do. Such a fit has `.surveys` in its name.
        backtest: Whether to backtest these fits.
        premia: Whether to publish their tables, and count them in the premium's range.
    """

    datasets: Texts | None = None
    models: Texts
    estimators: Texts = ["kalman"]
    errors: Texts = ["common"]
    fixed: dict[str, pydantic.FiniteFloat] = {}
    options: dict[str, Record] = {}
    surveys: Annotated[list[bool], BeforeValidator(_listed), Field(min_length=1)] | None = None
    backtest: bool = True
    premia: bool = True


class Estimate(Section):
    """What to estimate.

    Args:
        seed: Of the starting points and of any simulation.
        starts: Fresh starting points of each fit; by default it depends on the model.
        grids: By names of your choice; each is every combination of its lists. A dataset's champion, whose
            premium a run prints, has the lowest BIC of the sound fits that are comparable with its first.
    """

    seed: NonNegativeInt = 0
    starts: Annotated[PositiveInt, AfterValidator(STARTS.check)] | None = None
    grids: Annotated[dict[Name, Grid], Field(min_length=1)]


class Forecast(BacktestOptions):
    """The settings of `atsm.backtest`.

    Args:
        benchmarks: "diebold-li", "ar1" or both. The random walk is always among them.
        combine: Whether to score the models' equal-weight mean too.
        blend: The members of the headline forecast, by model or benchmark; by default all that are
            backtested without surveys. `false` for no blend.
    """

    benchmarks: Annotated[tuple[Benchmark, ...], BeforeValidator(_listed)] = ("diebold-li",)
    combine: bool = True
    blend: Annotated[list[str] | None, BeforeValidator(_members)] = None


class Premia(Section):
    """What goes to results/tables.

    Args:
        maturities: Of the premia, where 5y5y is a forward yield. By default those of 1y, 2y, 5y, 10y and 5y5y
            that the curve reaches.
        horizons: Of the expected short rate.
        first_dates: Estimate each fit from these too, for the premium's range. Each costs a full search.
    """

    maturities: Annotated[Texts, AfterValidator(_periods)] | None = None
    horizons: Annotated[Texts, AfterValidator(_horizons)] = HORIZONS.split(",")
    first_dates: Annotated[list[Day], BeforeValidator(_listed)] = []


class Watch(Section):
    """What is flagged when the data changes.

    Args:
        parameter_move: Flag an estimate that moves by so many standard errors.
        error_ratio: Flag pricing errors of so many times their previous RMSE.
        revision_bp: Flag a past yield that changes by so many basis points.
    """

    parameter_move: PositiveFloat = 2.0
    error_ratio: PositiveFloat = 3.0
    revision_bp: PositiveFloat = 0.5


class Compute(Section):
    """Where the fits run.

    Args:
        workers: Local processes; by default one for each core.
        dask: A Dask scheduler's address, such as `tcp://127.0.0.1:8786`. Its workers need the same
            versions of atsm and its libraries, but no shared disk.
    """

    workers: Annotated[PositiveInt, AfterValidator(WORKERS.check)] | None = None
    dask: str | None = None


class Tracking(Section):
    """The history in MLflow.

    Args:
        experiment: MLflow's experiment. A hosted MLflow needs a path, such as `/Users/me@example.com/rates`.
    """

    experiment: Annotated[str, AfterValidator(_experiment)] = "atsm"


class Schedule(Section):
    """When `atsm serve` runs the pipeline.

    Args:
        cron: Minute, hour, day, month and weekday. The default is Thursdays at 06:00.
        timezone: Of that time, such as Europe/London.
        name: Of the deployment in Prefect; by default the workspace's folder's.
        commit: Whether to commit dvc.lock after each run.
        push: Whether to push to the DVC remote after each run.
    """

    cron: Annotated[str, AfterValidator(_cron)] = "0 6 * * 4"
    timezone: Annotated[str, AfterValidator(_time_zone)] = "UTC"
    name: Name | None = None
    commit: bool = False
    push: bool = False


class Config(Section):
    """The settings of an atsm workspace.

    Args:
        version: Of this file's format.
        datasets: The yields, by names of your choice. Each has exactly one of `files`, `download` and
            `builtin`, and any option of `atsm ingest` with _ in place of -.
        estimate: The models to fit.
        forecast: The backtests and the headline forecast. Lengths count dates of the panel.
        premia: What goes to results/tables.
        watch: What is flagged when the data changes.
        compute: Where the fits run. It does not change the results.
        tracking: The history in MLflow.
        schedule: When `atsm serve` runs the pipeline.
    """

    version: PositiveInt = VERSION
    datasets: Annotated[dict[Name, Dataset], Field(min_length=1)]
    estimate: Estimate
    forecast: Forecast = Forecast()
    premia: Premia = Premia()
    watch: Watch = Watch()
    compute: Compute = Compute()
    tracking: Tracking = Tracking()
    schedule: Schedule = Schedule()

    def origins(self) -> dict[str, Origin]:
        """Each dataset, and as `NAME.surveys` and `NAME.short_rate` what goes with it."""
        found: dict[str, Origin | None] = {}
        for name, data in self.datasets.items():
            found |= {name: data, f"{name}.surveys": data.surveys, f"{name}.short_rate": data.short_rate}
        return {name: origin for name, origin in found.items() if origin}

    def setting_files(self) -> list[str]:
        """The files that hold settings and not data: models, conventions and lower bounds."""
        grids = self.estimate.grids.values()
        named: list[object] = [model for grid in grids for model in grid.models if is_model_file(model)]
        named += [options.get("bounds") for grid in grids for options in grid.options.values()]
        named += [origin._convention_file for origin in self.origins().values()]
        return sorted({name for name in named if isinstance(name, str)})


def is_model_file(model: str) -> bool:
    return Path(model).suffix.lower() in (".yaml", ".yml")


def mistake(key: str, cause: object) -> InputError:
    return InputError(redact(f"params.yaml: {key}: {cause}"))


@contextmanager
def blaming(key: str) -> Iterator[None]:
    """Report the block's bad input as a mistake in this key."""
    try:
        yield
    except InputError as error:
        raise mistake(key, error) from None


def load_config(workspace: Workspace) -> Config:
    text = read_bytes(workspace.params, SETTINGS_BYTES)
    try:
        check_events(YAML(typ="safe").parse(text), "params.yaml")
        # DVC's parser, so that both read the same values. It refuses a repeated key.
        content = YAML(typ="safe").load(text)
    except InputError:
        raise
    except (YAMLError, ValueError) as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None) or error
        place = f"line {mark.line + 1}" if mark else "not valid YAML"
        raise mistake(place, f"{str(problem).split(' with value')[0]}.") from None
    if not isinstance(content, dict):
        raise InputError("params.yaml: expected sections such as `datasets:` and `estimate:`.")
    if isinstance(version := content.get("version"), int) and version > VERSION:
        raise mistake("version", f"{version} is for a newer atsm; this one reads {VERSION}.")
    try:
        # A section whose lines are all commented out is empty.
        sections: Record = {key: {} if value is None else value for key, value in content.items()}
        return Config.model_validate(sections, context={"folder": workspace.root})
    except pydantic.ValidationError as error:
        # A misspelt key also makes the right one missing, and is the more useful of the two to hear of.
        raise _explain(min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")) from None


def _explain(error: ErrorDetails) -> InputError:
    place = [part for part in error["loc"] if part != "[key]"]
    if error["type"] == "extra_forbidden":
        cause: object = unknown("key", place[-1], _keys_at(place[:-1]))
    elif error["type"] == "missing":
        cause = "This key is required."
    elif error["type"] == "too_short":
        cause = "It is empty; give at least one."
    elif error["type"] == "model_type":
        cause = f"Expected keys such as {', '.join(_keys_at(place)[:3])}, not {error['input']!r}."
    else:
        cause = error.get("ctx", {}).get("error") or f"{error['msg']}, not {error['input']!r}."
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)
    return mistake(key.lstrip("."), cause)


def _keys_at(place: list[str | int]) -> list[str]:
    kind: Any = Config
    for part in place:
        kind = get_args(kind)[1] if get_origin(kind) is dict else kind.model_fields[part].annotation
        if type(None) in get_args(kind):
            kind = get_args(kind)[0]
    return list(kind.model_fields)
