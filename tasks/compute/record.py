"""This module keeps a record of the latest run in the cube's housekeeping folder."""

import json
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from storage.cubes.location import HOUSEKEEPING, Location, SupersededError
from storage.errors import redact
from tasks.sweep.method import to_json

KEY = f"{HOUSEKEEPING}/last-run.json"
MAX_FAILURES = 100_000


def describe_failure(failure: dict[str, Any]) -> str:
    """Return one line that names a failed cell and gives its error."""
    parameters = ", ".join(f"{k}={v}" for k, v in failure["parameters"].items() if v is not None)
    return (
        f"{failure['method']} ({parameters}), series {failure['series']}, "
        f"origin {failure['origin']}: {failure['error']}"
    )


def read_record(location: Location) -> dict[str, Any]:
    """Return the latest run's record, or an empty one if it is missing or unreadable."""
    try:
        return dict(json.loads(location.read(KEY) or b"{}"))
    except ValueError:
        return {}


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


class RunRecord:
    """This class writes the record of a run as the run goes on.

    A record that still says "running" once the cube is free belongs to a run that was killed.
    """

    def __init__(self, location: Location) -> None:
        self._location = location
        self._record: dict[str, Any] = {"state": "running", "started": _now(), "failures": []}

    @property
    def begun(self) -> bool:
        """Return whether `begin` has been called."""
        return "notes" in self._record

    def begin(self, notes: list[str]) -> None:
        """Write the record for the first time, with the run's notes."""
        self._write(notes=notes)

    def add(self, failures: list[dict[str, Any]]) -> None:
        """Add failed cells, up to MAX_FAILURES. Write the record whenever their number doubles."""
        recorded = self._record["failures"]
        before = len(recorded)
        recorded += failures[: MAX_FAILURES - before]
        if len(recorded).bit_length() > before.bit_length():  # their number has doubled
            self._write()

    def finish(self, counts: dict[str, int], error: BaseException | None) -> None:
        """Write how the run ended, if the cube can still be written."""
        reason = None
        if error is None:
            state = "finished"
        elif isinstance(error, Exception):
            state = "stopped"
            reason = redact(f"{type(error).__name__}: {error}")
        else:
            state = "interrupted"
        with suppress(OSError, SupersededError):  # the disk may be full
            self._write(state=state, ended=_now(), error=reason, **counts)

    def _write(self, **changes: Any) -> None:
        self._record.update(changes)
        self._location.write(KEY, json.dumps(to_json(self._record), indent=1).encode())
