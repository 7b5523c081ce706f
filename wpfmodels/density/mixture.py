"""Fits a mixture of fixed Gaussian bumps whose weights move with time."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import log_softmax, ndtr, ndtri

from wpfmodels.arrays import Floats
from wpfmodels.density.likelihood import Likelihood
from wpfmodels.jit import kernel

MAX_STEPS = 300
SETTLED = 1e-10  # a climb ends when a step promises less gain than this per unit of weight
REVIVED = -9.0  # a warm start lifts log-weights to this, since a vanished bump has no gradient
POINT_MASS = 1e-6  # the bandwidth for constant data, relative to its size


@dataclass(frozen=True)
class Mixture:
    """A fitted mixture. In its methods, x and t broadcast together.

    Attributes:
        centres: (bump,): the Gaussians' means.
        bandwidth: Their standard deviation.
        logits: (power, bump): the coefficients of the powers of (t - origin) / unit.
        objective: The weighted, penalised log-likelihood.
        coefficients: The paper's B, as (ilr coordinate, power of t).
        degenerate: The data is constant, or has too few distinct times for the order asked for.
    """

    centres: Floats
    bandwidth: float
    logits: Floats
    origin: float
    unit: float
    objective: float
    coefficients: Floats
    degenerate: bool

    def log_weights(self, t: Floats) -> Floats:
        """Return the log-weights at times t, with the bumps along a new last axis."""
        scaled = (np.asarray(t) - self.origin) / self.unit
        return np.asarray(
            log_softmax(scaled[..., None] ** np.arange(len(self.logits)) @ self.logits, axis=-1)
        )

    def logpdf(self, x: Floats, t: Floats) -> Floats:
        """Return the log-density at x and time t."""
        terms = self.log_weights(t) - 0.5 * ((x[..., None] - self.centres) / self.bandwidth) ** 2
        top = terms.max(axis=-1)
        total = top + np.log(np.exp(terms - top[..., None]).sum(axis=-1))
        return np.asarray(total - math.log(self.bandwidth * math.sqrt(2 * math.pi)))

    def cdf(self, x: Floats, t: Floats) -> Floats:
        """Return the distribution function at x and time t."""
        below = ndtr((x[..., None] - self.centres) / self.bandwidth)
        return np.asarray(np.minimum((np.exp(self.log_weights(t)) * below).sum(axis=-1), 1))

    def quantiles(self, levels: Floats, t: Floats) -> Floats:
        """Return the quantiles at these levels and time t."""
        levels, t = np.broadcast_arrays(levels, t)
        weights = np.exp(self.log_weights(t.ravel()))
        flat = np.array(levels).ravel()
        roots = _invert(self.centres / self.bandwidth, weights, flat, ndtri(flat))
        return np.asarray(self.bandwidth * roots.reshape(levels.shape))


@kernel
def _invert(centres: Floats, weights: Floats, levels: Floats, normal: Floats) -> Floats:
    """Return the quantile at each level of a mixture of bumps with unit variance.

    `weights` is (level, bump), and `normal` has the standard normal's quantile at each level.
    Newton's method runs inside a shrinking bracket that always holds the root.
    """
    roots = np.empty(len(levels))
    for k in range(len(levels)):
        low, high = centres[0] + normal[k], centres[-1] + normal[k]
        x = (low + high) / 2
        for _ in range(200):
            excess, slope = -levels[k], 0.0
            for j in range(len(centres)):
                excess += weights[k, j] * 0.5 * math.erfc((centres[j] - x) / math.sqrt(2))
                slope += weights[k, j] * math.exp(-0.5 * (x - centres[j]) ** 2)
            low, high = (x, high) if excess < 0 else (low, x)
            step = -excess * math.sqrt(2 * math.pi) / slope
            if abs(step) < 1e-12 or high - low < 1e-12:
                break
            x = x + step if low < x + step < high else (low + high) / 2
        roots[k] = x
    return roots


def climb(likelihood: Likelihood, coefficients: Floats) -> tuple[float, Floats]:
    """Climb from `coefficients` to a local maximum, and return its value and coefficients.

    It uses Newton's method, damped as in Levenberg-Marquardt.
    """
    value, gradient, hessian = likelihood(coefficients)
    damping = 1e-2
    identity = likelihood.weight * np.eye(len(gradient))
    for _ in range(MAX_STEPS):
        try:
            factor = cho_factor(damping * identity - hessian, check_finite=False)
        except np.linalg.LinAlgError:
            damping *= 4
            continue
        step = cho_solve(factor, gradient, check_finite=False)
        promised = gradient @ step + 0.5 * step @ hessian @ step
        if promised < SETTLED * likelihood.weight and (damping < 1e-7 or promised <= 0):
            break
        moved = coefficients + step.reshape(coefficients.shape)
        trial = likelihood(moved)
        if trial[0] > value:
            damping = max(damping / (5 if trial[0] - value > 0.5 * promised else 1), 1e-12)
            coefficients = moved
            value, gradient, hessian = trial
        elif promised < SETTLED * likelihood.weight:
            break
        else:
            damping *= 8
    return value, coefficients


def fit_mixture(
    x: Floats,
    t: Floats,
    *,
    n_basis: int,
    bandwidth: float | None,
    spread: float,
    order: int,
    ridge: float,
    half_life: float | None,
    n_init: int,
    seed: int | None,
    warm: Floats | None = None,
) -> Mixture:
    """Fit a mixture to the values x at times t, which are both (reading,).

    The result is the best of `n_init` climbs, or else of one climb from `warm`, which holds
    log-weights as (distinct time, bump). `TDX` describes the other parameters.
    """
    low, high = np.percentile(x, [1, 99])
    low, high = (low, high) if high > low else (x.min(), x.max())
    centres = np.linspace(low, high, n_basis)
    duration = float(np.ptp(t))
    bandwidth = bandwidth or spread * (high - low) / n_basis or POINT_MASS * max(abs(low), 1)
    fitted_order = order if ridge > 0 and duration > 0 else min(order, len(np.unique(t)) - 1)
    likelihood = Likelihood(
        x, t, centres, bandwidth, fitted_order, ridge, half_life or duration / 2 or np.inf
    )
    if warm is None:
        starts = np.random.default_rng(seed).normal(size=(n_init, fitted_order + 1, n_basis - 1))
        starts[0] = 0
    else:
        coordinates = np.maximum(warm, REVIVED) @ likelihood.basis
        starts = np.linalg.lstsq(likelihood.design, coordinates)[0][None]
    objective, best = max(
        (climb(likelihood, start) for start in starts), key=lambda summit: summit[0]
    )
    raw = np.pad((likelihood.to_raw @ best).T, ((0, 0), (0, order - fitted_order)))
    return Mixture(
        centres,
        float(bandwidth),
        best @ likelihood.basis.T,
        likelihood.origin,
        likelihood.unit,
        float(objective),
        raw,
        bool(high == low or fitted_order < order),
    )
