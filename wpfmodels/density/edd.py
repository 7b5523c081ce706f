"""EDD: extrapolating the distribution dynamics (after Lampert, 2015)."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt
from scipy.sparse import csr_array

from wpfmodels.arrays import Floats, Ints
from wpfmodels.density.base import DensityForecast, DensityModel
from wpfmodels.density.mixture import POINT_MASS
from wpfmodels.jit import kernel
from wpfmodels.series import Series

REACH = 7.0  # standard deviations beyond which a kernel counts as zero
BACKGROUND = 1e-4  # the weight of a broad Gaussian, so that no log score is infinite


def _on_lattice(x: Floats, periods: Ints, deviation: float, step: float) -> csr_array:
    """Return each period's kernel density estimate on a lattice, as sparse (period, node).

    `x` and `periods` are (reading,), in order of period. The nodes are `step` apart, and only nodes
    near some reading are kept.
    """
    half = math.ceil(REACH * deviation / step)
    places = (x - np.median(x)) / step
    nearest = np.round(places)
    cells, cell = np.unique(nearest, return_inverse=True)
    offsets = np.arange(-half, half + 1)
    nodes, node = np.unique(cells[:, None] + offsets, return_inverse=True)
    heights = np.exp(-0.5 * (((nearest - places)[:, None] + offsets) * (step / deviation)) ** 2)
    heights /= (np.bincount(periods)[periods] * deviation * math.sqrt(2 * math.pi))[:, None]
    starts = np.append(0, np.cumsum(np.bincount(periods))) * len(offsets)
    columns = node.reshape(len(cells), -1)[cell].ravel()
    table = csr_array((heights.ravel(), columns, starts), shape=(periods[-1] + 1, len(nodes)))
    table.sum_duplicates()
    return table


@kernel
def _estimates(samples: Floats, counts: Ints, x: Floats, deviation: float) -> Floats:
    """Return each period's kernel density estimate at the points x, as (period, point).

    `samples` is (period, reading), and the first counts[t] readings of row t are sorted.
    """
    densities = np.zeros((len(samples), len(x)))
    for t in range(len(samples)):
        sample = samples[t, : counts[t]]
        for k in range(len(x)):
            i = np.searchsorted(sample, x[k] - REACH * deviation)
            while i < len(sample) and sample[i] < x[k] + REACH * deviation:
                densities[t, k] += math.exp(-0.5 * ((sample[i] - x[k]) / deviation) ** 2)
                i += 1
        densities[t] /= counts[t] * deviation * math.sqrt(2 * math.pi)
    return densities


class Dynamics:
    """Fits the operator that takes each period's embedding to the next.

    `samples` is the training window as (period, reading), padded with NaN, and `counts` has each
    period's number of readings.
    """

    def __init__(
        self, samples: Floats, counts: Ints, bandwidth: float | None, ridge: float
    ) -> None:
        self._samples = np.array(samples, order="C")
        self._counts = counts
        x = samples[~np.isnan(samples)]
        periods = np.repeat(np.arange(len(counts)), counts)
        self._mean = x.mean()
        spread = float(x.std()) if np.ptp(x) else 0.0
        self.degenerate = spread == 0
        self._spread = spread or POINT_MASS * max(abs(self._mean), 1)
        self._width = width = bandwidth or 1.06 * self._spread * counts.mean() ** -0.2
        # A Gaussian kernel is the integral of two narrower ones, and a lattice sum gives that
        # integral to 1e-8, in time that is linear in the readings.
        narrow = _on_lattice(x, periods, width / math.sqrt(2), width / 2)
        self.gram = (narrow @ narrow.T).toarray() * (width / 2) * width * math.sqrt(2 * math.pi)
        regularised = self.gram[:-1, :-1] + ridge * np.eye(len(counts) - 1)
        self._operator = np.linalg.lstsq(regularised, self.gram[:-1], rcond=1e-7)[0]
        self._step = width / 3
        self._lattice = _on_lattice(x, periods, width, self._step).T.tocsr()
        self._ahead = [np.eye(len(counts))[-1]]

    def weights(self, steps: int) -> Floats:
        """Return the periods' weights in the forecast `steps` after the window, as (period,).

        They are scaled so that the clipped density integrates to 1.
        """
        while len(self._ahead) <= steps:
            weights = np.append(0, self._operator @ self._ahead[-1])
            mass = np.maximum(self._lattice @ weights, 0).sum() * self._step
            self._ahead.append(weights / mass if mass > 1e-12 else self._ahead[-1])
        return self._ahead[steps]

    def log_density(self, since: int, x: Floats, horizons: Ints) -> Floats:
        """Return the log-density as (horizon, point), forecast `since` periods after the window."""
        weights = np.array([self.weights(since + horizon) for horizon in horizons])
        clipped = np.maximum(weights @ _estimates(self._samples, self._counts, x, self._width), 0)
        broad = -0.5 * ((x - self._mean) / self._spread) ** 2
        broad += math.log(BACKGROUND / (self._spread * math.sqrt(2 * math.pi)))
        with np.errstate(divide="ignore"):
            return np.asarray(np.logaddexp(np.log((1 - BACKGROUND) * clipped), broad))


class EDD(DensityModel):
    """Forecasts Σ β_t μ_{t+1}, where μ_t is period t's Gaussian-kernel embedding.

    β = (K + ridge I)⁻¹ k, where K is the Gram matrix of all but the last embedding and k their
    products with the last. The step is repeated for longer horizons, and negative density is
    clipped. `bandwidth` is the kernel's; by default Silverman's rule for one period. A window with
    more than `max_readings` readings is thinned at random to about that many, as in the TDX paper.

    A broad Gaussian is mixed in with weight 1e-4, to keep the log score finite. The default `ridge`
    has not been tuned, so sweep it.
    """

    bandwidth: PositiveFloat | None = None
    ridge: float = Field(1e-2, ge=0)
    max_readings: PositiveInt | None = None

    def min_history(self) -> int:
        return 2

    def seconds(self, periods: int, width: int, pooled: bool) -> float:
        used = periods - self.oldest(periods)
        return 1e-3 + (5e-6 * used * width + 1e-9 * used**3) / self.refit_every

    def _thinned(self, samples: Floats, counts: Ints) -> tuple[Floats, Ints]:
        """Return the samples and their counts, cut at random to about `max_readings` in all."""
        if self.max_readings is None or counts.sum() <= self.max_readings:
            return samples, counts
        random = np.random.default_rng(0)
        kept = np.maximum(counts * self.max_readings // counts.sum(), 1)
        thinned = np.full((len(kept), kept.max()), np.nan)
        for t, sample in enumerate(samples):
            thinned[t, : kept[t]] = np.sort(
                random.choice(sample[: counts[t]], kept[t], replace=False)
            )
        return thinned, kept

    def densities(self, series: Series, origins: Ints) -> Iterator[DensityForecast]:
        def fit(known: int) -> tuple[int, Dynamics]:
            window = slice(self.oldest(known), known)
            samples, counts = self._thinned(series.values[window], series.counts[window])
            return known, Dynamics(samples, counts, self.bandwidth, self.ridge)

        for known, (fitted_at, dynamics) in self.fits(origins, fit, self.min_history()):
            yield DensityForecast(
                partial(dynamics.log_density, known - fitted_at), dynamics.degenerate
            )
