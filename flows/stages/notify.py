"""Tells someone how a run went.

The address may hold a secret, so it is never printed or logged.
"""

import logging
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, Literal

from flows.process.last_resort import owns_the_process
from flows.stages.standby import standing_by
from storage.errors import InputError, redact
from tasks.output import printable, tell

# The names of the environment variables that are read.
ADDRESS = "WPFSWEEP_NOTIFY"
WHEN = "WPFSWEEP_NOTIFY_ON"
RECEIPT = "WPFSWEEP_NOTIFY_RECEIPT"  # a file that tells a supervisor that a failure was reported
STATES = {
    "success": "finished",
    "warning": "finished with a warning",
    "failure": "finished with failed cells",
}

Level = Literal["success", "warning", "failure"]


@contextmanager
def _silenced() -> Iterator[None]:
    """Switch logging off for a while, because Apprise and urllib3 log the addresses they reach."""
    before = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(before)


def check_notifications() -> Any:
    """Return the Apprise object that sends notices, or None if none is wanted.

    A bad setting is refused. A notice that is too long for its service is split, unless the
    address asks for it to be cut.
    """
    if not os.environ.get(ADDRESS, "").strip():
        return None
    from apprise import Apprise, OverflowMode

    if os.environ.get(WHEN, "always") not in ("always", "failure"):
        raise InputError(f"{WHEN} is {os.environ[WHEN]!r}; set it to always or failure.")
    with _silenced():
        if (targets := Apprise()).add(os.environ[ADDRESS]):
            for target in targets:
                if target.overflow_mode == OverflowMode.UPSTREAM:  # the service would refuse it
                    target.overflow_mode = OverflowMode.SPLIT
            return targets
    raise InputError(f"{ADDRESS} is no address that Apprise knows; give one like ntfys://topic.")


def _as_plain_text(text: str) -> str:
    """Return the text with no mention, link or tag that a chat service would act on.

    Some services read Markdown whatever they are told. A space of no width breaks the markup.
    """
    lines = "\n".join(map(printable, redact(text).split("\n")))
    return re.sub(r"@(?=\w)|<(?=\S)|\](?=[(\[:])", "\\g<0>\u200b", lines)


def send_notice(cube: object, level: Level, state: str, body: str) -> None:
    """Send a notice, if one is wanted. A delivered notice of failure leaves a receipt."""
    targets = check_notifications()
    if targets is None or (level == "success" and os.environ.get(WHEN) == "failure"):
        return
    title = _as_plain_text(printable(f"wpfsweep {state}: {cube}"))
    with _silenced():
        sent = targets.notify(_as_plain_text(body), title, level, "text")
    if not sent:
        tell(f"The notification was not delivered; check {ADDRESS}.")
    elif level == "failure" and os.environ.get(RECEIPT):
        try:
            Path(os.environ[RECEIPT]).touch()
        except OSError as error:
            tell(f"Cannot write {error.filename} ({error.strerror}); check {RECEIPT}.")


@contextmanager
def notifying(cube: object, outcome: Callable[[], tuple[Level, str]]) -> Iterator[None]:
    """Send a notice when the body ends. Unless it raised, `outcome` gives the level and text."""
    watched = check_notifications() is not None and owns_the_process()
    with standing_by(redact(str(cube))) if watched else nullcontext():
        try:
            yield
            level, body = outcome()
        except BaseException as error:
            reason = str(error) if isinstance(error, Exception) else "It was interrupted."
            send_notice(cube, "failure", "stopped", reason or type(error).__name__)
            raise
        send_notice(cube, level, STATES[level], body)
