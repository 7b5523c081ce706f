"""Which forecasts a forecaster must make, and which series it is shown together."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from storage.cubes.layout import Array
from tasks.cube.stored_results import StoredResults
from tasks.learn.premade import BAND
from tasks.prepare.digests import history_digests, text_digest
from tasks.prepare.stage import Prepared
from tasks.sweep import catalog
from wpfmodels.arrays import Bools, Ints
from wpfmodels.bases.stored import ForecasterBase
from wpfmodels.calendars import Calendar
from wpfmodels.digests import Digests, mix_bits
from wpfmodels.forecasters.base import Forecaster


class Wanted(NamedTuple):
    """Forecasts that are wanted. Each array is (forecast,), in the order of series and origin.

    Attributes:
        rows: The series' rows in the cube's data.
        known: The periods known at the origin.
        dates: The origin's label, as a number.
        teaches: Whether the forecast's errors count.
        digests: A digest of everything that the forecast is made from.
    """

    rows: Ints
    known: Ints
    dates: Ints
    teaches: Bools
    digests: Digests


@dataclass(frozen=True)
class ForecasterPlan:
    """All that the tasks of one forecaster need. It holds no user's class, so it travels anywhere.

    Attributes:
        name: The forecaster's name in the sweep file, whose `folder` may hold its module.
        settings: Its keys.
        version: What its method `version` gave the run.
        steps: How many periods ahead it forecasts.
        takes_errors: Whether any method uses its past errors.
        forecast_seconds: A rough time for one forecast; `seconds` is that for all in a fresh cube.
    """

    name: str
    settings: dict[str, Any]
    folder: str
    version: str
    steps: int
    calendar: Calendar
    takes_errors: bool
    forecast_seconds: float
    seconds: float

    @classmethod
    def of(cls, prepared: Prepared, name: str, base: ForecasterBase) -> "ForecasterPlan":
        """Return the plan of the forecaster that has this name in the sweep file."""
        forecaster, dataset, sweep = base.forecaster, prepared.dataset, prepared.sweep
        width = dataset.width * (1 + len(dataset.covariates))
        each = forecaster.seconds(int(np.quantile(dataset.outline.lengths, 0.9)), width, False)
        dates = (
            dataset.periods[:: forecaster.origin_step] if base.takes_errors else prepared.origins
        )
        if forecaster.first_origin is not None:
            dates = dates[dates >= np.array(forecaster.first_origin, dates.dtype)]
        return cls(
            name,
            forecaster.model_dump(),
            sweep.folder,
            forecaster.version(),
            sweep.problem.decision_targets()[-1].reach,  # type: ignore[attr-defined]
            dataset.usual_calendar,
            base.takes_errors,
            each,
            each * len(dates) * len(dataset.panel),
        )

    @property
    def forecaster(self) -> Forecaster:
        """Return the forecaster, whose class is loaded in this process."""
        return catalog.forecaster_class(self.name, "the forecaster", self.folder)(**self.settings)

    @property
    def base(self) -> ForecasterBase:
        """Return the forecaster as a base."""
        return ForecasterBase(forecaster=self.forecaster)

    def error_origins(self, labels: Array) -> Ints:
        """Return the origins at which a series' errors are taken, as numbers of periods known."""
        if not self.takes_errors:
            return np.zeros(0, np.int64)
        ticks = np.arange(len(labels))
        if (first := self.settings["first_origin"]) is not None:
            ticks = self.calendar.ticks(np.append(np.array([first], labels.dtype), labels))[1:]
        return np.flatnonzero(ticks % self.settings["origin_step"] == 0) + 1


def wanted_in_band(results: StoredResults, task: tuple[ForecasterPlan, int, int]) -> Wanted:
    """Return a band's forecasts. `task` holds the plan, a digest of the forecaster and the band."""
    plan, identity, band = task
    forecaster, parts = plan.forecaster, []
    for row in results.live_rows[results.live_rows // BAND == band].tolist():
        item = results.item(row)
        teaching = plan.error_origins(item.labels)
        known = np.union1d(teaching, results.cohort(row).known)
        known = known[known >= forecaster.first_known(item.series)]
        digests = mix_bits(history_digests(item, known, plan.steps) + np.uint64(identity))
        dates = item.labels[known - 1].view(np.int64)
        parts.append((np.full(len(known), row), known, dates, np.isin(known, teaching), digests))
    return Wanted(*map(np.concatenate, zip(*parts, strict=True)))


def in_batches(wanted: Wanted, names: list[str], most: int) -> tuple[Ints, Ints, Digests]:
    """Group the forecasts into batches of at most `most` series, which have one origin.

    Return the forecasts' places batch by batch, where each batch starts among them, and each
    forecast's digest, which now covers its whole batch. Batches go by the names of the series that
    have begun by their origin, so they are the same in a grown cube and in a fresh one.
    """
    if most == 1 or not len(wanted.rows):
        return np.arange(len(wanted.rows)), np.arange(len(wanted.rows)), wanted.digests
    order = np.lexsort((np.argsort(np.argsort(names))[wanted.rows], wanted.dates))
    _, firsts, counts = np.unique(wanted.dates[order], return_index=True, return_counts=True)
    starts = np.concatenate(
        [
            first + np.arange(batches) * count // batches
            for first, count, batches in zip(firsts, counts, -(-counts // most), strict=True)
        ]
    )
    totals = mix_bits(np.add.reduceat(wanted.digests[order], starts))
    digests = wanted.digests.copy()
    digests[order] += totals.repeat(np.diff(starts, append=len(order)))
    return order, starts, digests


def identity_of(plan: ForecasterPlan, code: object) -> int:
    """Return a digest of the forecaster, with the version of any user's `code`."""
    return text_digest(repr((plan.name, plan.settings, plan.version, plan.steps, code)))
