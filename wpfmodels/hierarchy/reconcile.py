"""Making the means of series and of their totals add up, by weighted least squares."""

import numpy as np

from wpfmodels.arrays import Floats, Ints

PRIOR_OUTCOMES = 4.0  # equal shares count as this many separate outcomes
SLACK = 0.1  # a total's variance over that of its series together; small, so it nears its target


def own_share(summed_errors: Floats, own_errors: Floats, outcomes: float) -> float:
    """Return the share that the totals' own forecasts get beside the sums of their series'.

    It is the least-squares share on their scaled errors, which stand for that many separate
    `outcomes`, drawn towards a half.
    """
    gaps = summed_errors - own_errors
    spread = np.nansum(gaps**2)
    best = np.clip(np.nansum(summed_errors * gaps) / spread, 0, 1) if spread > 0 else 0.5
    return float((outcomes * best + PRIOR_OUTCOMES / 2) / (outcomes + PRIOR_OUTCOMES))


def summed(values: Floats, members: Ints) -> Floats:
    """Add (series, ...) up into (total, ...). `members` is each series' total at each level."""
    sums = np.zeros((members.max() + 1, *values.shape[1:]))
    for totals in members:
        np.add.at(sums, totals, values)
    return sums


def reconciled(means: Floats, members: Ints, targets: Floats) -> Floats:
    """Return the (series, period) means, moved so that their totals come near the `targets`.

    `members` is (level, series), and `targets` is (total, period); NaN sets none. A series'
    variance is taken to be in proportion to its mean. So each moves by a share of itself, and a
    mean of 0 stays 0. No mean changes its sign.
    """
    from scipy import sparse
    from scipy.sparse.linalg import cg

    places = members.ravel(), np.tile(np.arange(len(means)), len(members))
    adding = sparse.csr_array((np.ones(members.size), places))
    moved = means.copy()
    for period, (mean, target) in enumerate(zip(np.nan_to_num(means).T, targets.T, strict=True)):
        sizes = np.abs(mean)
        is_set = (adding @ sizes > 0) & ~np.isnan(target)
        if not is_set.any():
            continue
        sums = adding[is_set]
        variances = (sums * sizes) @ sums.T + sparse.diags_array(SLACK * (sums @ sizes))
        scaling = sparse.diags_array(1 / variances.diagonal())
        pulls = cg(variances, target[is_set] - sums @ mean, rtol=1e-10, M=scaling)[0]
        moved[:, period] += sizes * (sums.T @ pulls).clip(-1, 1)
    return moved
