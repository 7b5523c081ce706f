"""Forecasts a band of series from the fits, and keeps that in the cube's cache.

A forecast is identified by a digest of its fit and of its series' history, so a nightly run makes
only the new forecasts.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from storage.cubes import cache
from storage.cubes.layout import Array, positions
from tasks.cube.stored_results import StoredResults
from tasks.learn.fit_plan import VERSION, FitPlan, key_codes
from tasks.learn.premade import BAND, LISTING, forecasts_name, load_band, values_key
from tasks.prepare.digests import history_digests, text_digest
from tasks.prepare.named_series import NamedSeries
from wpfmodels import pulse
from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.digests import Digests, mix_bits
from wpfmodels.holidays.effects import without_holidays
from wpfmodels.panel.learners import Fit, step_tiers
from wpfmodels.panel.shapes import BINS, KINDS, bins_of

ROWS_AT_ONCE = 50_000


@dataclass
class BandResult:
    """What the task for one band of series reports.

    Attributes:
        missing_fits: The fits that the task needs and was not given. If there are any, it has done
            nothing.
        error_bins: The bins that hold errors, as flat indices into (period, tier of targets, kind,
            bin).
        counts: The number of errors in each of those bins.
    """

    missing_fits: set[int] = field(default_factory=set)
    error_bins: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    counts: Ints = field(default_factory=lambda: np.zeros(0, np.int64))


class _NeededForecasts(NamedTuple):
    """Lists the forecasts that one series needs. Each array is (origin,).

    Attributes:
        known: The periods known at each origin.
        teaches: Whether the origin's errors count.
        fits: The index of the fit that serves the origin, or -1 before the first fit.
        digests: The digest of that fit and of the series' history.
        cached_at: The forecast's place in the band's old file, or -1 if it is not there.
    """

    row: int
    known: Ints
    teaches: Bools
    fits: Ints
    digests: Digests
    cached_at: Ints


def target_tiers(fit_plan: FitPlan) -> Ints:
    """Return the tier of horizons that each target lies in, counted from 0, as (target,)."""
    reaches = np.array([target.reach for target in fit_plan.targets])
    return np.unique(step_tiers(reaches), return_inverse=True)[1]


def _needed_forecasts(
    results: StoredResults, fit_plan: FitPlan, rows: Ints, cached_digests: Digests
) -> list[_NeededForecasts]:
    """Return the forecasts that each series needs, and where they stand among the cached ones."""
    unfitted = text_digest(repr((VERSION, fit_plan.targets)))
    fit_keys = np.array([*fit_plan.fit_keys, unfitted], np.uint64)
    parts = []
    for row in rows.tolist():
        item = results.item(row)
        known, teaches = fit_plan.origins(item.labels, results.cohort(row).known)
        fits = fit_plan.latest_fit(item.labels[known - 1])
        digests = history_digests(item, known, int(fit_plan.steps[-1]))
        parts.append((row, known, teaches, fits, mix_bits(digests + fit_keys[fits])))
    places = positions(np.concatenate([part[-1] for part in parts]), cached_digests)
    by_series = np.split(places, np.cumsum([len(part[-1]) for part in parts]))
    return [_NeededForecasts(*part, at) for part, at in zip(parts, by_series, strict=False)]


def forecast_series(
    fit_plan: FitPlan, item: NamedSeries, known: Ints, fit_index: Ints, fits: dict[int, Fit]
) -> Floats:
    """Return the centre, the spread and the kind of forecasts, as (3, origin, target, column).

    `fit_index` says which of the `fits` serves each origin in `known`.
    """
    count = len(fit_plan.steps)
    columns = []
    origins = known.repeat(count)
    steps = np.tile(fit_plan.steps, len(known))
    fit_index = fit_index.repeat(count)
    for history in fit_plan.histories(item):
        rows = history.rows(origins, steps)
        predicted = np.empty((2, len(steps)))
        for fit in np.unique(fit_index).tolist():
            uses_fit = fit_index == fit
            codes = key_codes(item, history.column, int(uses_fit.sum()))
            predicted[:, uses_fit] = fits[fit].predict(
                rows.features[uses_fit], steps[uses_fit], codes
            )
        centre, spread = (rows.centre + rows.scale * predicted[0], rows.scale * predicted[1])
        by_step = np.reshape([centre, spread, rows.kind], (3, len(known), count))
        if fit_plan.targets[0].periods > 1:  # sum the steps, as if their errors were independent
            by_step = np.array(
                [by_step[0].sum(1), np.hypot.reduce(by_step[1], 1), by_step[2, :, 0]]
            )
        columns.append(by_step.reshape(3, len(known), -1))
    return np.stack(columns, axis=-1)


def _error_bins(
    results: StoredResults, fit_plan: FitPlan, needed: _NeededForecasts, values: Floats
) -> Ints:
    """Return the flat index into (period, tier of targets, kind, bin) of each error that counts."""
    item = results.item(needed.row)
    tiers = target_tiers(fit_plan)
    ends = needed.known[:, None] + np.array([target.reach for target in fit_plan.targets]) - 1
    counted = needed.teaches[:, None] & (ends < len(item.labels))
    ends = ends.clip(max=len(item.labels) - 1)
    centre, spread, kind = values
    series = without_holidays(item.series, int(fit_plan.steps[-1]))[0]
    errors = fit_plan.targets[0].outcomes(series.outcomes)[ends] - centre
    counted = counted[..., None] & (spread > 0) & ~np.isnan(errors)
    groups = np.searchsorted(results.periods, item.labels)[ends] * (tiers.max() + 1) + tiers
    groups = groups[..., None] * KINDS + kind.astype(np.int64)
    return np.asarray(groups[counted] * BINS + bins_of(errors[counted] / spread[counted]))


def forecast_band(results: StoredResults, task: tuple[FitPlan, int, dict[int, Fit]]) -> BandResult:
    """Bring a band's file of forecasts up to date, and count the band's errors.

    `task` holds the plan, the band's number, and the fits that exist so far.
    """
    fit_plan, band, fits = task
    fits = {-1: Fit(), **fits}  # an empty fit serves the origins before the first date of fitting
    cached: dict[str, Array] = load_band(results.location, fit_plan.base, band) or {}
    digests = cached.get("digests", np.zeros(0, np.uint64))
    rows = results.live_rows[results.live_rows // BAND == band]
    needed_by_series = _needed_forecasts(results, fit_plan, rows, digests)
    if (
        missing_fits := {
            fit for needed in needed_by_series for fit in needed.fits[needed.cached_at < 0].tolist()
        }
        - fits.keys()
    ):
        return BandResult(missing_fits)
    tables, errors = [], []
    for needed in needed_by_series:
        item = results.item(needed.row)
        is_cached = needed.cached_at >= 0
        table = np.empty((3, len(is_cached), len(fit_plan.targets), item.series.values.shape[1]))
        if is_cached.any():
            table[:, is_cached] = cached["values"][:, needed.cached_at[is_cached]]
        new = np.flatnonzero(~is_cached)
        for part in np.array_split(new, len(new) * len(fit_plan.steps) // ROWS_AT_ONCE + 1):
            pulse.beat()
            if len(part):
                table[:, part] = forecast_series(
                    fit_plan, item, needed.known[part], needed.fits[part], fits
                )
        tables.append(table)
        errors.append(_error_bins(results, fit_plan, needed, table))
    arrays = {
        "rows": rows.repeat([len(needed.known) for needed in needed_by_series]),
        **{
            key: np.concatenate([getattr(needed, key) for needed in needed_by_series])
            for key in ("known", "teaches", "fits", "digests")
        },
    }
    values = np.concatenate(tables, axis=1)
    for fit in np.unique(arrays["fits"]).tolist():
        of_fit = arrays["fits"] == fit
        key = values_key(arrays["digests"][of_fit])
        if not cached or key != values_key(digests[cached["fits"] == fit]):
            name = forecasts_name(fit_plan.base, band, fit)
            cache.save(results.location, name, key, {"values": values[:, of_fit]})
    cache.save(results.location, forecasts_name(fit_plan.base, band), LISTING, arrays)
    return BandResult(set(), *np.unique(np.concatenate(errors), return_counts=True))
