"""Hansen's test for superior predictive ability, through arch."""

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
    """The consistent p-value of "none of these beats the baseline", allowing for their number.

    Rivals that equal the baseline count for nothing; one that is better by a constant gives 0.

    Args:
        baseline: One loss per period.
        losses: (period, rival).
        seed: Seeds the stationary bootstrap.
        replications: Bootstrap samples.
        block_length: Their mean block length, as for `model_confidence_set`.
    """
    from arch.bootstrap import SPA

    own, table = as_finite(baseline, "baseline"), as_rows(losses, "losses")
    if own.shape != table.shape[:1] or len(own) < MIN_PERIODS:
        raise ValueError(
            f"The losses have shapes {own.shape} and {table.shape}; give the same periods, at "
            f"least {MIN_PERIODS}."
        )
    table = np.unique(table, axis=1)
    gains, floors = own[:, None] - table, np.array([noise_floor(own, rival) for rival in table.T])
    constant = np.ptp(gains, axis=0) <= 2 * floors
    if (constant & (gains.min(axis=0) > floors)).any():
        return 0.0
    if constant.all():
        return 1.0
    test = SPA(
        own, table[:, ~constant], block_length or default_block(len(own)), replications, seed=seed
    )
    test.compute()
    return float(test.pvalues["consistent"])
