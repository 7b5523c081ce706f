"""What a run hands back."""

import html
from dataclasses import dataclass, field
from typing import Any

from tasks.output import Printout, render


@dataclass
class RunResult:
    """What a run did.

    A notebook shows it as the table that `wpfsweep run` prints.

    Attributes:
        cube: Where the cube is.
        cells: How many cells the sweep has.
        computed: How many of them this run computed.
        reused: How many were already in the cube.
        failed: How many raised an error; the next run tries them again.
        summary: The records of `wpfsweep summary --format json`, with `--averaged` if
            `output.by_horizon` is false; empty after a dry run.
        notes: The caveats printed under the summary.
    """

    cube: str
    cells: int = 0
    computed: int = 0
    reused: int = 0
    failed: int = 0
    summary: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.printouts: list[Printout] = []

    def _repr_html_(self) -> str:
        counts = (
            f"{self.computed:,} cells computed, {self.reused:,} reused, {self.failed:,} failed."
        )
        return f"<p>{html.escape(self.cube)}. {counts}</p>{render(self.printouts, 'html')}"
