"""How good a set of regimes is. Memory grows with the windows, not with their square."""

import math

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import summing_kernel
from wpfmodels.regimes.lloyd import nearest
from wpfmodels.regimes.windows import order_statistics

MMD_PAIRS = 1000
MAX_COMPARISONS = 1e10  # of two numbers; beyond it, evenly spaced windows stand for all
ACCURACIES = ("accuracy", "regime_on", "regime_off")
INDICES = ("silhouette", "davies_bouldin", "dunn", "mmd_within", "mmd_between")


def accuracies(votes: Floats, truth: Floats) -> dict[str, float]:
    """The share of votes that are right about whether the regime is the calm one, 0."""
    on, total = truth > 0, votes.sum(axis=1)
    right = np.where(on, total - votes[:, 0], votes[:, 0])
    parts = zip(ACCURACIES, (on | ~on, on, ~on), strict=True)
    return {
        name: right[own].sum() / total[own].sum() if total[own].any() else np.nan
        for name, own in parts
    }


@summing_kernel
def _pairs(rows: Floats, labels: Ints, count: int) -> tuple[Floats, float, float]:
    """Each row's summed distance to each cluster, the least between clusters, the most within."""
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
    """For each pair of windows, the mean Gaussian kernel between their returns."""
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
    pairs = (first, first), (second, second), (first, second)
    own, other, cross = (mean_kernel(windows, a, b, bandwidth) for a, b in pairs)
    return np.maximum(own + other - 2 * cross, 0)


def mmd_samples(windows: Floats, labels: Ints, bandwidth: float | None) -> tuple[Floats, Floats]:
    """The biased squared MMD of seeded pairs: within each cluster, and between any two."""
    windows, random = np.array(windows, order="C"), np.random.default_rng(0)
    bandwidth = bandwidth or math.sqrt(windows.var(axis=(0, 1)).sum()) or 1.0
    members = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    draws = np.array([random.choice(own, (2, MMD_PAIRS)) for own in members])
    within = np.array([_mmd(windows, a, b, bandwidth) for a, b in draws])
    if len(members) == 1:
        return within, np.zeros(0)
    pair, one = np.arange(MMD_PAIRS), random.integers(len(members), size=MMD_PAIRS)
    other = (one + random.integers(1, len(members), size=MMD_PAIRS)) % len(members)
    return within, _mmd(windows, draws[one, 0, pair], draws[other, 1, pair], bandwidth)


def mmd_scores(windows: Floats, labels: Ints, bandwidth: float | None) -> dict[str, float]:
    """Their medians; within clusters, the mean of those."""
    within, between = mmd_samples(windows, labels, bandwidth)
    scores = {"mmd_within": float(np.median(within, axis=1).mean())}
    return scores | ({"mmd_between": float(np.median(between))} if len(between) else {})


def cluster_indices(windows: Floats, labels: Ints) -> dict[str, float]:
    """Silhouette, Davies-Bouldin and Dunn, all under W₁, so that models can be compared.

    One cluster has a silhouette of 0, and neither of the others.
    """
    rows = order_statistics(windows).reshape(len(windows), -1)
    stride = math.ceil(len(rows) * math.sqrt(rows.shape[1] / 2 / MAX_COMPARISONS))
    rows, labels = np.array(rows[::stride]), np.unique(labels[::stride], return_inverse=True)[1]
    sizes, every = np.bincount(labels), np.arange(len(labels))
    if len(sizes) == 1:
        return {"silhouette": 0.0}
    sums, closest, widest = _pairs(rows, labels, len(sizes))
    within, between = sums[every, labels] / np.maximum(sizes[labels] - 1, 1), sums / sizes
    between[every, labels] = np.inf
    beside = between.min(axis=1)
    larger = np.maximum(within, beside)
    widths = np.divide(
        beside - within, larger, out=0 * larger, where=(larger > 0) & (sizes[labels] > 1)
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
