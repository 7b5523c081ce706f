"""Publishes and delivers a run's answer, and checks the earlier answers."""

import os
from collections.abc import Callable

import pandas as pd

from storage.cubes.location import Location
from storage.errors import InputError, UnfinishedError
from tasks.answer.forecast import forecasts
from tasks.answer.promise import can_score
from tasks.cube.mapper import Mapper
from tasks.prepare.stage import Prepared
from tasks.publish.delivery import check_delivery, deliver, try_remote_delivery
from tasks.publish.live import AT_ONCE, LiveCosts, live_costs
from tasks.publish.ownership import Mark
from tasks.publish.records import read_sources
from tasks.publish.stage import inputs_of, publish, sources_of
from tasks.reduce.results import Results
from tasks.sweep.file import Sweep
from tasks.totals.tables import added_up


class Publisher:
    """Puts a run's recommendation on record, and delivers it.

    Make it before the data is read, so that a file which changes meanwhile counts as newer than the
    publication. With `always_deliver`, it also delivers to a file that belongs to another cube.

    Attributes:
        inputs: The full names of what the run reads.
        rows: The recommendation, once it is published.
        live: What the latest publications have cost, once this one is among them.
        warnings: What the run's notice must say.
    """

    def __init__(self, sweep: Sweep, data: object, always_deliver: bool = False) -> None:
        if always_deliver and sweep.output.forecast is None:
            raise InputError("--deliver needs a file to deliver to; set output.forecast.")
        self._always_deliver = always_deliver
        self._reads_files = data is None or isinstance(data, str | os.PathLike)
        self.inputs = inputs_of(sweep, data)
        self._output = sweep.output
        self._sources = sources_of(sweep, data)
        self._path = sweep.output.forecast and sweep.beside(sweep.output.forecast)
        self.rows: pd.DataFrame | None = None
        self.live: LiveCosts | None = None
        self.warnings: list[str] = []

    def check(self, prepared: Prepared, cube: Location) -> None:
        """Refuse a delivery that cannot be made, before the work."""
        if self._path is not None:
            columns = int(prepared.dataset.outline.widths.sum())
            rows = columns * len(prepared.sweep.scoring.targets)
            check_delivery(self._path, cube, self.inputs, rows)

    def try_destination(self) -> None:
        """Refuse a remote destination that takes no write."""
        if self._path is not None:
            try_remote_delivery(self._path)

    def _why_withheld(self, path: str, cube: Location) -> str | None:
        """Claim the file for this cube, or return a warning that it belongs to another."""
        if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device has no owner
            return None
        earlier, mark = read_sources(cube), Mark(path)
        is_established = bool(earlier) and "knows_marks" not in earlier
        owner = mark.claim(cube, self.inputs if self._reads_files else None, is_established)
        if owner is None or self._always_deliver:
            return None
        return (
            f"{path} was not written, as it belongs to the cube {owner}. To replace it this once, "
            f"run with --deliver. To hand it to this cube, delete {mark.path} and run again."
        )

    def publish(self, results: Results, mapper: Mapper, log: Callable[[str], None]) -> None:
        """Publish and deliver the recommendation of a run in which no cell failed."""
        try:
            answer = forecasts(results, only_recommended=True, mapper=mapper)
        except InputError:  # as when decisions are supplied, but none for the last origin
            reason = "Nothing is published, as no method has a decision at the last origin."
            if self._path is not None:
                raise UnfinishedError(f"{self._path} was not written. {reason}") from None
            log(reason)
            return
        answer = added_up(results, answer, mapper)
        withheld = self._path and self._why_withheld(self._path, results.location)
        number = publish(results, answer, self._sources, self._output.keep_publications)
        if self._path is not None and not withheld:
            deliver(self._path, answer, self._output.tested)
            log(f"Delivered publication {number} to {self._path}.")
            for note in answer.notes[len(answer.warnings) :]:  # the warnings are logged below
                log(note)
        self.rows = answer.frame
        self.live = live_costs(results, AT_ONCE, mapper) if can_score(results) else None
        too_costly = self.live.warnings() if self.live else []
        self.warnings = [*filter(None, [withheld]), *answer.warnings, *too_costly]
        for warning in self.warnings:
            log(warning)
