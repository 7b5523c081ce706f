"""The time, memory and disk space of a sweep, estimated before it runs."""

import math
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from storage.cubes.layout import Layout
from storage.cubes.location import Location
from storage.errors import InputError
from tasks.learn.forecaster_plan import ForecasterPlan
from tasks.learn.stage import LearningPlan
from tasks.output import Printout
from tasks.prepare.stage import Prepared

REDUCING_SECONDS = 1e-7  # for each cell
NUMBER_SECONDS = 5e-8  # for each number that is written, then read by tuning and by a blend
RECORD_SECONDS = 1e-4  # for each row of the summary
REPORT_SECONDS = 3.0
SERIES_SECONDS = 4e-3  # for the panel base's filters and features
EXAMPLE_SECONDS = 1e-5
BOOSTING_SECONDS = 4e-7  # for each example and round
RUN_BYTES = 6e8  # the libraries, and a block or a portion
DATA_COPIES = 4  # the data as read, as prepared, and as the cube holds it
RECORD_BYTES = 1500
# The share of their size that numbers keep once they are compressed.
COMPRESSED = 0.7  # numbers that a base or a solver has made
COMPRESSED_PLAIN = 0.15  # numbers that repeat the data's values, and weights
CERTAIN_SHARE = 0.4  # a run is refused only if this share of its estimate would not fit


@dataclass(frozen=True)
class MethodEstimate:
    """The size and the rough cost of one method in a fresh cube.

    Attributes:
        bytes: The size of its arrays before compression.
        seconds: Its time on one core.
        disk: Its bytes on disk, after compression.
    """

    method: str
    cells: int
    blocks: int
    bytes: int
    files: int
    seconds: float
    disk: int

    @classmethod
    def of(
        cls, layout: Layout, block_origins: int, cells: int, cell_seconds: float, plain: bool
    ) -> "MethodEstimate":
        """Return the extent of a method that has this layout, and this many wanted cells.

        `plain` says that the decisions are values of the data, which compress well.
        """

        def chunks(dims: tuple[str, ...]) -> int:
            return math.prod(-(-len(layout.coords[dim]) // layout.chunk(dim)) for dim in dims)

        used_share = cells / math.prod(layout.shape("status"))
        numbers = disk = 0.0
        for name, variable in layout.variables.items():
            count = used_share * math.prod(layout.shape(name))
            is_weights = "observation" in variable.dims
            share = COMPRESSED_PLAIN if plain or is_weights else COMPRESSED
            disk += count * np.dtype(variable.dtype).itemsize * share
            numbers += count / 4 if is_weights else count  # no reduction reads weights
        files = sum(chunks(variable.dims) for variable in layout.variables.values())
        seconds = cells * (cell_seconds + REDUCING_SECONDS) + numbers * NUMBER_SECONDS
        per_block = layout.chunk("origin") * max(block_origins // layout.chunk("origin"), 1)
        blocks = chunks(layout.cell_dims[:-1]) * -(-len(layout.coords["origin"]) // per_block)
        return cls(layout.attrs["name"], cells, blocks, layout.nbytes(), files, seconds, int(disk))


def learning_seconds(prepared: Prepared, plan: LearningPlan) -> float:
    """Return a rough time for a base's fits and forecasts in a fresh cube."""
    if isinstance(plan, ForecasterPlan):
        return plan.seconds
    dataset, base = prepared.dataset, plan.base
    steps = prepared.sweep.scoring.targets[-1].reach
    values = dataset.width * int(dataset.outline.lengths.sum())
    origins = dataset.width * sum(len(schedule.origins) for schedule in prepared.schedules)
    span = len(dataset.periods) - np.searchsorted(dataset.periods, prepared.origins[0])
    rows = min(base.sample_rows, min(steps, 5) * values * 0.7)
    fit = rows * (EXAMPLE_SECONDS + BOOSTING_SECONDS * np.clip(rows / 300, 30, 300))
    reading = SERIES_SECONDS * min(len(dataset.panel), rows / 24)
    forecasts = SERIES_SECONDS * len(dataset.panel) + EXAMPLE_SECONDS * origins * steps
    return float((span // base.refit_every + 1) * (fit + reading) + forecasts)


@dataclass(frozen=True)
class Estimate:
    """A fresh run's seconds on one core, and its bytes of memory and disk."""

    seconds: float
    memory: float
    disk: float

    @classmethod
    def of(
        cls,
        extents: list[MethodEstimate],
        prepared: Prepared,
        learning: dict[str, dict[str, LearningPlan]],
    ) -> "Estimate":
        """Return the estimate for a whole run, given its methods' extents and learning plans."""
        sweep, dataset = prepared.sweep, prepared.dataset
        width = dataset.width + len(dataset.covariates)
        numbers = len(dataset.panel) * len(dataset.periods) * width
        horizons = len(sweep.scoring.targets) if sweep.output.by_horizon else 1
        records = len(dataset.panel) * len(sweep.methods) * horizons
        seconds = sum(extent.seconds for extent in extents) + RECORD_SECONDS * records
        plans = {key: plan for needed in learning.values() for key, plan in needed.items()}
        seconds += sum(learning_seconds(prepared, plan) for plan in plans.values())
        return cls(
            seconds + (REPORT_SECONDS if sweep.output.report else 0),
            RUN_BYTES
            + (0 if dataset.is_in_shares else 8 * DATA_COPIES * numbers)
            + RECORD_BYTES * records,
            sum(extent.disk for extent in extents) + 8 * COMPRESSED_PLAIN * numbers,
        )


def _size_text(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{math.ceil(count / 1e6):,} MB"


def check_room(estimate: Estimate, location: Location) -> None:
    """Refuse a run whose cube cannot fit on its disk. An object store is taken to have room."""
    if not location.is_local:
        return
    folder = next(
        path for path in (Path(location.url), *Path(location.url).parents) if path.exists()
    )
    free = shutil.disk_usage(folder).free
    needed = CERTAIN_SHARE * estimate.disk
    # The space that the cube already takes counts as free. Listing it is slow, so that comes last.
    if needed > free and needed > free + sum(location.sizes("").values()):
        raise InputError(
            f"The cube would take about {_size_text(estimate.disk)}, and the disk of {location} "
            f"has {_size_text(free)} free. Free some, or name another place; or raise "
            "backtest.step, thin the grids, or set output.weights = false and "
            'output.precision = "single".'
        )


def total_note(estimate: Estimate) -> str:
    """Return the sentences with which a dry run ends."""
    seconds = estimate.seconds
    if seconds > 7200:
        unit, size = "hours", 3600
    elif seconds > 120:
        unit, size = "minutes", 60
    else:
        unit, size = "s", 1
    return (
        f"A dry run: nothing was written. Expect roughly {math.ceil(seconds / size):,} {unit} on "
        f"one core, {estimate.memory / 1e9:.1f} GB of memory and {RUN_BYTES / 1e9:.1f} more for "
        f"each worker, and about {_size_text(estimate.disk)} of disk."
    )


def estimate_printout(extents: list[MethodEstimate], estimate: Estimate) -> Printout:
    """Return the table that a dry run prints."""
    rows = [
        [
            extent.method,
            extent.cells,
            extent.blocks,
            extent.bytes / 1e6,
            extent.files,
            math.ceil(extent.seconds),
        ]
        for extent in extents
    ]
    total = ["Total", *(sum(column) for column in list(zip(*rows, strict=True))[1:])]
    header = ["Method", "Cells", "Blocks", "MB before compression", "Files", "Core seconds"]
    return Printout(header, [*rows, total], notes=[total_note(estimate)])
