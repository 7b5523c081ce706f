"""The learn stage. It fits only where a forecast is lacking, and then pools the errors."""

from collections.abc import Callable

import numpy as np

from storage.cubes import cache
from storage.cubes.location import Location
from tasks.learn.fit_plan import FitPlan
from tasks.learn.fitting import fit_at
from tasks.learn.forecasts import Outcome, forecast_band, target_bands
from tasks.learn.premade import BAND, file_name, panel_bases
from tasks.prepare.stage import Prepared
from tasks.reduce.results import Results
from tasks.reduce.summary import Mapper
from wpfmodels.panel.learners import Fit
from wpfmodels.panel.shapes import BINS, KINDS, quantiles_of

REMEMBERED_FITS = 2  # errors count for as long as so many fits last


def _stored_fits(location: Location, fit_plan: FitPlan) -> dict[int, Fit]:
    each = (
        cache.load(location, file_name(fit_plan.base, f"fit-{k}"), str(key))
        for k, key in enumerate(fit_plan.fit_keys)
    )
    return {k: Fit.from_arrays(arrays) for k, arrays in enumerate(each) if arrays is not None}


def _keep_shapes(results: Results, fit_plan: FitPlan, outcomes: list[Outcome], key: str) -> None:
    """Store, for each origin of the sweep, the quantiles of the errors that are known by then."""
    cohorts = results.cohorts(results.live_rows)
    dates = np.unique(np.concatenate([own.labels[own.known - 1] for own in cohorts]))
    shape = int(target_bands(fit_plan).max()) + 1, KINDS, BINS
    places, which = np.unique(np.concatenate([own.errors for own in outcomes]), return_inverse=True)
    counts = np.bincount(which, np.concatenate([own.counts for own in outcomes]), len(places))
    periods, places = np.divmod(places, np.prod(shape))
    memory = REMEMBERED_FITS * fit_plan.base.refit_every + fit_plan.targets[-1].reach
    since = fit_plan.calendar.after(dates, np.full(len(dates), -memory))
    starts, stops = (
        np.searchsorted(periods, np.searchsorted(results.periods, own, "right"))
        for own in (since, dates)
    )
    total, start, stop, shapes = np.zeros(np.prod(shape)), 0, 0, []
    for new_start, new_stop in zip(starts.tolist(), stops.tolist(), strict=True):
        total += np.bincount(places[stop:new_stop], counts[stop:new_stop], len(total))
        total -= np.bincount(places[start:new_start], counts[start:new_start], len(total))
        start, stop = new_start, new_stop
        shapes.append(quantiles_of(total.reshape(shape), centred=fit_plan.targets[0].periods == 1))
    arrays = {
        "dates": dates.view(np.int64),
        "shapes": np.array(shapes),
        "bands": target_bands(fit_plan),
    }
    cache.save(results.location, file_name(fit_plan.base, "shapes"), key, arrays)


def learn_course(
    results: Results,
    fit_plan: FitPlan,
    fingerprint: str,
    mapper: Mapper,
    log: Callable[[str], None],
) -> None:
    """Leave in the cube's cache all that the blocks of this base need."""
    fits, bands = (
        _stored_fits(results.location, fit_plan),
        np.unique(results.live_rows // BAND).tolist(),
    )

    def forecast(wanted: list[int]) -> dict[int, Outcome]:
        tasks = [(fit_plan, band, fits) for band in wanted]
        return dict(zip(wanted, mapper(forecast_band, results, tasks), strict=True))

    outcomes = forecast(bands)
    due = sorted(set().union(*(own.lacking for own in outcomes.values())), reverse=True)
    if due:
        log(f"Fitting the panel base at {len(due)} of its {len(fit_plan.fits)} dates.")
    for k, fit in zip(due, mapper(fit_at, results, [(fit_plan, k) for k in due]), strict=True):
        fits[k] = fit
        if (arrays := fit.as_arrays()) is not None:
            cache.save(
                results.location,
                file_name(fit_plan.base, f"fit-{k}"),
                str(fit_plan.fit_keys[k]),
                arrays,
            )
    outcomes |= forecast([band for band, own in outcomes.items() if own.lacking])
    _keep_shapes(results, fit_plan, list(outcomes.values()), fingerprint)


def courses(prepared: Prepared) -> dict[str, list[FitPlan]]:
    """Return what each method must have learnt. Methods with the same base share a course."""
    made: dict[str, FitPlan] = {}
    needed = {name: panel_bases(models) for name, models in prepared.models.items()}
    for base in (base for bases in needed.values() for base in bases):
        made[base.key] = made.get(base.key) or FitPlan.of(prepared, base)
    return {name: [made[base.key] for base in bases] for name, bases in needed.items()}
