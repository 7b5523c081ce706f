"""Runs the SPA test of whether the best of all settings beat the baseline by luck."""

import math

import numpy as np

from tasks.reduce.costs import all_costs
from tasks.reduce.horizons import averaged_losses
from tasks.reduce.judge import Judge
from tasks.reduce.results import Results
from tasks.reduce.sample import Measure, Sample
from tasks.reduce.tune import Tuning
from tasks.sweep.method import Method
from wpfmodels.arrays import Floats

QUICK_LOSSES = 100_000  # settings times occasions, over all comparisons
QUICK_COMPARISONS = 5
MAX_LOSSES = 5_000_000  # settings times occasions, in one comparison


def setting_losses(
    results: Results, tuning: Tuning, method: Method, sample: Sample, measure: Measure
) -> Floats:
    """Return the losses had each setting been kept throughout, as (comparison, setting, occasion).

    A loss is NaN where a cost is missing.
    """
    rows = tuning.rows[sample.places]
    values = np.full((len(rows), math.prod(method.shape), len(tuning.origins)), np.nan)
    for costs in all_costs(results, method, rows):
        series = np.searchsorted(rows, costs.cohort.rows)
        origins = np.searchsorted(tuning.origins, costs.labels[costs.tested])
        tested = costs.values[..., sample.horizons][:, :, costs.tested]
        if tested.shape[-1] == 1:
            losses = tested[..., 0]
        else:
            counted = sample.counted[np.ix_(series, origins)][:, None]
            complete = np.asarray((np.isfinite(tested) | ~counted).all(axis=(2, 3)))
            losses = np.where(complete[..., None], averaged_losses(tested, counted), np.nan)
        places = np.ix_(series, np.arange(values.shape[1]), origins)
        values[places] = np.where(costs.used[..., None], losses, np.nan)
    return sample.occasions(values, measure)


def is_quick(results: Results, by_horizon: bool) -> bool:
    """Return whether the SPA test would take no more than seconds."""
    horizons = len(results.sweep.scoring.targets)
    settings = sum(math.prod(method.shape) for method in results.sweep.methods)
    return bool(
        len(results.groups) * (horizons if by_horizon else 1) <= QUICK_COMPARISONS
        and settings * len(results.rows) * len(results.span.origins) * horizons <= QUICK_LOSSES
    )


def grid_tests(
    results: Results, tuning: Tuning, judge: Judge, sample: Sample, baselines: Floats
) -> list[tuple[float | None, str]]:
    """Return each comparison's SPA p-value over all other methods' settings, with a remark.

    `baselines` holds the baseline's losses as (comparison, occasion).
    """
    sweep = results.sweep
    rivals = [m for m in sweep.methods if m.name in sample.methods and m.name != sweep.baseline]
    if not rivals:
        return [(None, "")] * len(baselines)
    if sum(math.prod(method.shape) for method in rivals) * baselines.shape[1] > MAX_LOSSES:
        limit = f"The SPA test takes at most {MAX_LOSSES:,} settings times origins"
        return [(None, f"{limit}; narrow the dates.")] * len(baselines)
    by_rival = [setting_losses(results, tuning, m, sample, judge.losses) for m in rivals]
    pairs = zip(baselines, np.concatenate(by_rival, axis=1), strict=True)
    return [_grid_test(results, judge, *pair) for pair in pairs]


def _grid_test(
    results: Results, judge: Judge, baseline: Floats, losses: Floats
) -> tuple[float | None, str]:
    """Run one SPA test, on the rows of `losses` (setting, occasion) that lack no cost."""
    sweep = results.sweep
    losses = losses[np.isfinite(losses).all(axis=1)]
    if not len(losses):
        return None, "No setting has every cost, so there is no SPA test."
    pvalue = judge.best_of_many(baseline, losses)
    if len(results.groups) > 1 or (judge.h is not None and len(sweep.scoring.targets) > 1):
        return pvalue, ""
    finding = "beats" if pvalue < 1 - sweep.backtest.level else "cannot be shown to beat"
    return (
        pvalue,
        f"SPA test: allowing for luck, the best of {len(losses):,} fixed settings {finding} "
        f"{sweep.baseline} (p = {pvalue:.3g}).",
    )
