"""Computes TDX's penalised log-likelihood and its derivatives."""

import math

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import passing_signals, summing_kernel


def ilr_basis(size: int) -> Floats:
    """Return the paper's U, as (size, size - 1): orthonormal columns that each sum to 0."""
    basis = -np.triu(np.ones((size, size - 1)))
    basis[np.arange(1, size), np.arange(size - 1)] = np.arange(1, size)
    return np.asarray(basis / np.linalg.norm(basis, axis=0))


@passing_signals
@summing_kernel
def _accumulate(
    bumps: Floats, counts: Floats, ends: Ints, decay: Floats, powers: Floats, logits: Floats
) -> tuple[float, Floats, Floats]:
    """Return the log-likelihood, and its gradient and Hessian in the logits by power of time.

    `bumps` is (basis, reading) and `counts` is (reading,). The readings of each distinct time lie
    together, and end at `ends`. `decay` is (time,), `powers` is (time, power) and `logits` is
    (time, basis). The gradient is (power, basis), and the Hessian (power, basis, basis).
    """
    size, degrees = len(bumps), powers.shape[1]
    value, gradient, hessian = 0.0, np.zeros((degrees, size)), np.zeros((degrees, size, size))
    inverse, weighted = np.empty(len(counts)), np.empty(len(counts))
    share, start = np.empty(size), 0
    for k in range(len(ends)):
        stop, top, normaliser = ends[k], logits[k].max(), 0.0
        for j in range(size):
            share[j] = math.exp(logits[k, j] - top)
            normaliser += share[j]
        density, row, repeats = inverse[start:stop], weighted[start:stop], counts[start:stop]
        density[:] = 1e-150  # so that its inverse can be squared
        for j in range(size):
            share[j] /= normaliser
            bump = bumps[j, start:stop]
            for i in range(len(density)):
                density[i] += share[j] * bump[i]
        total = 0.0
        for i in range(len(density)):
            value += decay[k] * repeats[i] * math.log(density[i])
            total += repeats[i]
            density[i] = 1 / density[i]  # from here on, the array holds the inverse
        for j in range(size):
            bump, drawn = bumps[j, start:stop], 0.0
            for i in range(len(density)):
                drawn += repeats[i] * bump[i] * density[i]
                row[i] = repeats[i] * bump[i] * density[i] * density[i]
            slope = decay[k] * share[j] * (drawn - total)
            for q in range(degrees):
                gradient[q, j] += powers[k, q] * slope
            for m in range(j + 1):
                other, overlap = bumps[m, start:stop], 0.0
                for i in range(len(density)):
                    overlap += row[i] * other[i]
                bend = decay[k] * share[j] * share[m] * (total - overlap) + (
                    slope if m == j else 0.0
                )
                for q in range(degrees):
                    hessian[q, j, m] += powers[k, q] * bend
                    hessian[q, m, j] = hessian[q, j, m]
        start = stop
    return value, gradient, hessian


class Likelihood:
    """TDX's objective, as a function of the coefficients on standardised time.

    The coefficients are (power, ilr coordinate), and the data `x` and `t` are (reading,).
    Standardising keeps Newton's method well conditioned whatever the unit of time. The ridge is
    carried over exactly: it still acts on the coefficients of the powers of raw time.
    """

    def __init__(
        self,
        x: Floats,
        t: Floats,
        centres: Floats,
        bandwidth: float,
        order: int,
        ridge: float,
        half_life: float,
    ) -> None:
        sorting = np.lexsort((x, t))
        x = x[sorting]
        t = t[sorting]
        distinct = np.flatnonzero(np.append(True, (x[1:] != x[:-1]) | (t[1:] != t[:-1])))
        self._counts = np.diff(distinct, append=len(x)).astype(float)
        x = x[distinct]
        t = t[distinct]
        self._ends = np.append(np.flatnonzero(t[1:] != t[:-1]) + 1, len(t))
        self.times = t[self._ends - 1]
        self._decay = 0.5 ** ((self.times[-1] - self.times) / half_life)
        exponents = -0.5 * ((x - centres[:, None]) / bandwidth) ** 2
        top = exponents.max(axis=0)  # taken out, so that no outlier underflows
        self._bumps = np.exp(np.maximum(exponents - top, -300))
        weights = self._counts * np.repeat(self._decay, np.diff(self._ends, prepend=0))
        self.weight = float(weights.sum())
        self._offset = float(weights @ top) - self.weight * math.log(
            bandwidth * math.sqrt(2 * math.pi)
        )
        self.origin = float(self.times.mean())
        self.unit = float(self.times.std()) or 1.0
        self._powers = np.vander((self.times - self.origin) / self.unit, 2 * order + 1, True)
        self.design = self._powers[:, : order + 1]
        self.basis = ilr_basis(len(centres))
        degrees = range(order + 1)
        self.to_raw = np.array(
            [
                [math.comb(q, r) * (-self.origin) ** max(q - r, 0) / self.unit**q for q in degrees]
                for r in degrees
            ]
        )
        self._ridge = ridge * self.to_raw[1:].T @ self.to_raw[1:]
        self._stiffness = 2 * np.kron(self._ridge, np.eye(len(centres) - 1))
        self._sums = np.add.outer(degrees, degrees)

    def __call__(self, coefficients: Floats) -> tuple[float, Floats, Floats]:
        """Return the value, and the gradient and Hessian in the flattened coefficients."""
        logits = self.design @ coefficients @ self.basis.T
        value, gradient, hessian = _accumulate(
            self._bumps, self._counts, self._ends, self._decay, self._powers, logits
        )
        pull = self._ridge @ coefficients
        hessian = (self.basis.T @ hessian @ self.basis)[self._sums].transpose(0, 2, 1, 3)
        return (
            value + self._offset - float(np.vdot(coefficients, pull)),
            (gradient[: len(coefficients)] @ self.basis - 2 * pull).ravel(),
            hessian.reshape(self._stiffness.shape) - self._stiffness,
        )
