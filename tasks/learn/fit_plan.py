"""What a panel base learns, and when: its dates of fitting, and the origins of its errors."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from storage.cubes.layout import Array
from storage.errors import InputError
from tasks.learn.digests import history_digests, text_digest
from tasks.prepare.dataset import NamedSeries
from tasks.prepare.stage import Prepared
from wpfmodels.arrays import Bools, Ints
from wpfmodels.bases.panel import Panel
from wpfmodels.calendars import Calendar
from wpfmodels.panel.features import History
from wpfmodels.problems.weighed import WeighedProblem
from wpfmodels.seasons import lengths
from wpfmodels.targets import Target

VERSION = 1  # raise it when features, sampling or a learner change
MOST_FITS = 500


@dataclass(frozen=True)
class FitPlan:
    """All that the stage's tasks need, beside the cube's data.

    Attributes:
        fits: The last period that each fit sees.
        fit_keys: For each, a digest of everything that it sees.
        draws: For each, the examples that a series gives per root of its periods.
        lessons: The origins whose errors count.
    """

    base: Panel
    targets: tuple[Target, ...]
    calendar: Calendar
    fits: Array
    fit_keys: tuple[int, ...]
    draws: tuple[float, ...]
    lessons: Array

    @classmethod
    def of(cls, prepared: Prepared, base: Panel) -> "FitPlan":
        items, periods = prepared.dataset.panel, prepared.dataset.periods
        problem = prepared.sweep.problem
        assert isinstance(problem, WeighedProblem)
        targets = tuple(problem.decision_targets())
        calendar = Counter(m.series.periods.calendar for m in items).most_common(1)[0][0]
        first = calendar.after(periods[:1], np.array([base.refit_every]))
        if base.first_fit is not None:
            first = np.array([base.first_fit], periods.dtype)
        span = int(calendar.ticks(np.append(first, periods[-1]))[1])

        def every(step: int) -> Array:
            ahead = np.arange(0, max(span + 2, 0), step)
            dates = calendar.after(first.repeat(len(ahead)), ahead)
            return np.asarray(dates[dates <= periods[-1]])

        fits = every(base.refit_every)
        if len(fits) > MOST_FITS:
            raise InputError(
                f"The panel base would be fitted {len(fits):,} times, and the limit is "
                f"{MOST_FITS}; raise refit_every, or set a later first_fit."
            )
        keys, roots = np.zeros(len(fits), np.uint64), np.zeros(len(fits))
        for item in sorted(items, key=lambda item: item.name):
            known = np.searchsorted(item.labels, fits, "right")
            keys += history_digests(item, known, 0)
            roots += np.sqrt(known) * item.series.values.shape[1]
        about = repr((VERSION, base.key, targets, prepared.dataset.covariates))
        named = tuple(text_digest(f"{about} {key}") for key in keys.tolist())
        draws = tuple((base.sample_rows / roots.clip(1)).tolist())
        return cls(base, targets, calendar, fits, named, draws, every(base.error_step))

    @cached_property
    def steps(self) -> Ints:
        """The steps ahead that the targets are made of."""
        return np.unique([step for target in self.targets for step in target.steps])

    def histories(self, item: NamedSeries) -> list[History]:
        """Return each of a series' columns as the learner reads it."""
        seasons, reach = lengths(self.base.season, self.calendar), int(self.steps[-1])
        columns = range(item.series.values.shape[1])
        return [History(item.series, c, seasons, reach) for c in columns]

    def origins(self, labels: Array, asked: Ints) -> tuple[Ints, Bools]:
        """Return the periods known wherever a series needs a forecast, and which errors count."""
        lessons = np.flatnonzero(np.isin(labels, self.lessons)) + 1
        known = np.union1d(lessons, asked)
        return known, np.isin(known, lessons)

    def fit_at(self, labels: Array) -> Ints:
        """Return the place of the latest fit by each label; -1 before the first."""
        return np.searchsorted(self.fits, labels, "right") - 1


def key_codes(item: NamedSeries, column: int, rows: int) -> Ints:
    """Return (row, key): numbers that stand for the series' keys, and for this column of it."""
    codes = [text_digest(text) for text in item.key] + [column]
    return np.tile(np.array(codes, np.int64), (rows, 1))
