"""Lays out a method's group in the cube, and chooses the size of its blocks."""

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
from wpfmodels.forecasters.base import Forecaster
from wpfmodels.problems.weighed import WeighedProblem
from wpfmodels.scenarios.recipe import RADIUS, split_model, stored_base
from wpfmodels.weighting.base import FormulaModel, WeightingModel

# docs/background/performance.md derives the first three.
BLOCK_SECONDS = 2.0
LONG_BLOCK_SECONDS = 10.0
ENOUGH_BLOCKS = 4000  # past this many, blocks grow longer before they grow in number
BLOCK_BYTES = 32_000_000
BLOCK_ORIGINS = 256
# A fresh cube has about this many chunks along the origins, unless it has more blocks. Cells with
# no horizons are so small that more files would take longer to make than the cells do.
ORIGIN_CHUNKS, ORIGIN_CHUNKS_OF_ONE_STEP = 32, 8
CHUNK_BYTES = 200_000  # about the least that one chunk of every variable holds together
# A reduction reads all origins of a block's series, so a block has at most BLOCK_SERIES of them.
# It may have more if it would otherwise hold fewer than FEW_CELLS cells.
BLOCK_SERIES = 256
FEW_CELLS = 1 << 17
CELL_OVERHEAD = 5e-8  # in seconds, as are the next four
RUN_OVERHEAD = 1e-4  # for each series and setting in a block
ERROR_SECONDS = 6e-8  # for each period and horizon, in a block
HORIZON_OVERHEAD = 2e-5
WEIGHING_SECONDS = 3e-9  # for each period and horizon, at an origin
MAX_CELLS = 10_000_000_000
MAX_BYTES = 2e12
MAX_PATH_NUMBERS = 500_000_000  # in one variable, for one series and setting at all origins


def wanted_layout(prepared: Prepared, method: Method, stored: Dataset) -> Layout:
    """Return the layout of a method's group in a fresh cube whose `data` group holds `stored`.

    The layout's chunks are still unset.
    """
    sweep, problem = prepared.sweep, prepared.sweep.problem
    grid = {key: np.array(values) for key, values in method.grid.items()}
    coords: dict[str, Array] = {"series": stored.names, **grid, "origin": prepared.origins}
    cell_dims = tuple(coords)
    horizons = sweep.scoring.labels
    variables = {
        "status": Variable(cell_dims, "uint8", int(Status.PENDING), STATUS_ATTRS),
        "cost": Variable(
            cell_dims if horizons is None else (*cell_dims, "horizon"), "float64", np.nan
        ),
    }
    if horizons is not None:
        coords["horizon"] = horizons
    data_labels = {"observation": stored.periods, "column": np.array(stored.columns or [])}
    is_formula = isinstance(split_model(prepared.models[method.name][0])[0], FormulaModel)
    keeps_weights = not is_formula if sweep.output.weights == "solved" else sweep.output.weights
    weights_every = sweep.output.weights_every if keeps_weights else 0
    for model in prepared.models[method.name]:
        for name, output in problem.outputs(model).items():
            if name == "weights" and not weights_every:
                continue
            attrs = {"long_name": output.description}
            variables[name] = Variable((*cell_dims, *output.axes), output.dtype, output.fill, attrs)
            for dim, labels in output.axes.items():
                labels = data_labels[dim] if labels is None else labels
                if dim in cell_dims:
                    raise InputError(
                        f"methods.{method.name}.{dim} cannot be swept, as the cube uses that name; "
                        "give one value, and write a method for each of the others."
                    )
                if len(labels) >= len(coords.get(dim, ())):
                    coords[dim] = labels
    _check_path_sizes(prepared, method, variables, coords)
    if sweep.output.precision == "single":
        doubles = {
            name: variable for name, variable in variables.items() if variable.dtype == "float64"
        }
        variables |= {
            name: replace(variable, dtype="float32") for name, variable in doubles.items()
        }
    group_attrs: dict[str, Any] = {
        "name": method.name,
        "model": method.model,
        "parameters": to_json(method.fixed),
        "weights_every": weights_every,
    }
    inputs = reduce(or_, {model.inputs_used() for model in prepared.models[method.name]})
    return Layout(coords, variables, {}, group_attrs | described_inputs(inputs))


def _check_path_sizes(
    prepared: Prepared, method: Method, variables: dict[str, Variable], coords: dict[str, Array]
) -> None:
    """Refuse decisions that are too large for tuning, which holds one setting's at all origins."""
    origins = max(len(schedule.origins) for schedule in prepared.schedules)
    for variable in variables.values():
        axes = variable.dims[variable.dims.index("origin") + 1 :]
        sizes = {"origin": origins, **{dim: len(coords[dim]) for dim in axes}}
        numbers = math.prod(sizes.values())
        if numbers > MAX_PATH_NUMBERS and "observation" not in axes:
            factors = " x ".join(f"{size:,} {dim}" for dim, size in sizes.items())
            raise InputError(
                f"methods.{method.name} has {numbers:,} numbers for one series and setting "
                f"({factors}), and the limit is {MAX_PATH_NUMBERS:,}; ask for fewer in [problem], "
                "raise backtest.warm_up, or set data.each_column = true."
            )


def described_inputs(inputs: Inputs) -> dict[str, Any]:
    """Return the attribute that records what a group's cells used beside the targets, if any."""
    used = {key: value for key, value in asdict(inputs).items() if key != "panel" or value}
    return {} if inputs == Inputs() else {"inputs": to_json(used)}


def stored_inputs(layout: Layout) -> Inputs:
    """Return what a group's cells used beside the targets, as `described_inputs` recorded it."""
    stored = layout.attrs.get("inputs", {}).items()
    return Inputs(**{k: tuple(v) if isinstance(v, list) else v for k, v in stored})  # type: ignore[arg-type]


def cell_seconds(prepared: Prepared, method: Method) -> float:
    """Return a rough time for one cell. It depends on the data's shape, never on its values."""
    problem, models = prepared.sweep.problem, prepared.models[method.name]
    origins = [schedule.origins for schedule in prepared.schedules[:100]]
    periods = int(np.mean([known.mean() for known in origins]))
    width = prepared.dataset.width
    sampled_models = models[:: max(len(models) // 50, 1)]
    model_seconds = np.mean(
        [
            # A forecaster's own time is spent in the learn stage.
            0 if isinstance(model, Forecaster) else model.seconds(periods, width, problem.pooled)
            for model in sampled_models
        ]
    )
    series_per_cohort = len(origins) / len(
        np.unique(prepared.first_with_same_schedule[: len(origins)])
    )
    side_by_side = (
        problem.takes_columns_apart(sampled_models[0])
        and prepared.dataset.panel[0].series.truth is None
    )
    overhead = CELL_OVERHEAD + RUN_OVERHEAD / (
        min(len(origins[0]), BLOCK_ORIGINS) * (series_per_cohort if side_by_side else 1)
    )
    return float(
        model_seconds
        + problem.seconds(periods, width)
        + overhead
        + _horizon_seconds(prepared, sampled_models, periods)
    )


def _horizon_seconds(prepared: Prepared, models: list[Model], periods: int) -> float:
    """Return a cell's time for the horizons after the first, where a weighting model serves them.

    A block works out and sorts each horizon's errors once; then each origin weighs them.
    """
    problem = prepared.sweep.problem
    later_horizons = len(prepared.sweep.scoring.targets) - 1
    if not later_horizons or not isinstance(problem, WeighedProblem):
        return 0.0
    block_origins = np.mean(
        [min(len(schedule.origins), BLOCK_ORIGINS) for schedule in prepared.schedules[:100]]
    )
    seconds_by_model = []
    for model in models:
        weighting, recipe, _ = split_model(model)
        if isinstance(weighting, WeightingModel) and not isinstance(weighting, FormulaModel):
            is_shared = recipe.shared_weights or stored_base(model) is not None
            solving_seconds = 0 if is_shared else weighting.seconds(periods, 1, False)
            seconds_by_model.append(solving_seconds + WEIGHING_SECONDS * periods)
        else:
            in_context = min(recipe.unlike_season, recipe.unlike_covariate) < 1
            seconds_by_model.append(WEIGHING_SECONDS * periods if in_context else 0.0)
    error_seconds = (ERROR_SECONDS * periods + HORIZON_OVERHEAD) / block_origins
    return float(
        later_horizons * prepared.dataset.width * (error_seconds + np.mean(seconds_by_model))
    )


def choose_chunks(
    layout: Layout, seconds: float, rolling: bool, periods: int = 0
) -> dict[str, int]:
    """Return a block's length along each dimension, so that it takes a few seconds.

    `seconds` is the time for one cell. A block is made long in origins first, for warm starts, then
    in settings, and then in series. Each block starts its work from the first of the `periods`, so
    a long history has long blocks.

    A block's number of series is a power of two, as with the data's chunks and the reductions'
    portions. If the origins are `rolling`, so that later runs add more, a chunk has room for more
    origins and more observations.
    """
    sizes = {dim: len(labels) for dim, labels in layout.coords.items()}
    cells = math.prod(layout.shape("status"))
    cell_bytes = layout.nbytes() / cells
    block_seconds = min(max(cells * seconds / ENOUGH_BLOCKS, BLOCK_SECONDS), LONG_BLOCK_SECONDS)
    room = max(int(min(block_seconds / seconds, BLOCK_BYTES / cell_bytes)), 1)
    radii = {RADIUS: sizes[RADIUS]} if RADIUS in layout.cell_dims else {}  # radii share weights
    room = max(room // math.prod(radii.values()), 1)
    chunks = {
        **radii,
        "origin": _even_chunk_length(sizes["origin"], min(room, max(BLOCK_ORIGINS, periods // 8))),
    }
    room //= chunks["origin"]
    if rolling and chunks["origin"] == sizes["origin"]:
        chunks["origin"] = (
            max(1 << sizes["origin"].bit_length(), 16) if room > 1 else sizes["origin"]
        )
    for dim in (dim for dim in reversed(layout.cell_dims[1:-1]) if dim not in radii):
        chunks[dim] = _even_chunk_length(sizes[dim], max(room, 1))
        room //= chunks[dim]
    room = min(room, max(BLOCK_SERIES, FEW_CELLS // math.prod(chunks.values())))
    chunks["series"] = sizes["series"] if room >= sizes["series"] else power_of_two(room)
    if "observation" in sizes:
        chunks["observation"] = min(-(-sizes["observation"] // 32) * 32, 16384)
    return chunks


def in_short_chunks(layout: Layout, block: dict[str, int]) -> dict[str, int]:
    """Return chunks that divide a block along the origins, so that a night rewrites few cells.

    `block` has the block's length along each dimension. A chunk stays large enough to be worth a
    file, and a huge grid gets no more files. Weights are not divided, as their chunks already stop
    at the block's last origin.
    """
    if "observation" in layout.coords:
        return block
    sizes = dict(zip(layout.cell_dims, layout.shape("status"), strict=True))
    cell_bytes = layout.nbytes() / math.prod(sizes.values())
    origin_bytes = cell_bytes * math.prod(
        min(block[dim], sizes[dim]) for dim in layout.cell_dims[:-1]
    )
    across = math.prod(-(-sizes[dim] // block[dim]) for dim in layout.cell_dims[:-1])
    wanted = ORIGIN_CHUNKS if "horizon" in layout.coords else ORIGIN_CHUNKS_OF_ONE_STEP
    most_chunks = min(wanted, ENOUGH_BLOCKS / across)
    least = max(sizes["origin"] // most_chunks, CHUNK_BYTES / origin_bytes, 1)
    length = 1 << math.ceil(math.log2(least))
    return (
        block | {"origin": length} if 2 * length <= min(block["origin"], sizes["origin"]) else block
    )


def _even_chunk_length(size: int, most: int) -> int:
    """Return a chunk length of at most `most` that splits `size` as evenly as it can."""
    return math.ceil(size / math.ceil(size / most))


def check_limits(layouts: list[Layout]) -> None:
    """Refuse layouts that together have too many cells or too many bytes."""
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
