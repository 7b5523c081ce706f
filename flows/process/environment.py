"""Settings for the libraries and child processes of a run."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

# At Python's own threshold, searching the libraries' objects for garbage as they load is slow.
GC_THRESHOLD = 50_000


@contextmanager
def environment_defaults(defaults: Mapping[str, str]) -> Iterator[None]:
    """Set, for a while, those variables that the user has not."""
    added = {key: value for key, value in defaults.items() if key not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for key in added:
            os.environ.pop(key, None)
