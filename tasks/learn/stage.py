"""The plans of the learn stage, and its work for a panel base: fits, forecasts and errors."""

from collections.abc import Callable

import numpy as np

from storage.cubes import cache
from storage.cubes.location import Location
from tasks.cube.mapper import Mapper
from tasks.cube.stored_results import StoredResults
from tasks.learn.fit_plan import FitPlan
from tasks.learn.fitting import make_fit
from tasks.learn.forecaster_plan import ForecasterPlan
from tasks.learn.forecasts import BandResult, forecast_band, target_tiers
from tasks.learn.premade import BAND, file_name
from tasks.prepare.stage import Prepared
from wpfmodels.bases.panel import Panel
from wpfmodels.bases.stored import ForecasterBase
from wpfmodels.panel.learners import Fit
from wpfmodels.panel.shapes import BINS, KINDS, quantiles_of
from wpfmodels.scenarios.recipe import stored_base

LearningPlan = FitPlan | ForecasterPlan
REMEMBERED_FITS = 2  # errors count for this many intervals between fits


def _stored_fits(location: Location, fit_plan: FitPlan) -> dict[int, Fit]:
    """Return the cached fits that are still valid, by their index in the plan."""
    loaded = (
        cache.load(location, file_name(fit_plan.base, f"fit-{k}"), str(key))
        for k, key in enumerate(fit_plan.fit_keys)
    )
    return {k: Fit.from_arrays(arrays) for k, arrays in enumerate(loaded) if arrays is not None}


def _store_error_quantiles(
    results: StoredResults, fit_plan: FitPlan, band_results: list[BandResult], fingerprint: str
) -> None:
    """Store, for each origin of the sweep, the quantiles of the recent errors seen by then."""
    cohorts = results.cohorts(results.live_rows)
    dates = np.unique(np.concatenate([cohort.labels[cohort.known - 1] for cohort in cohorts]))
    shape = int(target_tiers(fit_plan).max()) + 1, KINDS, BINS
    places, which = np.unique(
        np.concatenate([result.error_bins for result in band_results]), return_inverse=True
    )
    counts = np.bincount(
        which, np.concatenate([result.counts for result in band_results]), len(places)
    )
    periods, places = np.divmod(places, np.prod(shape))
    memory = REMEMBERED_FITS * fit_plan.base.refit_every + fit_plan.targets[-1].reach
    since = fit_plan.calendar.after(dates, np.full(len(dates), -memory))
    starts, stops = (
        np.searchsorted(periods, np.searchsorted(results.periods, labels, "right"))
        for labels in (since, dates)
    )
    # Slide a window over the errors, which are in order of period, and keep its counts in `total`.
    total = np.zeros(np.prod(shape))
    start = stop = 0
    shapes = []
    for new_start, new_stop in zip(starts.tolist(), stops.tolist(), strict=True):
        total += np.bincount(places[stop:new_stop], counts[stop:new_stop], len(total))
        total -= np.bincount(places[start:new_start], counts[start:new_start], len(total))
        start, stop = new_start, new_stop
        shapes.append(quantiles_of(total.reshape(shape), centred=fit_plan.targets[0].periods == 1))
    arrays = {
        "dates": dates.view(np.int64),
        "shapes": np.array(shapes),
        "bands": target_tiers(fit_plan),
    }
    cache.save(results.location, file_name(fit_plan.base, "shapes"), fingerprint, arrays)


def learn_base(
    results: StoredResults,
    fit_plan: FitPlan,
    fingerprint: str,
    mapper: Mapper,
    log: Callable[[str], None],
) -> None:
    """Leave in the cube's cache all that the blocks of one panel base need.

    Every band is first tried with the cached fits. The fits that turn out to be missing are then
    made, and the bands that needed them are tried again.
    """
    fits = _stored_fits(results.location, fit_plan)
    bands = np.unique(results.live_rows // BAND).tolist()

    def forecast(wanted_bands: list[int]) -> dict[int, BandResult]:
        tasks = [(fit_plan, band, fits) for band in wanted_bands]
        return dict(zip(wanted_bands, mapper(forecast_band, results, tasks), strict=True))

    band_results = forecast(bands)
    missing_fits = sorted(
        set().union(*(result.missing_fits for result in band_results.values())), reverse=True
    )
    if missing_fits:
        log(
            f"Fitting the panel base at {len(missing_fits)} of its {len(fit_plan.fit_dates)} dates."
        )
    for k, fit in zip(
        missing_fits, mapper(make_fit, results, [(fit_plan, k) for k in missing_fits]), strict=True
    ):
        fits[k] = fit
        if (arrays := fit.as_arrays()) is not None:
            cache.save(
                results.location,
                file_name(fit_plan.base, f"fit-{k}"),
                str(fit_plan.fit_keys[k]),
                arrays,
            )
    band_results |= forecast([band for band, result in band_results.items() if result.missing_fits])
    _store_error_quantiles(results, fit_plan, list(band_results.values()), fingerprint)


def learning_plans(prepared: Prepared) -> dict[str, dict[str, LearningPlan]]:
    """Return the plans that each method needs, by the keys of their bases.

    Methods with the same base share a plan, which takes errors if any of them uses errors.
    """
    plans: dict[str, LearningPlan] = {}
    keys: dict[str, list[str]] = {name: [] for name in prepared.models}
    for name, models in prepared.models.items():
        for model in models:
            if (base := stored_base(model)) is None or base.key is None:
                continue
            keys[name].append(base.key)
            if isinstance(base, Panel) and base.key not in plans:
                plans[base.key] = FitPlan.of(prepared, base)
            elif isinstance(base, ForecasterBase) and (base.key not in plans or base.takes_errors):
                named = prepared.sweep.method(name).model if base.as_given else model.recipe.base  # type: ignore[attr-defined]
                plans[base.key] = ForecasterPlan.of(prepared, named, base)
    return {name: {key: plans[key] for key in needed} for name, needed in keys.items()}
