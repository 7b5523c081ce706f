"""What a sweep will take, before it runs."""

import math
from dataclasses import dataclass

from storage.cubes.layout import Layout
from tasks.output import Printout
from tasks.prepare.dataset import Dataset

REDUCING_SECONDS = 1.5e-7  # for each cell
RUN_BYTES = 6e8  # the libraries, and a block or a portion
DATA_COPIES = 4  # as read, as prepared, and the cube's, which is compared with it
RECORD_BYTES = 1500


@dataclass(frozen=True)
class Extent:
    """What a method amounts to in a fresh cube."""

    method: str
    cells: int
    blocks: int
    bytes: int
    files: int
    seconds: float

    @classmethod
    def of(cls, layout: Layout, cells: int, cell_seconds: float) -> "Extent":
        def chunks(dims: tuple[str, ...]) -> int:
            return math.prod(-(-len(layout.coords[dim]) // layout.chunk(dim)) for dim in dims)

        files = sum(chunks(variable.dims) for variable in layout.variables.values())
        seconds = cells * (cell_seconds + REDUCING_SECONDS)
        return cls(
            layout.attrs["name"], cells, chunks(layout.cell_dims), layout.nbytes(), files, seconds
        )


def estimate_printout(extents: list[Extent], dataset: Dataset, records: int) -> Printout:
    """For a dry run whose summary would have so many records."""
    rows = [
        [e.method, e.cells, e.blocks, e.bytes / 1e6, e.files, math.ceil(e.seconds)] for e in extents
    ]
    total = ["Total", *(sum(column) for column in list(zip(*rows, strict=True))[1:])]
    numbers = (
        len(dataset.members) * len(dataset.periods) * (dataset.width + len(dataset.covariates))
    )
    memory = RUN_BYTES + 8 * DATA_COPIES * numbers + RECORD_BYTES * records
    seconds = sum(extent.seconds for extent in extents)
    unit, size = (
        ("hours", 3600) if seconds > 7200 else ("minutes", 60) if seconds > 120 else ("s", 1)
    )
    disk = sum(extent.bytes for extent in extents) + 9 * numbers
    note = (
        f"A dry run: nothing was written. Expect roughly {math.ceil(seconds / size):,} {unit} on "
        f"one core, {memory / 1e9:.1f} GB of memory and {RUN_BYTES / 1e9:.1f} more for each "
        f"worker, and under {disk / 1e9:,.2f} GB of disk."
    )
    header = ["Method", "Cells", "Blocks", "MB before compression", "Files", "Core seconds"]
    return Printout(header, [*rows, total], notes=[note])
