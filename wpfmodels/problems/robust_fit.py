"""Least squares in the worst case over a W₂ ball about weighted pairs (x, y).

In units of the radius, with B = [-A, I] and Σ the pairs' covariance, the usual semidefinite
program is to minimise the convex f = L + L tr((L I - B B')⁻¹ B Σ B') over A and L, and the fit
goes through the pairs' mean. Newton's method solves that. Σ gains δ I, which keeps L I - B B'
positive definite and the optimum unique, and δ falls in stages to 1e-12.
"""

import numpy as np

from wpfmodels.arrays import Floats
from wpfmodels.jit import inner_kernel, kernel

MOST_COLUMNS = 30
STAGES = 7
MOST_STEPS = 200
ROUGH, FINE = 1e-3, 1e-11  # the Newton decrements, as shares of f, that end a stage and the last


@inner_kernel
def _times(left: Floats, right: Floats) -> Floats:
    """BLAS would spend longer on the call than on matrices this small."""
    product = np.zeros((left.shape[0], right.shape[1]))
    for i in range(left.shape[0]):
        for k in range(left.shape[1]):
            for j in range(right.shape[1]):
                product[i, j] += left[i, k] * right[k, j]
    return product


@inner_kernel
def _solved(matrix: Floats, right: Floats) -> bool:
    """Solve in place, by elimination without pivots. False unless it is positive definite."""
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
def _value(a: Floats, slack: float, root: Floats) -> tuple[float, Floats, Floats, Floats]:
    """f at L = 1 + slack, or inf outside its domain; N = (L I - B B')⁻¹; R = B root; and N R."""
    size = len(a)
    room, inverse = _times(a, a.T), np.zeros((size, size))
    errors = _times(a, root[:size])
    for i in range(size):
        inverse[i, i] = 1.0
        for j in range(size):
            room[i, j] = slack * (i == j) - room[i, j]
        for j in range(root.shape[1]):
            errors[i, j] = root[size + i, j] - errors[i, j]
    inside = _solved(room, inverse)
    pressed, total = _times(inverse, errors), 1.0
    for i in range(size):
        for j in range(root.shape[1]):
            total += pressed[i, j] * errors[i, j]
    return (1 + slack) * total if inside else np.inf, inverse, errors, pressed


@inner_kernel
def _derivatives(a: Floats, slack: float, root: Floats) -> tuple[float, Floats, Floats]:
    """f, its gradient and its Hessian, in the entries of A and then L."""
    value, n, _, pressed = _value(a, slack, root)
    size, last, level = len(a), a.size, 1 + slack
    moved = _times(a.T, pressed)  # becomes the root of x in the worst case
    for i in range(size):
        for j in range(root.shape[1]):
            moved[i, j] = root[i, j] - moved[i, j]
    g, u, v = _times(pressed, pressed.T), _times(n, a), _times(pressed, moved.T)
    spread, reach, nv, gu = _times(moved, moved.T), _times(a.T, u), _times(n, v), _times(g, u)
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
                    own = n[i, k] * spread[m, j] + g[i, k] * (reach[m, j] + (m == j))
                    crossed = u[i, m] * v[k, j] + v[i, m] * u[k, j]
                    hessian[at, k * size + m] = 2 * level * (own - crossed)
    for at in range(last + 1):  # so that rounding leaves it positive definite
        hessian[at, at] *= 1 + 1e-13
    return value, gradient, hessian


@kernel
def _descend(a: Floats, slack: float, root: Floats, enough: float) -> float:
    """Damped Newton steps, on A in place. Returns the slack, or NaN if they do not settle."""
    size, trial = len(a), a.copy()
    for _ in range(MOST_STEPS):
        value, gradient, hessian = _derivatives(a, slack, root)
        step, decrement, share = gradient.copy(), 0.0, 1.0
        if not _solved(hessian, step):
            return np.nan
        for at in range(len(step)):
            decrement += step[at, 0] * gradient[at, 0]
        while share > 1e-12:
            for at in range(a.size):
                trial[at // size, at % size] = a[at // size, at % size] - share * step[at, 0]
            found = _value(trial, slack - share * step[-1, 0], root)[0]
            if found <= value * (1 + 1e-13) - 0.2 * share * decrement:
                for at in range(a.size):
                    a[at // size, at % size] = trial[at // size, at % size]
                slack -= share * step[-1, 0]
                break
            share /= 2
        if decrement < enough * value or (share <= 1e-12 and decrement < 1e-7 * value):
            return slack
    return np.nan


def robust_fit(pairs: Floats, weights: Floats, radius: float) -> tuple[Floats, Floats]:
    """μ and A, from rows of x then y."""
    size, mean = pairs.shape[1] // 2, weights @ pairs
    centred = (pairs - mean) / radius
    values, vectors = np.linalg.eigh((centred.T * weights) @ centred)
    values = values.clip(0) + 1e-14 * values[-1]
    a, slack = np.zeros((size, size)), float(np.sqrt(values.sum() + size))
    for stage in range(STAGES):
        added = 100.0**-stage
        enough = FINE if stage == STAGES - 1 else ROUGH * np.sqrt(added)
        root = np.ascontiguousarray(vectors * np.sqrt(values + added))
        slack = _descend(a, slack, root, enough)
    if np.isnan(slack):
        raise ArithmeticError("The robust regression did not converge; try another radius.")
    return mean[size:] - a @ mean[:size], a
