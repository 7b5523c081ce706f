"""A band of series' forecasts from the fits, kept in the cube's cache.

Each is known by a digest of its fit and of its series' history, so a night makes only the new ones.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from storage.cubes import cache
from storage.cubes.layout import Array, positions
from tasks.learn.digests import Digests, history_digests, stirred, text_digest
from tasks.learn.fit_plan import VERSION, FitPlan, key_codes
from tasks.learn.premade import BAND, file_name
from tasks.prepare.dataset import NamedSeries
from tasks.reduce.results import Results
from wpfmodels import pulse
from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.panel.learners import Fit, step_bands
from wpfmodels.panel.shapes import BINS, KINDS, bins_of

ROWS_AT_ONCE = 50_000


@dataclass
class Outcome:
    """What a band's task reports.

    Attributes:
        lacking: The fits that it needs and was not given. Then it has done nothing.
        errors: Each is a place in (period, band of targets, kind, bin), and `counts` how often.
    """

    lacking: set[int] = field(default_factory=set)
    errors: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    counts: Ints = field(default_factory=lambda: np.zeros(0, np.int64))


class _Wanted(NamedTuple):
    """One series' origins, with the fit and the digest of each, and its place in the old file."""

    row: int
    known: Ints
    teaches: Bools
    fits: Ints
    digests: Digests
    old: Ints


def target_bands(fit_plan: FitPlan) -> Ints:
    """Return the band of each target, counted from 0."""
    reaches = np.array([target.reach for target in fit_plan.targets])
    return np.unique(step_bands(reaches), return_inverse=True)[1]


def _wanted(results: Results, fit_plan: FitPlan, row: int, old: Digests) -> _Wanted:
    item = results.item(row)
    known, teaches = fit_plan.origins(item.labels, results.cohort(row).known)
    fits = fit_plan.fit_at(item.labels[known - 1])
    unfitted = text_digest(repr((VERSION, fit_plan.targets)))
    digests = history_digests(item, known, int(fit_plan.steps[-1]))
    digests = stirred(digests + np.array([*fit_plan.fit_keys, unfitted], np.uint64)[fits])
    return _Wanted(row, known, teaches, fits, digests, positions(digests, old))


def _forecast(
    fit_plan: FitPlan, item: NamedSeries, known: Ints, which: Ints, fits: dict[int, Fit]
) -> Floats:
    """Return the centre, the spread and the kind, each as (origin, target, column)."""
    count, columns = len(fit_plan.steps), []
    origins, steps, which = (
        known.repeat(count),
        np.tile(fit_plan.steps, len(known)),
        which.repeat(count),
    )
    for history in fit_plan.histories(item):
        rows, found = history.rows(origins, steps), np.empty((2, len(steps)))
        for fit in np.unique(which).tolist():
            own = which == fit
            codes = key_codes(item, history.column, int(own.sum()))
            found[:, own] = fits[fit].predict(rows.features[own], steps[own], codes)
        centre, spread = (rows.centre + rows.scale * found[0], rows.scale * found[1])
        by_step = np.reshape([centre, spread, rows.kind], (3, len(known), count))
        if fit_plan.targets[0].periods > 1:  # as if the steps' errors were independent
            by_step = np.array(
                [by_step[0].sum(1), np.hypot.reduce(by_step[1], 1), by_step[2, :, 0]]
            )
        columns.append(by_step.reshape(3, len(known), -1))
    return np.stack(columns, axis=-1)


def _errors(results: Results, fit_plan: FitPlan, wanted: _Wanted, values: Floats) -> Ints:
    """Return the place in (period, band of targets, kind, bin) of each error that counts."""
    item, bands = results.item(wanted.row), target_bands(fit_plan)
    ends = wanted.known[:, None] + np.array([target.reach for target in fit_plan.targets]) - 1
    counted = wanted.teaches[:, None] & (ends < len(item.labels))
    ends = ends.clip(max=len(item.labels) - 1)
    centre, spread, kind = values
    errors = fit_plan.targets[0].outcomes(item.series.outcomes)[ends] - centre
    counted = counted[..., None] & (spread > 0) & ~np.isnan(errors)
    groups = np.searchsorted(results.periods, item.labels)[ends] * (bands.max() + 1) + bands
    groups = groups[..., None] * KINDS + kind.astype(np.int64)
    return np.asarray(groups[counted] * BINS + bins_of(errors[counted] / spread[counted]))


def forecast_band(results: Results, task: tuple[FitPlan, int, dict[int, Fit]]) -> Outcome:
    """Bring a band's file up to date, and count its errors."""
    fit_plan, band, fits = task
    name, fits = file_name(fit_plan.base, f"band-{band}"), {-1: Fit(), **fits}
    old: dict[str, Array] = cache.load(results.location, name, "") or {}
    digests = old.get("digests", np.zeros(0, np.uint64))
    rows = results.live_rows[results.live_rows // BAND == band]
    every = [_wanted(results, fit_plan, row, digests) for row in rows.tolist()]
    if lacking := {fit for own in every for fit in own.fits[own.old < 0].tolist()} - fits.keys():
        return Outcome(lacking)
    tables, errors = [], []
    for wanted in every:
        item, kept = results.item(wanted.row), wanted.old >= 0
        table = np.empty((3, len(kept), len(fit_plan.targets), item.series.values.shape[1]))
        if kept.any():
            table[:, kept] = old["values"][:, wanted.old[kept]]
        new = np.flatnonzero(~kept)
        for part in np.array_split(new, len(new) * len(fit_plan.steps) // ROWS_AT_ONCE + 1):
            pulse.beat()
            if len(part):
                table[:, part] = _forecast(
                    fit_plan, item, wanted.known[part], wanted.fits[part], fits
                )
        tables.append(table)
        errors.append(_errors(results, fit_plan, wanted, table))
    arrays = {
        "rows": rows.repeat([len(own.known) for own in every]),
        "values": np.concatenate(tables, axis=1),
        **{
            key: np.concatenate([getattr(own, key) for own in every])
            for key in ("known", "teaches", "digests")
        },
    }
    cache.save(results.location, name, "", arrays)
    return Outcome(set(), *np.unique(np.concatenate(errors), return_counts=True))
