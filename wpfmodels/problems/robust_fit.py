"""Fits least squares in the worst case over a W₂ ball about weighted pairs (x, y).

In units of the radius, with B = [-A, I] and Σ the pairs' covariance, the usual semidefinite program
is to minimise the convex f = L + L tr((L I - B B')⁻¹ B Σ B') over A and L, and the fit goes through
the pairs' mean. Newton's method solves that. Σ gains δ I, which keeps L I - B B' positive definite
and the optimum unique, and δ falls in stages to 1e-12.

In the code `slopes` is A, `slack` is L - 1, and `root` is a square root of Σ + δ I.
"""

import numpy as np

from wpfmodels.arrays import Floats
from wpfmodels.jit import inner_kernel, kernel

MOST_COLUMNS = 30
STAGES = 7
MOST_STEPS = 200
# The Newton decrements, as shares of f, that end an earlier stage (times √δ) and the last stage.
ROUGH, FINE = 1e-3, 1e-11


@inner_kernel
def _product(left: Floats, right: Floats) -> Floats:
    """Return the matrix product. For matrices this small, a call to BLAS would be slower."""
    product = np.zeros((left.shape[0], right.shape[1]))
    for i in range(left.shape[0]):
        for k in range(left.shape[1]):
            for j in range(right.shape[1]):
                product[i, j] += left[i, k] * right[k, j]
    return product


@inner_kernel
def _solve_in_place(matrix: Floats, right: Floats) -> bool:
    """Solve a symmetric system in place, and return whether the matrix was positive definite.

    The elimination reads only the upper triangle, and does not pivot. `right` becomes the solution.
    """
    for k in range(len(matrix)):
        if not matrix[k, k] > 0:
            return False
        for i in range(k + 1, len(matrix)):
            factor = matrix[k, i] / matrix[k, k]
            for j in range(i, len(matrix)):
                matrix[i, j] -= factor * matrix[k, j]
            for j in range(right.shape[1]):
                right[i, j] -= factor * right[k, j]
    for k in range(len(matrix) - 1, -1, -1):
        for j in range(right.shape[1]):
            for i in range(k + 1, len(matrix)):
                right[k, j] -= matrix[k, i] * right[i, j]
            right[k, j] /= matrix[k, k]
    return True


@inner_kernel
def _objective(slopes: Floats, slack: float, root: Floats) -> tuple[float, Floats, Floats, Floats]:
    """Return f, N = (L I - B B')⁻¹, R = B root, and N R. Outside its domain f is inf."""
    size = len(slopes)
    room, inverse = _product(slopes, slopes.T), np.zeros((size, size))
    errors = _product(slopes, root[:size])
    for i in range(size):
        inverse[i, i] = 1.0
        for j in range(size):
            room[i, j] = slack * (i == j) - room[i, j]
        for j in range(root.shape[1]):
            errors[i, j] = root[size + i, j] - errors[i, j]
    inside = _solve_in_place(room, inverse)
    pressed, total = _product(inverse, errors), 1.0
    for i in range(size):
        for j in range(root.shape[1]):
            total += pressed[i, j] * errors[i, j]
    return (1 + slack) * total if inside else np.inf, inverse, errors, pressed


@inner_kernel
def _derivatives(slopes: Floats, slack: float, root: Floats) -> tuple[float, Floats, Floats]:
    """Return f, its gradient and its Hessian's upper triangle, in the entries of A and then L."""
    value, n, _, pressed = _objective(slopes, slack, root)
    size, last, level = len(slopes), slopes.size, 1 + slack
    moved = _product(slopes.T, pressed)  # becomes the root of x in the worst case
    for i in range(size):
        for j in range(root.shape[1]):
            moved[i, j] = root[i, j] - moved[i, j]
    g, u, v = _product(pressed, pressed.T), _product(n, slopes), _product(pressed, moved.T)
    spread, reach, nv, gu = (
        _product(moved, moved.T),
        _product(slopes.T, u),
        _product(n, v),
        _product(g, u),
    )
    gradient, hessian = np.zeros((last + 1, 1)), np.zeros((last + 1, last + 1))
    gradient[last, 0] = value / level
    for i in range(size):
        gradient[last, 0] -= level * g[i, i]
        hessian[last, last] -= 2 * g[i, i]
        for j in range(size):
            at = i * size + j
            gradient[at, 0] = -2 * level * v[i, j]
            hessian[last, last] += 2 * level * n[i, j] * g[i, j]
            hessian[at, last] = 2 * level * (nv[i, j] - gu[i, j]) - 2 * v[i, j]
            for k in range(i, size):
                for m in range(size):
                    direct = n[i, k] * spread[m, j] + g[i, k] * (reach[m, j] + (m == j))
                    crossed = u[i, m] * v[k, j] + v[i, m] * u[k, j]
                    hessian[at, k * size + m] = 2 * level * (direct - crossed)
    for at in range(last + 1):  # so that rounding leaves it positive definite
        hessian[at, at] *= 1 + 1e-13
    return value, gradient, hessian


@kernel
def _descend(slopes: Floats, slack: float, root: Floats, enough: float) -> float:
    """Take damped Newton steps, which change `slopes` in place, and return the new slack.

    Every accepted step stays in f's domain. Return NaN if the steps do not settle.
    """
    size, trial = len(slopes), slopes.copy()
    for _ in range(MOST_STEPS):
        value, gradient, hessian = _derivatives(slopes, slack, root)
        step, decrement, share = gradient.copy(), 0.0, 1.0
        if not _solve_in_place(hessian, step):
            return np.nan
        for at in range(len(step)):
            decrement += step[at, 0] * gradient[at, 0]
        while share > 1e-12:
            for at in range(slopes.size):
                trial[at // size, at % size] = slopes[at // size, at % size] - share * step[at, 0]
            trial_value = _objective(trial, slack - share * step[-1, 0], root)[0]
            if trial_value <= value * (1 + 1e-13) - 0.2 * share * decrement:
                for at in range(slopes.size):
                    slopes[at // size, at % size] = trial[at // size, at % size]
                slack -= share * step[-1, 0]
                break
            share /= 2
        if decrement < enough * value or (share <= 1e-12 and decrement < 1e-7 * value):
            return slack
    return np.nan


def robust_fit(pairs: Floats, weights: Floats, radius: float) -> tuple[Floats, Floats]:
    """Return the intercept μ as (column,), and the slopes A as (column, column).

    `pairs` is (pair, 2 × column), with x before y in each row, and `weights` is (pair,).
    """
    size = pairs.shape[1] // 2
    mean = weights @ pairs
    centred = (pairs - mean) / radius
    values, vectors = np.linalg.eigh((centred.T * weights) @ centred)
    values = values.clip(0) + 1e-14 * values[-1]
    slopes = np.zeros((size, size))
    slack = float(np.sqrt(values.sum() + size))
    for stage in range(STAGES):
        added = 100.0**-stage
        enough = FINE if stage == STAGES - 1 else ROUGH * np.sqrt(added)
        root = np.ascontiguousarray(vectors * np.sqrt(values + added))
        slack = _descend(slopes, slack, root, enough)
    if np.isnan(slack):
        raise ArithmeticError("The robust regression did not converge; try another radius.")
    return mean[size:] - slopes @ mean[:size], slopes
