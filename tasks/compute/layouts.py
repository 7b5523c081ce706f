"""The layout of a method's group, and the size of its blocks."""

import math
from dataclasses import asdict, replace
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from storage.cubes.layout import Array, Layout, Variable, power_of_two
from storage.cubes.status import STATUS_ATTRS, Status
from storage.errors import InputError
from tasks.prepare.dataset import Dataset
from tasks.prepare.stage import Prepared
from tasks.sweep.method import Method, to_json
from wpfmodels.base import Inputs, Model
from wpfmodels.problems.weighed import WeighedProblem
from wpfmodels.scenarios.recipe import RADIUS, parts
from wpfmodels.weighting.base import FormulaModel, WeightingModel

# docs/performance.md derives the first three.
BLOCK_SECONDS = 2.0
LONG_BLOCK_SECONDS = 10.0
ENOUGH_BLOCKS = 4000  # past this many, blocks grow longer before they grow in number
BLOCK_BYTES = 32_000_000
BLOCK_ORIGINS = 256
BLOCK_SERIES = (
    256  # unless that is under FEW_CELLS; a reduction reads all origins of a block's series
)
FEW_CELLS = 1 << 17
CELL_OVERHEAD = 5e-8
RUN_OVERHEAD = 1e-4  # for each series and setting in a block
ERROR_SECONDS = 6e-8  # for each period and horizon, in a block
HORIZON_OVERHEAD = 2e-5
WEIGHING_SECONDS = 3e-9  # for each period and horizon, at an origin
MAX_CELLS = 10_000_000_000
MAX_BYTES = 2e12


def wanted_layout(prepared: Prepared, method: Method, stored: Dataset) -> Layout:
    """The group in a fresh cube whose `data` group holds `stored`. Its chunks are still unset."""
    sweep, problem = prepared.sweep, prepared.sweep.problem
    grid = {key: np.array(values) for key, values in method.grid.items()}
    coords: dict[str, Array] = {"series": stored.names, **grid, "origin": prepared.origins}
    cell, horizons = tuple(coords), sweep.scoring.labels
    variables = {
        "status": Variable(cell, "uint8", int(Status.PENDING), STATUS_ATTRS),
        "cost": Variable(cell if horizons is None else (*cell, "horizon"), "float64", np.nan),
    }
    if horizons is not None:
        coords["horizon"] = horizons
    from_data = {"observation": stored.periods, "column": np.array(stored.columns or [])}
    formula = isinstance(parts(prepared.models[method.name][0])[0], FormulaModel)
    kept = not formula if sweep.output.weights == "solved" else sweep.output.weights
    every = sweep.output.weights_every if kept else 0
    for model in prepared.models[method.name]:
        for name, output in problem.outputs(model).items():
            if name == "weights" and not every:
                continue
            attrs = {"long_name": output.description}
            variables[name] = Variable((*cell, *output.axes), output.dtype, output.fill, attrs)
            for dim, labels in output.axes.items():
                labels = from_data[dim] if labels is None else labels
                if dim in cell:
                    raise InputError(f"methods.{method.name}.{dim} has a name that the cube uses.")
                if len(labels) >= len(coords.get(dim, ())):
                    coords[dim] = labels
    if sweep.output.precision == "single":
        narrow = {name: own for name, own in variables.items() if own.dtype == "float64"}
        variables |= {name: replace(own, dtype="float32") for name, own in narrow.items()}
    described: dict[str, Any] = {
        "name": method.name,
        "model": method.model,
        "parameters": to_json(method.fixed),
        "weights_every": every,
    }
    inputs = reduce(or_, {model.inputs_used() for model in prepared.models[method.name]})
    return Layout(coords, variables, {}, described | described_inputs(inputs))


def described_inputs(inputs: Inputs) -> dict[str, Any]:
    """A group's attribute for what its cells used beside the targets, if they used anything."""
    used = {key: own for key, own in asdict(inputs).items() if key != "panel" or own}
    return {} if inputs == Inputs() else {"inputs": to_json(used)}


def stored_inputs(layout: Layout) -> Inputs:
    stored = layout.attrs.get("inputs", {}).items()
    return Inputs(**{k: tuple(v) if isinstance(v, list) else v for k, v in stored})  # type: ignore[arg-type]


def cell_seconds(prepared: Prepared, method: Method) -> float:
    """A rough time for one cell. It depends on the data's shape, never on its values."""
    problem, models = prepared.sweep.problem, prepared.models[method.name]
    origins = [schedule.origins for schedule in prepared.schedules[:100]]
    periods = int(np.mean([own.mean() for own in origins]))
    width = prepared.dataset.width
    some = models[:: max(len(models) // 50, 1)]
    own = np.mean([model.seconds(periods, width, problem.pooled) for model in some])
    together = len(origins) / len(np.unique(prepared.first_alike[: len(origins)]))
    apart = problem.takes_columns_apart(some[0]) and prepared.dataset.panel[0].series.truth is None
    fixed = CELL_OVERHEAD + RUN_OVERHEAD / (
        min(len(origins[0]), BLOCK_ORIGINS) * (together if apart else 1)
    )
    return float(
        own + problem.seconds(periods, width) + fixed + _horizon_seconds(prepared, some, periods)
    )


def _horizon_seconds(prepared: Prepared, models: list[Model], periods: int) -> float:
    """Return a cell's time for the horizons after the first, where a weighting model serves them.

    A block works out and sorts each horizon's errors once; then each origin weighs them.
    """
    problem, further = prepared.sweep.problem, len(prepared.sweep.scoring.targets) - 1
    if not further or not isinstance(problem, WeighedProblem):
        return 0.0
    origins = np.mean([min(len(own.origins), BLOCK_ORIGINS) for own in prepared.schedules[:100]])
    each = []
    for model in models:
        weighting, recipe, _ = parts(model)
        if isinstance(weighting, WeightingModel) and not isinstance(weighting, FormulaModel):
            inputs = model.inputs_used()  # forecasts that were made beforehand always share weights
            is_shared = recipe.shared_weights or inputs.panel or inputs.supplied
            solved = 0 if is_shared else weighting.seconds(periods, 1, False)
            each.append(solved + WEIGHING_SECONDS * periods)
        else:
            in_context = min(recipe.unlike_season, recipe.unlike_covariate) < 1
            each.append(WEIGHING_SECONDS * periods if in_context else 0.0)
    errors = (ERROR_SECONDS * periods + HORIZON_OVERHEAD) / origins
    return float(further * prepared.dataset.width * (errors + np.mean(each)))


def choose_chunks(
    layout: Layout, seconds: float, rolling: bool, periods: int = 0
) -> dict[str, int]:
    """Blocks of a few seconds: long in origins, for warm starts, then in settings.

    Each block starts from the first of the `periods`, so a long history has long blocks. Their
    series are a power of two, as those of the data's chunks and the reductions' portions are.
    Where origins roll, a chunk has room for more of them, and for more observations.
    """
    sizes = {dim: len(labels) for dim, labels in layout.coords.items()}
    cells = math.prod(layout.shape("status"))
    cell_bytes = layout.nbytes() / cells
    aim = min(max(cells * seconds / ENOUGH_BLOCKS, BLOCK_SECONDS), LONG_BLOCK_SECONDS)
    room = max(int(min(aim / seconds, BLOCK_BYTES / cell_bytes)), 1)
    radii = {RADIUS: sizes[RADIUS]} if RADIUS in layout.cell_dims else {}  # they share weights
    room = max(room // math.prod(radii.values()), 1)
    chunks = {
        **radii,
        "origin": _even(sizes["origin"], min(room, max(BLOCK_ORIGINS, periods // 8))),
    }
    room //= chunks["origin"]
    if rolling and chunks["origin"] == sizes["origin"]:
        chunks["origin"] = (
            max(1 << sizes["origin"].bit_length(), 16) if room > 1 else sizes["origin"]
        )
    for dim in (dim for dim in layout.cell_dims[-2:0:-1] if dim not in radii):
        chunks[dim] = _even(sizes[dim], max(room, 1))
        room //= chunks[dim]
    room = min(room, max(BLOCK_SERIES, FEW_CELLS // math.prod(chunks.values())))
    chunks["series"] = sizes["series"] if room >= sizes["series"] else power_of_two(room)
    if "observation" in sizes:
        chunks["observation"] = min(-(-sizes["observation"] // 32) * 32, 16384)
    return chunks


def _even(size: int, most: int) -> int:
    """The chunk length, about `most`, that leaves no short chunk at the end."""
    return math.ceil(size / math.ceil(size / most))


def check_limits(layouts: list[Layout]) -> None:
    cells = sum(math.prod(layout.shape("status")) for layout in layouts)
    if cells > MAX_CELLS:
        raise InputError(
            f"The sweep has {cells:,} cells, and the limit is {MAX_CELLS:,}; "
            "thin the grids, raise backtest.warm_up, or split the series over several sweeps."
        )
    size = sum(layout.nbytes() for layout in layouts)
    if size > MAX_BYTES:
        raise InputError(
            f"The cube would hold {size / 1e12:,.1f} TB before compression, and the limit is "
            f"{MAX_BYTES / 1e12:g} TB; set output.weights = false, or thin the grids."
        )
