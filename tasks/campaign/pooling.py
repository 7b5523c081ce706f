"""Testing methods across points, which may share their data or its shocks.

The points' losses are added up occasion by occasion, and what is tested is the sum. So points that
share data, dates or random numbers count as the one piece of evidence that they are.
"""

import math
from dataclasses import replace
from functools import reduce

import numpy as np

from tasks.reduce.occasions import OccasionLosses
from wpfmodels.stats.saving import Saving, mean_saving, tested_saving


def in_baseline_units(
    point: OccasionLosses, methods: list[str], baseline: str
) -> OccasionLosses | None:
    """Return these methods' losses as shares of the baseline's whole absolute loss.

    Return None if the point lacks one of them, or if its baseline has no loss.
    """
    if not set(methods) <= set(point.methods):
        return None
    if not (size := np.abs(point.losses[point.methods.index(baseline)]).sum()):
        return None
    losses = point.losses[[point.methods.index(name) for name in methods]] / size
    exposure = point.exposure / point.exposure.sum()
    return replace(point, methods=methods, losses=losses, exposure=exposure)


def pooled(points: list[OccasionLosses]) -> OccasionLosses:
    """Return the mean of the points' losses on each occasion.

    Dates, numbered periods and replications cannot be matched. A mix of them becomes a single
    occasion, which gives gains but no test.
    """
    first = points[0]
    if len({(point.judge.replicated, point.labels.dtype.kind) for point in points}) > 1:
        totals = np.mean([point.losses.sum(axis=1, keepdims=True) for point in points], axis=0)
        return OccasionLosses(first.methods, np.zeros(1), totals, np.ones(1), first.judge)
    labels = reduce(np.union1d, (point.labels[point.exposure > 0] for point in points))
    losses, exposure = np.zeros((len(first.methods), len(labels))), np.zeros(len(labels))
    overlap = 1
    for point in points:
        used = point.exposure > 0
        places = np.searchsorted(labels, point.labels[used])
        losses[:, places] += point.losses[:, used] / len(points)
        exposure[places] += point.exposure[used]
        # Where other points have origins between this one's, each of its losses overlaps more.
        density = (places[-1] - places[0] + 1) / len(places)
        overlap = max(overlap, math.ceil(point.judge.overlap * density - 1e-9))
    strictest = max((point.judge for point in points), key=lambda judge: judge.needs()[0])
    persistent = any(point.judge.persistent for point in points)
    judge = replace(strictest, least_overlap=overlap, persistent=persistent)
    return OccasionLosses(first.methods, labels, losses, exposure, judge)


def gains(shares: OccasionLosses, baseline: str) -> dict[str, Saving]:
    """Return what each method saves on the baseline, from losses in the baseline's units."""
    binned, judge = shares.binned(), shares.judge
    base = binned[shares.methods.index(baseline)]
    relative = bool(binned.min() >= 0)
    scale = 1 if relative else len(base)  # the mean of the bins is then the share of the whole
    savings = {}
    for name, losses in zip(shares.methods, binned, strict=True):
        if name == baseline:
            savings[name] = Saving(0.0)
        elif len(base) < judge.needs()[0]:
            savings[name] = mean_saving(scale * losses, scale * base, relative)
        else:
            size = 1 - judge.backtest.level
            savings[name] = tested_saving(
                scale * losses, scale * base, relative, judge.pvalues, size
            )
    return {name: saving._replace(relative=True) for name, saving in savings.items()}
