"""When a panel base is fitted, and at which origins its errors count."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from storage.cubes.layout import Array
from storage.errors import InputError
from tasks.prepare.digests import history_digests, text_digest
from tasks.prepare.named_series import NamedSeries
from tasks.prepare.shares import gather
from tasks.prepare.stage import Prepared
from wpfmodels.arrays import Bools, Ints
from wpfmodels.bases.panel import Panel
from wpfmodels.calendars import Calendar
from wpfmodels.digests import Digests
from wpfmodels.holidays.effects import without_holidays
from wpfmodels.panel.features import ColumnFeatures
from wpfmodels.problems.weighed import WeighedProblem
from wpfmodels.seasons import lengths
from wpfmodels.targets import Target

VERSION = 1  # raise it when features, sampling or a learner change
MOST_FITS = 500


def _seen_by_fits(fit_dates: Array, items: list[NamedSeries]) -> tuple[Digests, Ints]:
    """Return the sum of the series' digests as (fit,), and their periods known as (series, fit)."""
    known = np.array([np.searchsorted(item.labels, fit_dates, "right") for item in items])
    digests = [history_digests(item, seen) for item, seen in zip(items, known, strict=True)]
    return np.sum(digests, axis=0, dtype=np.uint64), known


@dataclass(frozen=True)
class FitPlan:
    """All that the learn stage's tasks need, beside the cube's data.

    Attributes:
        calendar: The most common calendar among the series.
        fit_dates: The label of the last period that each fit sees.
        fit_keys: For each fit, a digest of everything that it sees.
        draws: For each fit, the examples that a series gives per square root of its periods.
        error_dates: The labels of the origins whose errors count.
    """

    base: Panel
    targets: tuple[Target, ...]
    calendar: Calendar
    fit_dates: Array
    fit_keys: tuple[int, ...]
    draws: tuple[float, ...]
    error_dates: Array

    @classmethod
    def of(cls, prepared: Prepared, base: Panel) -> "FitPlan":
        """Return the plan for one panel base, and refuse a plan that has too many fits."""
        dataset, periods = prepared.dataset, prepared.dataset.periods
        problem = prepared.sweep.problem
        assert isinstance(problem, WeighedProblem)
        targets = tuple(problem.decision_targets())
        calendar = dataset.usual_calendar
        first = calendar.after(periods[:1], np.array([base.refit_every]))
        if base.first_fit is not None:
            first = np.array([base.first_fit], periods.dtype)
        span = int(calendar.ticks(np.append(first, periods[-1]))[1])

        def dates_at(ahead: Ints) -> Array:
            dates = calendar.after(first.repeat(len(ahead)), ahead)
            return np.asarray(dates[dates <= periods[-1]])

        fit_periods = np.arange(0, span + 2, base.refit_every)[: base.backtest_fits]
        if base.live_refit_every and len(fit_periods) == base.backtest_fits:
            live_periods = np.arange(fit_periods[-1], span + 2, base.live_refit_every)
            fit_periods = np.append(fit_periods, live_periods[1:])
        fit_dates = dates_at(fit_periods)
        if len(fit_dates) > MOST_FITS:
            raise InputError(
                f"The panel base would be fitted {len(fit_dates):,} times, and the limit is "
                f"{MOST_FITS}; raise refit_every or live_refit_every, or set a later first_fit."
            )
        parts = gather(dataset.panel, partial(_seen_by_fits, fit_dates))
        panel_digests = np.array([digests for digests, _ in parts]).sum(axis=0, dtype=np.uint64)
        roots = (
            np.sqrt(np.concatenate([known for _, known in parts])) * dataset.outline.widths[:, None]
        )
        root_periods = roots[np.argsort(dataset.names)].cumsum(axis=0)[-1]  # always in one order
        identity = repr((VERSION, base.key, targets, prepared.dataset.covariates))
        fit_keys = tuple(text_digest(f"{identity} {key}") for key in panel_digests.tolist())
        draws = tuple((base.sample_rows / root_periods.clip(1)).tolist())
        return cls(
            base,
            targets,
            calendar,
            fit_dates,
            fit_keys,
            draws,
            dates_at(np.arange(0, span + 2, base.error_step)),
        )

    @cached_property
    def steps(self) -> Ints:
        """Return the distinct steps ahead that the targets are made of, in ascending order."""
        return np.unique([step for target in self.targets for step in target.steps])

    def histories(self, item: NamedSeries) -> list[ColumnFeatures]:
        """Return each of a series' columns as the learner reads it."""
        seasons = lengths(self.base.season, self.calendar)
        reach = int(self.steps[-1])
        columns = range(item.series.values.shape[1])
        series = without_holidays(item.series, reach)[0]
        return [ColumnFeatures(series, c, seasons, reach) for c in columns]

    def origins(self, labels: Array, asked: Ints) -> tuple[Ints, Bools]:
        """Return the origins at which a series needs a forecast, and whether their errors count.

        Origins are numbers of periods known. The result joins the `asked` origins and the error
        dates.
        """
        error_origins = np.flatnonzero(np.isin(labels, self.error_dates)) + 1
        known = np.union1d(error_origins, asked)
        return known, np.isin(known, error_origins)

    def latest_fit(self, labels: Array) -> Ints:
        """Return the index of the latest fit at or before each label; -1 if there is none."""
        return np.searchsorted(self.fit_dates, labels, "right") - 1


def key_codes(item: NamedSeries, column: int, rows: int) -> Ints:
    """Return numbers that stand for the item's keys and for one of its columns, as (row, key)."""
    codes = [text_digest(text) for text in item.key] + [column]
    return np.tile(np.array(codes, np.int64), (rows, 1))
