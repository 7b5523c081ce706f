"""Did the best of all settings beat the baseline, or was it luck?"""

import math

import numpy as np

from tasks.reduce.paths import paths
from tasks.reduce.results import Results
from tasks.reduce.sample import Sample
from tasks.reduce.tune import Tuning
from tasks.sweep.method import Method
from wpfmodels.arrays import Floats
from wpfmodels.stats import superior_predictive_ability

QUICK_LOSSES = 100_000  # settings times occasions, over all comparisons
QUICK_COMPARISONS = 5
MAX_LOSSES = 5_000_000  # in one comparison


def setting_losses(
    results: Results, tuning: Tuning, method: Method, rows: list[int], h: int, sample: Sample
) -> Floats:
    """(setting, occasion): the losses had each setting been kept throughout. NaN where missing."""
    parts, shared = [], dict(zip(rows, sample.shared, strict=True))
    for batch in results.batches(method):
        batch = batch[np.isin(batch, rows)]
        for path in paths(results, method, batch) if len(batch) else ():
            kept = np.isin(path.labels, tuning.origins[shared[path.row]])
            if kept.any():
                losses = results.sweep.scoring.losses(path.costs[:, kept, h])
                losses[~path.used] = np.nan
                parts.append(losses.mean(axis=1, keepdims=True) if sample.replicated else losses)
    return np.hstack(parts)


def is_quick(results: Results, tuning: Tuning) -> bool:
    """Whether the test takes no more than seconds."""
    costs = next(iter(tuning.methods.values())).cost
    settings = sum(math.prod(method.shape) for method in results.sweep.methods)
    return bool(
        len(results.groups) * costs.shape[2] <= QUICK_COMPARISONS
        and settings * len(results.rows) * costs[0].size <= QUICK_LOSSES
    )


def grid_test(
    results: Results, tuning: Tuning, rows: list[int], h: int, sample: Sample, baseline: Floats
) -> tuple[float | None, str]:
    """The SPA p-value of every setting of every other method against the baseline, and a remark."""
    sweep, backtest = results.sweep, results.sweep.backtest
    rivals = [m for m in sweep.methods if m.name in sample.methods and m.name != sweep.baseline]
    if not rivals:
        return None, ""
    if sum(math.prod(method.shape) for method in rivals) * len(baseline) > MAX_LOSSES:
        return (
            None,
            f"The SPA test takes at most {MAX_LOSSES:,} settings times origins; narrow the dates.",
        )
    losses = np.vstack([setting_losses(results, tuning, m, rows, h, sample) for m in rivals])
    losses = losses[np.isfinite(losses).all(axis=1)]
    if not len(losses):
        return None, "No setting has every cost, so there is no SPA test."
    block_length = 1 if sample.replicated else backtest.block_length
    pvalue = superior_predictive_ability(
        baseline,
        losses.T,
        backtest.seed,
        replications=backtest.bootstrap,
        block_length=block_length,
    )
    if len(results.groups) > 1 or sweep.scoring.by_horizon:
        return pvalue, ""
    finding = "beats" if pvalue < 1 - backtest.level else "cannot be shown to beat"
    return (
        pvalue,
        f"SPA test: allowing for luck, the best of {len(losses):,} fixed settings {finding} "
        f"{sweep.baseline} (p = {pvalue:.3g}).",
    )
