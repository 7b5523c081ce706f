"""The states that a cell can be in."""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Status(IntEnum):
    """A value of a method's `status` variable. The numbers are part of the format."""

    PENDING = 0  # not computed yet; also what a missing chunk reads as
    DONE = 1
    OPEN = 2  # decided, but an outcome is still to come
    DEGENERATE = 3  # done, by the rule for a fit that the data does not determine
    FAILED = 4
    FALLBACK = 5  # done, by the conic solver, after the forest's certificate failed
    ABSENT = 6  # the sweep does not ask for this cell
    UNSCORED = 7  # decided, but an outcome was not observed, and has no cost


STATUS_ATTRS = {
    "flag_values": [int(status) for status in Status],
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}


def is_computed(status: NDArray[Any]) -> NDArray[np.bool_]:
    """Return a mask, in the shape of `status`, of the cells that hold values."""
    done_open_or_degenerate = (status >= int(Status.DONE)) & (status <= int(Status.DEGENERATE))
    return np.asarray(
        done_open_or_degenerate
        | (status == int(Status.FALLBACK))
        | (status == int(Status.UNSCORED))
    )


def lacks_costs(status: NDArray[Any], costs: NDArray[Any]) -> bool:
    """Return whether any cell is done but has no cost at its first horizon.

    `costs` has the shape of `status`, with one more axis at the end for the horizon.
    """
    excused = (status == int(Status.OPEN)) | (status == int(Status.UNSCORED))
    return bool((np.isnan(costs[..., 0]) & is_computed(status) & ~excused).any())
