"""Telling someone how a night went. The address may hold a secret, so it is never repeated."""

import logging
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from storage.errors import InputError, redact
from tasks.output import printable, tell

ADDRESS, WHEN = "WPFSWEEP_NOTIFY", "WPFSWEEP_NOTIFY_ON"


@contextmanager
def _silenced() -> Iterator[None]:
    """Apprise and urllib3 log what they are asked to reach."""
    before = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(before)


def check_notifications() -> Any:
    """Whom to tell, if anyone. A bad setting is refused."""
    if not os.environ.get(ADDRESS, "").strip():
        return None
    from apprise import Apprise

    if os.environ.get(WHEN, "always") not in ("always", "failure"):
        raise InputError(f"{WHEN} is {os.environ[WHEN]!r}; set it to always or failure.")
    with _silenced():
        if (targets := Apprise()).add(os.environ[ADDRESS]):
            return targets
    raise InputError(f"{ADDRESS} is no address that Apprise knows; give one like ntfys://topic.")


@contextmanager
def notifying(cube: object, outcome: Callable[[], tuple[bool, str]]) -> Iterator[None]:
    """`outcome` says whether all went well, and what happened, if nothing was raised."""
    targets = check_notifications()

    def send(well: bool, state: str, body: str) -> None:
        if targets is None or (well and os.environ.get(WHEN) == "failure"):
            return
        title = printable(f"wpfsweep {state}: {redact(str(cube))}")
        with _silenced():
            sent = targets.notify(
                re.sub(r"@(?=\w)", "@\u200b", body),  # a series named @everyone calls no one
                title,
                "success" if well else "failure",
                "text",
            )
        if not sent:
            tell(f"The notification was not delivered; check {ADDRESS}.")

    try:
        yield
    except BaseException as error:
        reason = redact(str(error)) if isinstance(error, Exception) else "It was interrupted."
        send(False, "stopped", reason or type(error).__name__)
        raise
    well, body = outcome()
    send(well, "finished" if well else "finished with failed cells", body)
