"""Reads a cube as one run left it, though another run may start at any time."""

import os
import time
from collections.abc import Callable
from typing import TypeVar

from storage.cubes.address import location_of
from storage.cubes.location import Location
from storage.cubes.lock import LAST_TOKEN, holder
from storage.cubes.root import cannot_read
from storage.errors import InputError

Answer = TypeVar("Answer")

ATTEMPTS = 3
PATIENCE = 3.0  # seconds for which a reader waits for a run to end
PAUSE = 0.1


def state_at_rest(location: Location) -> tuple[bytes | None, ...] | None:
    """Return what tells this state of the cube from any later one, or None during a run.

    A run takes the lease, then records its token, and only then changes the cube. So the token
    is read before the lease. An older release records no token, so its run shows in the root.
    """
    try:
        state = location.read(LAST_TOKEN), location.read("zarr.json")
        return None if holder(location) else state
    except OSError as error:
        raise cannot_read(location, error) from None


def read_steadily(cube: "str | os.PathLike[str] | Location", read: Callable[[], Answer]) -> Answer:
    """Return the result of a call of `read` during which no run held the cube.

    `read` may be called again, so it must open the cube afresh, return nothing lazy and write
    nothing. Whatever it returns or raises while the cube changes is discarded. The reader takes
    no lock, so it needs no right to write and never holds up a run.

    Raises:
        InputError: A run holds the cube for longer than `PATIENCE`, or disturbs every attempt.
    """
    location = location_of(cube)
    for _ in range(ATTEMPTS):
        deadline = time.monotonic() + PATIENCE
        while (before := state_at_rest(location)) is None and time.monotonic() < deadline:
            time.sleep(PAUSE)
        if before is None:
            break
        try:
            answer = read()
        except Exception:
            if state_at_rest(location) == before:
                raise
        else:
            if state_at_rest(location) == before:
                return answer
    raise InputError(
        f"A run is under way in {location} ({holder(location) or 'it has just ended'}), so the "
        "answer could mix old and new cells; ask again when `wpfsweep status` shows no run."
    )
