"""What a run hands back."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class RunResult:
    """What a run did.

    Attributes:
        cube: Where the cube is.
        cells: How many cells the sweep has.
        computed: How many of them this run computed.
        reused: How many it found done.
        failed: How many raised an error; the next run tries them again.
        summary: The records of `wpfsweep summary --format json`; empty after a dry run.
        notes: The caveats printed under the summary.
    """

    cube: str
    cells: int = 0
    computed: int = 0
    reused: int = 0
    failed: int = 0
    summary: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
