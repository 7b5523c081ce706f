"""This module publishes and delivers a run's answer, and checks the earlier answers."""

from collections.abc import Callable

import pandas as pd

from storage.cubes.location import Location
from storage.errors import InputError, UnfinishedError
from tasks.answer.forecast import forecasts
from tasks.answer.promise import can_score
from tasks.prepare.stage import Prepared
from tasks.publish.delivery import check_delivery, deliver
from tasks.publish.live import AT_ONCE, live_costs
from tasks.publish.stage import publish, sources_of
from tasks.reduce.criteria import SharedCriteria
from tasks.reduce.results import Results
from tasks.reduce.summary import Mapper
from tasks.sweep.file import Sweep


class Publisher:
    """A `Publisher` puts a run's recommendation on record, and delivers it.

    Make it before the data is read, so that a file which changes meanwhile counts as newer than the
    publication.

    Attributes:
        rows: The recommendation, once it is published.
        warnings: What the run's notice must say.
    """

    def __init__(self, sweep: Sweep, data: object) -> None:
        self._output = sweep.output
        self._sources = sources_of(sweep, data)
        self._path = sweep.output.forecast and sweep.beside(sweep.output.forecast)
        self.rows: pd.DataFrame | None = None
        self.warnings: list[str] = []

    def check(self, prepared: Prepared, cube: Location) -> None:
        """Refuse a delivery that cannot be made, before the work."""
        if self._path is not None:
            columns = sum(item.series.values.shape[1] for item in prepared.dataset.panel)
            rows = columns * len(prepared.sweep.scoring.targets)
            check_delivery(self._path, cube, self._sources["patterns"], rows)

    def publish(
        self, results: Results, criteria: SharedCriteria, mapper: Mapper, log: Callable[[str], None]
    ) -> None:
        """Publish and deliver the recommendation of a run in which no cell failed."""
        try:
            answer = forecasts(results, only_recommended=True, criteria=criteria, mapper=mapper)
        except InputError:  # as when decisions are supplied, but none for the last origin
            reason = "Nothing is published, as no method has a decision at the last origin."
            if self._path is not None:
                raise UnfinishedError(f"{self._path} was not written. {reason}") from None
            log(reason)
            return
        number = publish(results, answer, self._sources, self._output.keep_publications)
        if self._path is not None:
            deliver(self._path, answer)
            log(f"Delivered publication {number} to {self._path}.")
            for note in answer.notes:
                log(note)
        self.rows = answer.frame
        self.warnings = live_costs(results, AT_ONCE).warnings() if can_score(results) else []
        for warning in self.warnings:
            log(warning)
