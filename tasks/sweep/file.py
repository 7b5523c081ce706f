"""Reading a sweep file, and converting it to and from the record that a cube keeps."""

import os
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from storage.errors import InputError, redact, suggest
from tasks.output import tell
from tasks.sweep import catalog
from tasks.sweep.grids import expand, is_grid
from tasks.sweep.method import Method, from_json, read_method, to_json
from tasks.sweep.sections import (
    Backtest,
    Cluster,
    FileData,
    GeneratedData,
    Guard,
    Limits,
    OutputOptions,
)
from tasks.sweep.validation import validated
from wpfmodels import registry
from wpfmodels.base import Problem, UnloadedProblem
from wpfmodels.problems.apart import ColumnsApart
from wpfmodels.problems.forecast import Forecast
from wpfmodels.scoring import Scoring

TABLES = ("data", "problem", "backtest", "methods", "output", "guard", "run", "cluster", "vary")
POOLING_KEYS = ("period", "min_share")
MAX_SPAN = 1_000_000  # the most periods that a key may reach over, as no series is longer
MAX_POOLED_REACH = 10_000  # a density model may keep a weight for each period and step ahead


@dataclass
class Sweep:
    """A validated sweep file.

    Attributes:
        kind: The problem's name, from problem.kind.
        folder: The sweep file's folder, where relative paths start and a user's modules lie.
        limits: The [run] table.
        least_known: The fewest periods that must have passed before every method can decide. The
            prepare stage sets it.
        file: The sweep file's full path, or None if the sweep is a dictionary or a cube's record.
    """

    data: FileData | GeneratedData
    kind: str
    problem: Problem
    backtest: Backtest
    methods: list[Method]
    output: OutputOptions = field(default_factory=OutputOptions)
    cluster: Cluster | None = None
    folder: str = "."
    limits: Limits = field(default_factory=Limits.model_construct)
    guard: Guard = field(default_factory=lambda: Guard.model_construct(action="warn"))
    least_known: int = 1  # the periods that its methods need, once it has been prepared
    file: str | None = None

    @cached_property
    def scoring(self) -> Scoring:
        """Return the record of how the problem's decisions are scored."""
        return self.problem.scoring()

    @property
    def has_blend(self) -> bool:
        """Return whether any method mixes the others' cells."""
        return not all(method.stored for method in self.methods)

    @property
    def baseline(self) -> str:
        """Return the name of the method that others are compared with; by default, the first."""
        return self.backtest.baseline or self.methods[0].name

    @property
    def tuning(self) -> str:
        """Return how settings are chosen: "rolling", "ex_post" or "holdout"."""
        return self.backtest.tuning or ("ex_post" if self.scoring.in_sample else "rolling")

    @property
    def stored_methods(self) -> list[Method]:
        """Return the methods whose cells are computed and stored, which leaves out the blends."""
        return [method for method in self.methods if method.stored]

    @property
    def classes(self) -> list[str]:
        """Return the names of the sweep's problem, of its models and of any generator."""
        generators = [self.data.generator] if isinstance(self.data, GeneratedData) else []
        return [
            self.kind,
            *(name for method in self.methods for name in method.classes),
            *generators,
        ]

    def members(self, blend: Method) -> list[Method]:
        """Return the methods that a blend mixes: by default, all that the problem can blend."""
        mixable = (method for method in self.stored_methods if self.problem.can_blend(method.model))
        names = blend.fixed["of"] or [method.name for method in mixable]
        return [self.method(name) for name in dict.fromkeys(names)]

    def method(self, name: str) -> Method:
        """Return the method with this name, or refuse the name."""
        for method in self.methods:
            if method.name == name:
                return method
        hint = suggest(name, (method.name for method in self.methods))
        raise InputError(f"There is no method {name!r}. {hint}")

    def beside(self, path: str) -> str:
        """Return an address as it is, and a path as seen from the sweep file's folder."""
        return path if "://" in path else os.path.join(self.folder, os.path.expanduser(path))

    def record(self) -> dict[str, Any]:
        """Return the sweep as the cube stores it, with every default and no credential."""
        data = self.data.model_dump(mode="json")
        data |= {key: redact(data[key]) for key in ("path", "stock", "attributes") if data.get(key)}
        return {
            "data": data,
            "problem": {"kind": self.kind, **to_json(self.problem.model_dump())},
            "scoring": to_json(asdict(self.scoring)),
            "least_known": self.least_known,
            "backtest": self.backtest.model_dump(mode="json"),
            "methods": [to_json(asdict(method)) for method in self.methods],
            "output": self.output.model_dump(exclude={"forecast", "keep_publications"}),
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Sweep":
        """Rebuild a sweep from a cube's record, without importing any of the user's code.

        A user's problem is scored as the record says.
        """
        settings = dict(record["problem"])
        kind = settings.pop("kind")
        is_built_in = kind in registry.PROBLEMS
        problem = (
            catalog.problem_class(kind, None)(**settings) if is_built_in else UnloadedProblem()
        )
        data = (GeneratedData if "generator" in record["data"] else FileData)(**record["data"])
        methods = [
            Method(m["name"], m["model"], from_json(m["fixed"]), from_json(m["grid"]), m["bounds"])
            for m in record["methods"]
        ]
        backtest, output = Backtest(**record["backtest"]), OutputOptions(**record["output"])
        sweep = cls(data, kind, problem, backtest, methods, output)
        sweep.least_known = record.get("least_known", 1)
        if "scoring" in record and not is_built_in:
            sweep.scoring = Scoring.from_record(record["scoring"])
        return sweep


def read_toml(path: "str | os.PathLike[str]") -> dict[str, Any]:
    """Return the tables of a TOML file, which may be in UTF-8 or UTF-16."""
    try:
        content = Path(path).read_bytes()
        utf16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        return tomllib.loads(content.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(
            f"Cannot read the sweep file {path} ({error.strerror}); check the path."
        ) from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text; save the sweep file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Mend that line.") from None


@dataclass(frozen=True)
class SweepTables:
    """A sweep's tables before they are validated, with the `folder` and `file` of a `Sweep`."""

    tables: Mapping[str, Any]
    folder: str
    file: str | None = None

    @classmethod
    def of(cls, source: "SweepSource") -> "SweepTables":
        """Return the tables of a sweep file, or of a dictionary."""
        if isinstance(source, SweepTables):
            return source
        if isinstance(source, Mapping):
            return cls(source, os.getcwd())
        tables, path = read_toml(source), Path(source).resolve()
        return cls(tables, str(path.parent), str(path))

    @contextmanager
    def naming_the_file(self) -> Iterator[None]:
        """Put the file's name, if there is a file, before an error in the body."""
        try:
            yield
        except InputError as error:
            if self.file is None:
                raise
            raise InputError(f"{Path(self.file).name}: {error}") from None


SweepSource = str | os.PathLike[str] | Mapping[str, Any] | SweepTables


def load_sweep(source: SweepSource) -> Sweep:
    """Return the validated sweep from a sweep file, or from a dictionary of the same tables."""
    source = SweepTables.of(source)
    with source.naming_the_file():
        sweep = _parse(source.tables, source.folder)
    sweep.file = source.file
    return sweep


def _parse(tables: Mapping[str, Any], folder: str) -> Sweep:
    """Validate each table of a sweep file, and then check the tables against each other."""
    for name, table in tables.items():
        if name not in TABLES:
            raise InputError(f"[{name}] is not a known table. {suggest(name, TABLES)}")
        if name == "vary":
            raise InputError("[vary] makes a campaign, and this takes a single sweep; remove it.")
        if not isinstance(table, Mapping):
            raise InputError(f"{name} must be a table: write [{name}] above its keys.")
    settings = dict(tables.get("problem", {}))
    kind = settings.pop("kind", None)
    problem_class = catalog.problem_class(kind, folder)
    for key, value in settings.items():
        if is_grid(value) and not (key == "sums" and issubclass(problem_class, Forecast)):
            settings[key] = expand(value, f"problem.{key}")
    data = _read_data(dict(tables.get("data", {})))
    is_transformed = isinstance(data, FileData) and not data.only_scales
    if issubclass(problem_class, Forecast) and (settings.get("sums") or getattr(data, "totals", 0)):
        settings["mean"] = True
    elif issubclass(problem_class, Forecast) and settings.get("mean") is True and is_transformed:
        del settings["mean"]  # as when a transform is added to the sweep that `init` wrote
        tell(
            "problem.mean is passed over, as the mean of transformed values is not the data's mean."
        )
    problem = validated(problem_class, settings, "problem")
    if isinstance(data, FileData):
        data = data.model_copy(update={"item_columns": list(problem.item_columns().values())})
    sweep = Sweep(
        data,
        kind,
        problem,
        validated(
            Backtest, {**problem.backtest_defaults(), **tables.get("backtest", {})}, "backtest"
        ),
        [read_method(name, table, folder) for name, table in tables.get("methods", {}).items()],
        validated(OutputOptions, tables.get("output", {}), "output"),
        validated(Cluster, tables["cluster"], "cluster") if "cluster" in tables else None,
        folder,
        validated(Limits, tables.get("run", {}), "run"),
    )
    if "guard" in tables:
        sweep.guard = validated(Guard, tables["guard"], "guard")
    _check_methods(sweep)
    has_truth = _has_truth(sweep.data, folder)
    try:
        sweep.problem = sweep.problem.with_truth_defaults(has_truth)
    except ValueError as error:
        raise InputError(f"problem: {error}.") from None
    _check_data(sweep)
    check_backtest(sweep)
    _check_spans(sweep)
    return sweep


def _read_data(table: dict[str, Any]) -> FileData | GeneratedData:
    """Validate [data], which describes either a user's table or a generator."""
    if "generator" not in table:
        table |= {k: os.fspath(v) for k, v in table.items() if isinstance(v, os.PathLike)}
        return validated(FileData, table, "data")
    common_keys: dict[str, Any] = {
        k: table.pop(k) for k in ("generator", "replications", "seed") if k in table
    }
    settings = {k: expand(v, f"data.{k}") if is_grid(v) else v for k, v in table.items()}
    return validated(GeneratedData, {**common_keys, "settings": settings}, "data")


def _has_truth(data: FileData | GeneratedData, folder: str) -> bool:
    return (
        data.truth is not None
        if isinstance(data, FileData)
        else catalog.generator_class(data.generator, folder).gives_truth
    )


def _check_methods(sweep: Sweep) -> None:
    """Refuse methods that are missing, clash by name, do not suit the problem, or cannot blend."""
    if not sweep.methods:
        raise InputError('There is no method; add one, such as [methods.saa] with model = "saa".')
    if len({method.name.casefold() for method in sweep.methods}) < len(sweep.methods):
        raise InputError("Two methods' names differ only in case; rename one.")
    accepted = sweep.problem.accepts
    for method in sweep.methods:
        if not issubclass(catalog.model_class(method.model, "", sweep.folder), accepted):
            suitable = [
                n for n in registry.MODELS if issubclass(catalog.model_class(n, "", None), accepted)
            ]
            raise InputError(
                f"methods.{method.name}: the model {method.model!r} does not serve the "
                f"{sweep.kind} problem. {suggest('', suitable)}"
            )
    for blend in (method for method in sweep.methods if not method.stored):
        members = sweep.members(blend)
        if blend.grid:
            raise InputError(
                f"methods.{blend.name} is a blend, which sweeps no key; give one value."
            )
        if blend.fixed["shared"] != "none" and sweep.problem.data_needs.returns:
            raise InputError(
                f"methods.{blend.name}.shared needs costs that are never negative, unlike a "
                "portfolio's; remove the key."
            )
        if blend.fixed["shared"] == "panel" and any([] in m.grid.values() for m in members):
            raise InputError(
                f'methods.{blend.name}.shared = "panel" needs the same settings for every series; '
                'replace "auto" by values.'
            )
        for member in members:
            if not sweep.problem.can_blend(member.model):
                raise InputError(
                    f"methods.{blend.name} mixes forecasts of demand, and {member.name!r} makes "
                    "none; take it out of `of`."
                )
        if not members or not all(member.stored for member in members):
            raise InputError(
                f"methods.{blend.name} must mix other methods, and no blend; correct `of`."
            )


def _check_data(sweep: Sweep) -> None:
    """Refuse keys of [data] that do not suit the problem."""
    data = sweep.data
    if isinstance(data, GeneratedData):
        if sweep.problem.item_columns():
            raise InputError("Generated data has no columns for [problem] to name; give numbers.")
        return
    if data.stock is not None and not sweep.problem.data_needs.stock:
        raise InputError(
            f'The {sweep.kind} problem keeps no stock; set problem.kind = "inventory", or remove '
            "data.stock."
        )
    if data.totals and not isinstance(sweep.problem, Forecast):
        raise InputError(
            f"data.totals adds up forecasts, which the {sweep.kind} problem does not give; run it "
            'in a second sweep, with problem.kind = "forecast".'
        )
    if data.availability and (sweep.problem.pooled or sweep.problem.data_needs.assets):
        raise InputError(
            f"data.available and data.unavailable are for demand, which the {sweep.kind} problem "
            "does not forecast; remove the key."
        )
    if data.holiday_effects and not isinstance(sweep.problem, ColumnsApart):
        raise InputError(
            f"data.holiday_effects serves forecasts and orders, and not the {sweep.kind} problem; "
            "remove the key."
        )
    bounds = [key for key in ("floor", "ceiling") if getattr(data, key) is not None]
    if bounds and not isinstance(sweep.problem, ColumnsApart):
        raise InputError(
            f"data.{bounds[0]} bounds forecasts and orders, which the {sweep.kind} problem does "
            'not give; remove the key, or set problem.kind = "forecast".'
        )
    if sweep.problem.pooled and (data.wild == "set_aside" or data.exclude or data.vouch):
        raise InputError(
            f"The {sweep.kind} problem pools readings, which are not screened; remove data.wild, "
            "data.exclude and data.vouch, and leave bad readings out of the file."
        )
    if not sweep.problem.pooled:
        pooling = [key for key in POOLING_KEYS if getattr(data, key)]
        if data.duplicates == "keep":
            pooling.append("duplicates")
        if pooling:
            raise InputError(
                f"data.{pooling[0]} is for problems whose periods are samples, and the "
                f"{sweep.kind} problem takes one row per period; remove the key."
            )
    if data.truth is not None and not sweep.problem.data_needs.truth:
        raise InputError(f"The {sweep.kind} problem has no use for data.truth; remove the key.")


def _check_spans(sweep: Sweep) -> None:
    """Refuse keys that reach so far ahead, or back, that their periods would fill the memory."""
    limit = MAX_POOLED_REACH if sweep.problem.pooled else MAX_SPAN
    if sweep.scoring.reach > limit:
        raise InputError(
            f"The problem looks {sweep.scoring.reach:,} periods ahead, and the limit is "
            f"{limit:,}; lower problem.horizons."
        )
    backtest = sweep.backtest
    has_own_start = backtest.origins or backtest.warm_up or backtest.lead_in
    if has_own_start or backtest.short_series == "forecast" or sweep.scoring.in_sample:
        return
    if (span := (backtest.tuning_window or 0) * backtest.step) > MAX_SPAN:
        raise InputError(
            f"backtest.tuning_window puts the first origin {span:,} periods before the test, and "
            f"the limit is {MAX_SPAN:,}; lower it or backtest.step, or set backtest.warm_up."
        )


def check_backtest(sweep: Sweep) -> None:
    """Refuse keys of [backtest] that conflict with each other or with the rest of the sweep."""
    backtest, names = sweep.backtest, [method.name for method in sweep.methods]
    if sweep.baseline not in names:
        hint = suggest(sweep.baseline, names)
        raise InputError(f"backtest.baseline is {sweep.baseline!r}, which is no method. {hint}")
    if sweep.scoring.in_sample and sweep.tuning != "ex_post":
        raise InputError('An in-sample problem has no past to tune on; use tuning = "ex_post".')
    if backtest.holdout_end is not None and sweep.tuning != "holdout":
        raise InputError('backtest.holdout_end needs tuning = "holdout"; set that, or remove it.')
    if backtest.lead_in and (backtest.warm_up or backtest.origins):
        raise InputError(
            "backtest.lead_in and warm_up or origins both say where to start; give one."
        )
    if backtest.short_series == "forecast" and backtest.origins is not None:
        raise InputError('short_series = "forecast" chooses the origins; remove backtest.origins.')
    if backtest.step > 1 and backtest.origins is not None:
        raise InputError("backtest.step and backtest.origins both choose the origins; give one.")
    step = sweep.problem.periods_between_origins()
    if step is not None and (backtest.step != step or backtest.origins is not None):
        raise InputError(
            f"This {sweep.kind} problem carries a state from one origin to the next, so they must "
            f"be {step} apart; remove backtest.step and backtest.origins."
        )
    swept = {key for method in sweep.methods for key in method.grid}
    if unswept := [key for phase in backtest.phases for key in phase if key not in swept]:
        key = unswept[0]
        raise InputError(
            f"backtest.phases names {key!r}, which no method sweeps. {suggest(key, swept)}"
        )
