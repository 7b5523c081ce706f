"""Sets the environment for the libraries and child processes of a run."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

# At Python's own threshold, searching the libraries' objects for garbage as they load is slow.
GC_THRESHOLD = 50_000


@contextmanager
def environment_defaults(defaults: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables while the body runs, except any that the user has set."""
    added = {key: value for key, value in defaults.items() if key not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for key in added:
            os.environ.pop(key, None)


@contextmanager
def bypassing_proxies(host: str) -> Iterator[None]:
    """Have HTTP clients, in child processes too, reach this host directly for a while."""
    from urllib.request import getproxies

    proxies = getproxies()
    exempt = proxies.pop("no", "")
    if not proxies or exempt == "*":
        yield
        return
    # On macOS and Windows any such variable hides the system's proxies, so they are named too.
    changes = {f"{scheme}_proxy": address for scheme, address in proxies.items()}
    changes |= dict.fromkeys(("no_proxy", "NO_PROXY"), f"{exempt},{host}".lstrip(","))
    before = {key: os.environ[key] for key in changes if key in os.environ}
    os.environ.update(changes)
    try:
        yield
    finally:
        for key in changes:
            os.environ.pop(key, None)
        os.environ.update(before)
