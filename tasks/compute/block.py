"""Computing one block, and writing it to the cube."""

import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np

from storage.cubes.cells import Cells
from storage.cubes.groups import DamagedError, read_layout
from storage.cubes.layout import Array, Layout, Region, method_path
from storage.cubes.location import Location
from storage.cubes.status import Status, is_computed
from storage.errors import redact
from tasks.compute.cells import BlockFiller
from tasks.compute.code import Code
from tasks.compute.shared_weights import sharing_weights
from tasks.compute.usage import Usage, measuring
from tasks.learn.attach import learnt_bases, with_premade_forecasts
from tasks.prepare import stored
from tasks.prepare.named_series import NamedSeries, label_text
from tasks.sweep import catalog
from wpfmodels import pulse

T = TypeVar("T")
PAUSES = (0.2, 1.0, 4.0)  # seconds between tries at reading or writing


@dataclass(frozen=True)
class Job:
    """What all the blocks of a run share. The data itself is read from the cube.

    Attributes:
        fingerprint: The fingerprint of the data that the cube must hold.
        kind: The kind of problem.
        settings: The problem's parameters.
        folder: The folder in which the user's code is looked for.
        code: The version of the user's code that the run uses.
        campaign: The store in which weights are shared with other points, if any are.
    """

    location: Location
    fingerprint: str
    kind: str
    settings: dict[str, Any]
    folder: str
    code: Code = field(default_factory=dict)
    campaign: Location | None = None


@dataclass(frozen=True)
class Block:
    """The chunks of a method's cells whose pending cells one task computes.

    Attributes:
        fixed: The method's parameters that are not swept.
        grid: The values of each swept key that lie in this block.
        origins: The labels of the block's origins.
        region: The block's slices of the group, along (series, key, ..., origin).
        observations: How many observations the block stores of a variable that has that axis.
        variables: The names of the group's variables, apart from the status.
        cells: The number of pending cells.
        seconds: A rough time for computing them.
    """

    method: str
    model: str
    fixed: dict[str, Any]
    grid: dict[str, list[Any]]
    origins: Array
    region: Region
    observations: int
    variables: list[str]
    weights_every: int
    cells: int
    seconds: float


@dataclass
class BlockResult:
    """How many of a block's cells were computed, which failed, and what that took."""

    computed: int = 0
    failed: int = 0
    failures: list[dict[str, Any]] = field(default_factory=list)
    usage: Usage = field(default_factory=Usage)


def with_retries(action: Callable[[], T]) -> T:
    """Call `action` and return its result. Try again after an I/O error, which may pass."""
    for pause in PAUSES:
        try:
            return action()
        except OSError:
            time.sleep(pause)
    return action()


@lru_cache(maxsize=1)
def _data_layout(location: Location, fingerprint: str) -> Layout:
    """Return the layout of the cube's data, and refuse data that is not this run's."""
    layout = read_layout(location, stored.PATH)
    if layout is None or layout.attrs["fingerprint"] != fingerprint:
        raise DamagedError(f"the data in {location} is not the data of this run")
    return layout


@lru_cache(maxsize=2)
def _data_chunk(location: Location, fingerprint: str, number: int) -> list[NamedSeries]:
    """Return the items in one chunk of the cube's data."""
    layout = _data_layout(location, fingerprint)
    size = layout.chunk("series")
    return stored.read_items(
        _cells(location, stored.PATH), layout, slice(number * size, (number + 1) * size)
    )


def _items(job: Job, rows: slice) -> list[NamedSeries]:
    """Return the items in these rows of the cube's data.

    Whole chunks are cached: a chunk is read whole anyway, and the next block is likely to need it.
    """
    size = _data_layout(job.location, job.fingerprint).chunk("series")
    return [
        _data_chunk(job.location, job.fingerprint, row // size)[row % size]
        for row in range(rows.start, rows.stop)
    ]


@lru_cache(maxsize=16)
def _cells(location: Location, path: str) -> Cells:
    """Open a group's arrays for writing, and keep them open.

    That is safe, as they keep their shapes from the plan to the end of the run that holds
    `location`.
    """
    return Cells(location, path, writable=True)


def _read_block(cells: Cells, block: Block) -> dict[str, Array]:
    """Return the block's stored variables, with fill values in every cell that is not computed."""
    values = {"status": cells.read("status", block.region)}
    done = is_computed(values["status"])
    for name in block.variables:
        values[name] = cells.read_block(name, block.region, block.observations, not done.any())
        if done.any():
            values[name][~done] = cells[name].fill_value
    return values


def run_block(job: Job, block: Block) -> BlockResult:
    """Compute a block's pending cells, and write the block to the cube.

    This is safe to repeat: a block owns its chunks, and each is replaced whole.
    """
    same_cells = block.method, block.grid, block.region, job.code
    with measuring() as usage, sharing_weights(job.campaign, job.fingerprint, same_cells):
        failures = _fill_and_write(job, block)
    return BlockResult(block.cells - len(failures), len(failures), failures, usage)


def _fill_and_write(job: Job, block: Block) -> list[dict[str, Any]]:
    """Compute and write a block, and return the cells that failed."""
    pulse.beat()
    cells = _cells(job.location, method_path(block.method))
    items = with_retries(lambda: _items(job, block.region[0]))
    values = with_retries(lambda: _read_block(cells, block))
    status = values["status"]
    dims = len(block.region)
    status[status == Status.FAILED] = Status.PENDING  # an earlier try at this block left them
    model_class = catalog.model_class(block.model, "model", job.folder, block.fixed | block.grid)
    points = itertools.product(*block.grid.values())
    settings = [block.fixed | dict(zip(block.grid, point, strict=True)) for point in points]
    pending_settings = np.flatnonzero((status == Status.PENDING).any(axis=(0, -1)))
    models = {k: model_class(**settings[k]) for k in pending_settings.tolist()}
    problem = catalog.problem_class(job.kind, job.folder)(**job.settings)
    bases = learnt_bases(models.values())
    if bases:
        has_pending = (status == Status.PENDING).reshape(len(status), -1).any(axis=1)
        for k in np.flatnonzero(has_pending).tolist():
            row = block.region[0].start + k
            items[k] = with_retries(
                partial(
                    with_premade_forecasts,
                    job.location,
                    job.fingerprint,
                    bases,
                    problem,
                    row,
                    items[k],
                )
            )
    filler = BlockFiller(
        problem,
        models,
        block.origins,
        _data_layout(job.location, job.fingerprint).coords["period"],
        {
            name: array.reshape(len(array), len(settings), *array.shape[dims - 1 :])
            for name, array in values.items()
        },
        block.weights_every,
        {name for name in block.variables if "observation" in cells.dims(name)},
    )
    filler.fill(items)

    def write() -> None:
        filled = {name: array.reshape(values[name].shape) for name, array in filler.values.items()}
        cells.write_block(block.region, block.observations, filled)

    with_retries(write)
    return [
        {
            "method": block.method,
            "series": items[row].name,
            "origin": label_text(block.origins[origin]),
            "parameters": settings[k],
            "error": error,
        }
        for row, k, origin, error in filler.failures
    ]


def fail_block(location: Location, block: Block, error: BaseException) -> BlockResult:
    """Record that a block could not run at all, as when it kills each worker that takes it."""
    cells = Cells(location, method_path(block.method), True)
    status = cells.read("status", block.region)
    status[status == Status.PENDING] = Status.FAILED
    cells.write_block(block.region, 0, {"status": status})
    failure = {
        "method": block.method,
        "series": f"rows {block.region[0].start} to {block.region[0].stop - 1}",
        "origin": f"{label_text(block.origins[0])} to {label_text(block.origins[-1])}",
        "parameters": {**block.fixed, **block.grid},
        "error": redact(f"{type(error).__name__}: {error}"),
    }
    return BlockResult(0, block.cells, [failure])
