"""Keeps Dask from running the user's script again, and from filling the log."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

# Each of these loggers has a level set, so quieting its parent would not be enough.
NOISY_LOGGERS = "distributed", "distributed.client", "tornado.application"


@contextmanager
def without_main_module() -> Iterator[None]:
    """Keep new workers from running the user's script again, as multiprocessing would."""
    main = sys.modules["__main__"].__dict__
    saved: dict[str, Any] = {key: main[key] for key in ("__file__", "__spec__") if key in main}
    main.pop("__file__", None)
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(saved)


@contextmanager
def quiet_logs() -> Iterator[None]:
    """Silence Dask's logs for a while. The run itself reports what goes wrong with a block."""
    import_module("distributed")  # it sets the levels when it is first imported
    loggers = [logging.getLogger(name) for name in NOISY_LOGGERS]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
