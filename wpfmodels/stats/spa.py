"""Runs Hansen's test for superior predictive ability, through arch."""

import numpy as np
from numpy.typing import ArrayLike

from wpfmodels.arrays import as_finite, as_rows
from wpfmodels.stats.mcs import default_block
from wpfmodels.stats.rounding import noise_floor

MIN_PERIODS = 4


def superior_predictive_ability(
    baseline: ArrayLike,
    losses: ArrayLike,
    seed: int = 0,
    *,
    replications: int = 1000,
    block_length: int | None = None,
) -> float:
    """Return the consistent p-value of "no rival beats the baseline", allowing for their number.

    Rivals that equal the baseline count for nothing. A rival that is better by a constant gives 0.

    Args:
        baseline: One loss per period.
        losses: (period, rival).
        seed: Seeds the stationary bootstrap.
        replications: The number of bootstrap samples.
        block_length: Their mean block length, as for `model_confidence_set`.
    """
    from arch.bootstrap import SPA

    reference = as_finite(baseline, "baseline")
    table = as_rows(losses, "losses")
    if reference.shape != table.shape[:1] or len(reference) < MIN_PERIODS:
        raise ValueError(
            f"The losses have shapes {reference.shape} and {table.shape}; give the same periods, "
            f"at least {MIN_PERIODS}."
        )
    table = np.unique(table, axis=1)
    gains = reference[:, None] - table
    floors = np.array([noise_floor(reference, rival) for rival in table.T])
    constant = np.ptp(gains, axis=0) <= 2 * floors
    if (constant & (gains.min(axis=0) > floors)).any():
        return 0.0
    if constant.all():
        return 1.0
    test = SPA(
        reference,
        table[:, ~constant],
        block_length or default_block(len(reference)),
        replications,
        seed=seed,
    )
    test.compute()
    return float(test.pvalues["consistent"])
