"""Scores a set of regimes.

Windows are (window, return, asset), and labels are (window,). Memory grows with the number of
windows, not with its square.
"""

import math

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import passing_signals, summing_kernel
from wpfmodels.regimes.lloyd import nearest
from wpfmodels.regimes.windows import order_statistics

MMD_PAIRS = 1000
# Beyond this many comparisons of two numbers, evenly spaced windows stand for all the windows.
MAX_COMPARISONS = 1e10
ACCURACIES = ("accuracy", "regime_on", "regime_off")
INDICES = ("silhouette", "davies_bouldin", "dunn", "mmd_within", "mmd_between")


def accuracies(votes: Floats, truth: Floats) -> dict[str, float]:
    """Return the share of votes that are right about whether the regime is the calm regime, 0.

    `votes` is (return, regime), and `truth` is (return,). The share is taken over all returns, over
    the truly turbulent returns, and over the truly calm returns.
    """
    turbulent = truth > 0
    total = votes.sum(axis=1)
    right = np.where(turbulent, total - votes[:, 0], votes[:, 0])
    parts = zip(ACCURACIES, (turbulent | ~turbulent, turbulent, ~turbulent), strict=True)
    return {
        name: right[mask].sum() / total[mask].sum() if total[mask].any() else np.nan
        for name, mask in parts
    }


@passing_signals
@summing_kernel
def _pairs(rows: Floats, labels: Ints, count: int) -> tuple[Floats, float, float]:
    """Return three summaries of the L1 distances between all pairs of rows.

    They are each row's summed distance to each cluster, as (row, cluster); the least distance
    between two clusters; and the greatest distance within a cluster.
    """
    sums, closest, widest = np.zeros((len(rows), count)), np.inf, 0.0
    for a in range(len(rows)):
        for b in range(a):
            apart = 0.0
            for j in range(rows.shape[1]):
                apart += abs(rows[a, j] - rows[b, j])
            sums[a, labels[b]] += apart
            sums[b, labels[a]] += apart
            if labels[a] == labels[b]:
                widest = max(widest, apart)
            else:
                closest = min(closest, apart)
    return sums, closest, widest


@summing_kernel
def mean_kernel(windows: Floats, first: Ints, second: Ints, bandwidth: float) -> Floats:
    """Return the mean Gaussian kernel between the returns of windows first[k] and second[k]."""
    means, size = np.zeros(len(first)), windows.shape[1]
    for k in range(len(first)):
        for i in range(size):
            for j in range(size):
                squares = 0.0
                for asset in range(windows.shape[2]):
                    squares += (windows[first[k], i, asset] - windows[second[k], j, asset]) ** 2
                means[k] += math.exp(-0.5 * squares / bandwidth**2) / size**2
    return means


def _mmd(windows: Floats, first: Ints, second: Ints, bandwidth: float) -> Floats:
    """Return the biased squared maximum mean discrepancy of windows first[k] and second[k]."""
    pairs = (first, first), (second, second), (first, second)
    within_first, within_second, cross = (mean_kernel(windows, a, b, bandwidth) for a, b in pairs)
    return np.maximum(within_first + within_second - 2 * cross, 0)


def mmd_samples(windows: Floats, labels: Ints, bandwidth: float | None) -> tuple[Floats, Floats]:
    """Return the biased squared maximum mean discrepancy (MMD) of seeded pairs of windows.

    The first array is (cluster, pair), for pairs within a cluster. The second is (pair,), for pairs
    from two different clusters, and is empty if there is only one cluster.
    """
    windows = np.array(windows, order="C")
    random = np.random.default_rng(0)
    bandwidth = bandwidth or math.sqrt(windows.var(axis=(0, 1)).sum()) or 1.0
    clusters = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    draws = np.array([random.choice(cluster, (2, MMD_PAIRS)) for cluster in clusters])
    within = np.array([_mmd(windows, a, b, bandwidth) for a, b in draws])
    if len(clusters) == 1:
        return within, np.zeros(0)
    pair = np.arange(MMD_PAIRS)
    one = random.integers(len(clusters), size=MMD_PAIRS)
    other = (one + random.integers(1, len(clusters), size=MMD_PAIRS)) % len(clusters)
    return within, _mmd(windows, draws[one, 0, pair], draws[other, 1, pair], bandwidth)


def mmd_scores(windows: Floats, labels: Ints, bandwidth: float | None) -> dict[str, float]:
    """Return the median MMD within a cluster, averaged over clusters, and that between clusters."""
    within, between = mmd_samples(windows, labels, bandwidth)
    scores = {"mmd_within": float(np.median(within, axis=1).mean())}
    return scores | ({"mmd_between": float(np.median(between))} if len(between) else {})


def cluster_indices(windows: Floats, labels: Ints) -> dict[str, float]:
    """Return the silhouette, Davies-Bouldin and Dunn indices of a clustering.

    All use the W₁ distance, so that models can be compared. A single cluster has a silhouette of 0,
    and neither of the other indices.
    """
    rows = order_statistics(windows).reshape(len(windows), -1)
    stride = math.ceil(len(rows) * math.sqrt(rows.shape[1] / 2 / MAX_COMPARISONS))
    rows = np.array(rows[::stride])
    labels = np.unique(labels[::stride], return_inverse=True)[1]
    sizes = np.bincount(labels)
    every = np.arange(len(labels))
    if len(sizes) == 1:
        return {"silhouette": 0.0}
    sums, closest, widest = _pairs(rows, labels, len(sizes))
    within = sums[every, labels] / np.maximum(sizes[labels] - 1, 1)
    between = sums / sizes
    between[every, labels] = np.inf
    to_neighbour = between.min(axis=1)
    larger = np.maximum(within, to_neighbour)
    widths = np.divide(
        to_neighbour - within, larger, out=0 * larger, where=(larger > 0) & (sizes[labels] > 1)
    )
    centroids = np.array([np.median(rows[labels == c], axis=0) for c in range(len(sizes))])
    scatter = np.array(
        [nearest(rows[labels == c], centroids[[c]], 1)[1].mean() for c in range(len(sizes))]
    )
    apart = np.abs(centroids[:, None] - centroids).mean(axis=2)
    ratios = np.divide(scatter[:, None] + scatter, apart, out=0 * apart, where=apart > 0)
    return {
        "silhouette": float(widths.mean()),
        "davies_bouldin": float(ratios.max(axis=1).mean()),
        "dunn": closest / widest if widest > 0 else np.nan,
    }
