"""When a schedule first fires, as Prefect's own scheduler works it out."""

import asyncio
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from zoneinfo import ZoneInfo

from flows.orchestration.configured import NO_ANALYTICS
from storage.errors import InputError


def _first_time(cron: str, timezone: str) -> str:
    """Return the schedule's first time in ISO 8601, or "" if it is invalid or never fires."""
    from prefect.server.schemas.schedules import CronSchedule

    try:
        dates = CronSchedule(cron=cron, timezone=timezone).get_dates(1)
        with ThreadPoolExecutor(1) as thread:  # the caller may be within an event loop
            times = thread.submit(asyncio.run, dates).result()
    except ValueError:
        return ""
    return times[0].isoformat() if times else ""


def _first_time_from_a_child(cron: str, timezone: str) -> str:
    """Call `_first_time` in a child process that has none of the user's settings.

    Prefect reads its settings once, when it is imported, and the server is not yet chosen.
    """
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("PREFECT_")}
    with tempfile.TemporaryDirectory() as home:
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__, cron, timezone],
            env={**inherited, **NO_ANALYTICS, "PREFECT_HOME": home},
            cwd=home,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
    if child.returncode:
        cause = child.stderr.strip().rpartition("\n")[2]
        raise InputError(f"Prefect cannot check --cron ({cause}); check its installation.")
    return child.stdout.strip()


def next_run(cron: str, timezone: str) -> datetime:
    """Return the time at which the schedule first fires. Refuse a bad schedule or time zone."""
    try:
        zone = ZoneInfo(timezone)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"--timezone {timezone!r} is unknown; give one such as Europe/London."
        ) from None
    # Prefect takes a sixth field for the seconds, which other schedulers put first.
    fault = "it needs five fields"
    if len(cron.split()) == 5 or cron.startswith("@"):
        ask = _first_time if "prefect" in sys.modules else _first_time_from_a_child
        if first := ask(cron, timezone):
            return datetime.fromisoformat(first).astimezone(zone)
        fault = "Prefect cannot read it, or it never comes due"
    raise InputError(f'--cron {cron!r} is not valid ({fault}); "0 2 * * *" is daily at 02:00.')


if __name__ == "__main__":
    print(_first_time(*sys.argv[1:]))
