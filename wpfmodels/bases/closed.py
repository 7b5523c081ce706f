"""Finds the places of a season that are closed, as a shop is on Sundays."""

import numpy as np

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.jit import kernel

ZEROS_TO_CLOSE = 4  # a place that was open counts as closed after this many zeros in a row


@kernel
def closed_places(places: Ints, values: Floats, steps: Ints, first: int) -> Bools:
    """Return whether the target's place in the season is closed, as (origin from `first`, step).

    A place is closed if it has been observed, and its last `ZEROS_TO_CLOSE` values, or all of them
    if it has fewer, were 0. `values` is (period,), and `places` (period,) goes on to the furthest
    target. For each place, `visits` counts its observed values and `zero_run` its latest zeros in a
    row.
    """
    closed = np.zeros((len(values) + 1 - first, len(steps)), np.bool_)
    visits, zero_run = np.zeros(places.max() + 1, np.int64), np.zeros(places.max() + 1, np.int64)
    for t in range(len(values)):
        if not np.isnan(values[t]):
            visits[places[t]] += 1
            zero_run[places[t]] = zero_run[places[t]] + 1 if values[t] == 0 else 0
        for k in range(len(steps) if t + 1 >= first else 0):
            place = places[t + steps[k]]
            closed[t + 1 - first, k] = zero_run[place] >= max(min(visits[place], ZEROS_TO_CLOSE), 1)
    return closed
