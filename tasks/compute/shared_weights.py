"""The files through which a campaign's points share the weights that they solve.

A file holds one block's weights. It only saves time: a block that finds none solves them again.
"""

import hashlib
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from storage.cubes import cache
from storage.cubes.location import Location
from wpfmodels.weighting.solved import SolvedWeights, reusing

FOLDER = f"{cache.FOLDER}/weights"
SPARE_BYTES = 2e9  # nothing is shared on a disk with less room than this, which the cubes may need
KEPT_BYTES = 1e9  # the most that stays between runs, for the values that are added later


@contextmanager
def sharing_weights(store: Location | None, fingerprint: str, block: object) -> Iterator[None]:
    """Reuse the weights that the same block of another point has solved, or leave them for it.

    `store` is the campaign, or None if there is none. `fingerprint` is that of the data, and the
    text of `block` says which cells are meant, and with what code they are computed.
    """
    if store is None:
        yield
        return
    key = hashlib.sha256(repr(block).encode()).hexdigest()[:32]
    name = f"{FOLDER}/{fingerprint}/{key}"
    solved: SolvedWeights = {}
    with suppress(OSError):
        solved = cache.load(store, name, key) or {}
    count = len(solved)
    with reusing(solved):
        yield
    with suppress(OSError):
        has_room = not store.is_local or shutil.disk_usage(store.url).free > SPARE_BYTES
        if len(solved) > count and has_room:
            cache.save(store, name, key, solved)


def tidy_shared_weights(store: Location, fingerprints: Iterable[str]) -> None:
    """Delete the weights of all data but that with these fingerprints; or all, if they are many."""
    for fingerprint in set(store.children(FOLDER)) - set(fingerprints):
        store.clear(f"{FOLDER}/{fingerprint}")
    if sum(store.sizes(FOLDER).values()) > KEPT_BYTES:
        store.clear(FOLDER)
