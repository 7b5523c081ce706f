"""Shows a run's progress: as a bar on a terminal, and as lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tasks.output import tell

LOG_EVERY = 30.0  # seconds between lines, where standard error is not a terminal


@contextmanager
def progress(cells: int) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share of the work done."""
    if sys.stderr.isatty():
        from rich import progress as bar
        from rich.console import Console

        columns = [
            bar.TextColumn(f"{cells:,} cells"),
            bar.BarColumn(),
            bar.TaskProgressColumn(),
            bar.TimeRemainingColumn(),
            bar.TextColumn("left"),
        ]
        with bar.Progress(*columns, console=Console(stderr=True), transient=True) as display:
            task = display.add_task("", total=1.0)
            yield lambda share: display.update(task, completed=share)
        return
    started = logged = time.monotonic()

    def log(share: float) -> None:
        nonlocal logged
        if time.monotonic() - logged > LOG_EVERY and share < 1:
            logged = time.monotonic()
            left = (logged - started) * (1 - share) / share
            tell(
                f"{share:.0%} of {cells:,} cells; about {left // 60:.0f} min {left % 60:.0f} s left"
            )

    yield log
