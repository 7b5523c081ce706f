"""Runs the WES filter, and estimates its smoothing θ at many origins at once."""

from typing import NamedTuple

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import kernel, lean_kernel, summing_kernel

NODES = 64  # the values of θ in the grid that brackets the minimum
PROBE = 1e-5  # the step of the finite differences
SETTLED = 1e-5  # after a Newton step this small the error is about its square


class Extras(NamedTuple):
    """The filter's optional trend and season. A gain of 0 switches a part off.

    `places` has the place in the season of each period, and of the period after the last. If it is
    empty, periods are counted from the first. `WES` describes the other fields.
    """

    trend: float
    damping: float
    season: int
    seasonal: float
    places: Ints


@lean_kernel
def _place(extras: Extras, t: int) -> int:
    """Return the place of period t in the season."""
    return extras.places[t] if len(extras.places) else t % extras.season


@summing_kernel
def run_filter(history: Floats, smoothing: float, extras: Extras, losses: Floats) -> Floats:
    """Return the next forecast, and put in losses[t] the squared error summed up to period t.

    `history` is (period, level), and the forecast is (level,).
    """
    width = history.shape[1]
    level, slope, cycle = history[0].copy(), np.zeros(width), np.zeros((extras.season, width))
    trend, seasonal = smoothing * extras.trend, (1 - smoothing) * extras.seasonal
    total = losses[0] = 0.0
    for t in range(1, len(history)):
        squares, slot = 0.0, _place(extras, t)
        if extras.trend == 0 and extras.seasonal == 0:
            for i in range(width):
                error = history[t, i] - level[i]
                squares += error * error
                level[i] += smoothing * error
        else:
            for i in range(width):
                drift = extras.damping * slope[i]
                error = history[t, i] - level[i] - drift - cycle[slot, i]
                squares += error * error
                level[i] += drift + smoothing * error
                slope[i] = drift + trend * error
                cycle[slot, i] += seasonal * error
        total += squares
        losses[t] = total
    for i in range(width):
        level[i] += extras.damping * slope[i] + cycle[_place(extras, len(history)), i]
    return level


@kernel
def _polish(history: Floats, extras: Extras, low: float, start: float, high: float) -> float:
    """Return the θ between `low` and `high` with the least loss, by Newton's method from `start`.

    The bracket shrinks towards the minimum, and a step that would leave it bisects it instead.
    """
    smoothing, scratch, loss = start, np.empty(len(history)), np.empty(3)
    for _ in range(40):
        for k in range(3):
            run_filter(history, smoothing + (k - 1) * PROBE, extras, scratch)
            loss[k] = scratch[-1]
        slope, bend = (loss[2] - loss[0]) / 2, loss[2] - 2 * loss[1] + loss[0]
        if slope > 0:
            high = smoothing
        elif slope < 0:
            low = smoothing
        if slope == 0 or high - low < SETTLED * SETTLED:
            break
        proposal = smoothing - PROBE * slope / bend if bend > 0 else -1.0
        newton = low <= proposal <= high
        step, smoothing = proposal - smoothing, proposal if newton else (low + high) / 2
        if newton and abs(step) < SETTLED:
            break
    return smoothing


@kernel
def estimate(history: Floats, origins: Ints, extras: Extras) -> Floats:
    """Return the θ in [0, 1] with the least loss on the periods known at each origin.

    One pass per node gives that node's loss at every origin. The best node and its neighbours
    bracket the minimum, and a parabola through them starts the polishing.
    """
    history = history[: origins.max()]
    nodes, losses = np.empty(NODES), np.empty((NODES, len(history)))
    for k in range(NODES):
        nodes[k] = (k / (NODES - 1)) ** 2  # the loss bends most near 0
        run_filter(history, nodes[k], extras, losses[k])
    estimates = np.empty(len(origins))
    for index, known in enumerate(origins):
        best = NODES - 1  # where θ makes no difference, follow the latest period
        for k in range(NODES - 2, -1, -1):
            if losses[k, known - 1] < losses[best, known - 1]:
                best = k
        below, above, place = max(best - 1, 0), min(best + 1, NODES - 1), float(best)
        left, right = losses[below, known - 1], losses[above, known - 1]
        bend = left - 2 * losses[best, known - 1] + right
        if below < best < above and bend > 0:
            place += (left - right) / (2 * bend)
        start = (place / (NODES - 1)) ** 2
        estimates[index] = _polish(history[:known], extras, nodes[below], start, nodes[above])
    return estimates
