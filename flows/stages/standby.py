"""Starts a small process that sends the notice if the command dies without a word.

A command that is stuck in compiled code is ended from C, and one that is killed runs no more
Python. Either way its end of a pipe closes, which is all that this process waits for.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

LAST_NOTICE = str(Path(__file__).with_name("last_notice.py"))


@contextmanager
def standing_by(cube: str) -> Iterator[None]:
    """Keep the process waiting for as long as the body runs. If it cannot start, go without."""
    try:
        process = subprocess.Popen(
            [sys.executable, "-P", LAST_NOTICE, cube],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,  # a signal to the command's group does not reach it
        )
    except OSError:
        process = None
    try:
        yield
    finally:
        if process is not None:
            with suppress(OSError), process:
                process.kill()
