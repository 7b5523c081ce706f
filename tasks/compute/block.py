"""Computing one block and writing it. This is all that a worker runs."""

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
from tasks.learn.premade import panel_bases, with_premade_forecasts
from tasks.prepare import stored
from tasks.prepare.dataset import NamedSeries, label_text
from tasks.sweep import catalog
from wpfmodels import pulse

T = TypeVar("T")
PAUSES = (0.2, 1.0, 4.0)  # seconds between tries at reading or writing


@dataclass(frozen=True)
class Job:
    """What all the blocks of a run share. The data itself is read from the cube."""

    location: Location
    fingerprint: str
    kind: str
    settings: dict[str, Any]
    folder: str
    code: Code = field(default_factory=dict)


@dataclass(frozen=True)
class Block:
    """One chunk of a method's cells. Those whose status is pending are to be computed."""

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
    """How many cells were computed, and a record of each that failed."""

    computed: int = 0
    failed: int = 0
    failures: list[dict[str, Any]] = field(default_factory=list)


def patiently(action: Callable[[], T]) -> T:
    """Try again after an I/O error, which may pass."""
    for pause in PAUSES:
        try:
            return action()
        except OSError:
            time.sleep(pause)
    return action()


@lru_cache(maxsize=1)
def _data_layout(location: Location, fingerprint: str) -> Layout:
    layout = read_layout(location, stored.PATH)
    if layout is None or layout.attrs["fingerprint"] != fingerprint:
        raise DamagedError(f"the data in {location} is not the data of this run")
    return layout


@lru_cache(maxsize=2)
def _data_chunk(location: Location, fingerprint: str, number: int) -> list[NamedSeries]:
    layout = _data_layout(location, fingerprint)
    size = layout.chunk("series")
    return stored.read_items(
        _cells(location, stored.PATH), layout, slice(number * size, (number + 1) * size)
    )


def _items(job: Job, rows: slice) -> list[NamedSeries]:
    """A chunk of the data is read whole anyway, and the next block is likely to need it too."""
    size = _data_layout(job.location, job.fingerprint).chunk("series")
    return [
        _data_chunk(job.location, job.fingerprint, row // size)[row % size]
        for row in range(rows.start, rows.stop)
    ]


@lru_cache(maxsize=16)
def _cells(location: Location, path: str) -> Cells:
    """The arrays keep their shapes from the plan to the end of the run that holds `location`."""
    return Cells(location, path, writable=True)


def _read(cells: Cells, block: Block) -> dict[str, Array]:
    """The block as it stands, with fill values in every cell that is not computed."""
    values = {"status": cells.read("status", block.region)}
    done = is_computed(values["status"])
    for name in block.variables:
        values[name] = cells.read_block(name, block.region, block.observations, not done.any())
        if done.any():
            values[name][~done] = cells[name].fill_value
    return values


def run_block(job: Job, block: Block) -> BlockResult:
    """Safe to repeat: a block owns its chunks, and each is replaced whole."""
    pulse.beat()
    cells = _cells(job.location, method_path(block.method))
    items = patiently(lambda: _items(job, block.region[0]))
    values = patiently(lambda: _read(cells, block))
    status, dims = values["status"], len(block.region)
    status[status == Status.FAILED] = Status.PENDING  # an earlier try at this block left them
    cls = catalog.model_class(block.model, "model", job.folder, [*block.fixed, *block.grid])
    points = itertools.product(*block.grid.values())
    settings = [block.fixed | dict(zip(block.grid, own, strict=True)) for own in points]
    wanted = np.flatnonzero((status == Status.PENDING).any(axis=(0, -1)))
    models = {k: cls(**settings[k]) for k in wanted.tolist()}
    bases, busy = panel_bases(models.values()), (status == Status.PENDING).reshape(len(status), -1)
    for k in np.flatnonzero(busy.any(axis=1)).tolist() if bases else ():
        row = block.region[0].start + k
        items[k] = patiently(
            partial(with_premade_forecasts, job.location, job.fingerprint, bases, row, items[k])
        )
    filling = BlockFiller(
        catalog.problem_class(job.kind, job.folder)(**job.settings),
        models,
        block.origins,
        _data_layout(job.location, job.fingerprint).coords["period"],
        {
            n: own.reshape(len(own), len(settings), *own.shape[dims - 1 :])
            for n, own in values.items()
        },
        block.weights_every,
        {name for name in block.variables if "observation" in cells.dims(name)},
    )
    filling.fill(items)

    def write() -> None:
        filled = {name: own.reshape(values[name].shape) for name, own in filling.values.items()}
        cells.write_block(block.region, block.observations, filled)

    patiently(write)
    failures = [
        {
            "method": block.method,
            "series": items[row].name,
            "origin": label_text(block.origins[origin]),
            "parameters": settings[k],
            "error": error,
        }
        for row, k, origin, error in filling.failures
    ]
    return BlockResult(block.cells - len(failures), len(failures), failures)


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
