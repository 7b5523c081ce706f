"""Lends local workers to the stages that go through a large panel's shares."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Any

from flows.clusters import execute, local
from flows.clusters.watch import Watch
from tasks.prepare import shares


class Readers(ExitStack):
    """A runner whose workers start on first use, and stop when its `with` ends.

    They are always on this machine, since the user's file and the scratch folder are. With
    `in_process`, work for one worker is done in this process, a share at a time.
    """

    def __init__(self, workers: int | None, in_process: bool, stall_seconds: float) -> None:
        super().__init__()
        self._workers, self._in_process, self._stall_seconds = workers, in_process, stall_seconds
        self._watch: Watch | None = None

    def __call__(self, function: Callable[[Any], Any], tasks: list[Any]) -> Iterable[Any]:
        """Call the function on each task, and yield the answers in order."""
        workers = self._workers or local.available_cores()
        if workers == 1 and self._in_process:
            return map(function, tasks)
        if self._watch is None:
            self.callback(shares.load.cache_clear)
            self._watch = Watch(
                self.enter_context(local.local_client(workers)), self._stall_seconds
            )
            self.callback(setattr, self, "_watch", None)
        return execute.in_order(self._watch, function, function, tasks)
