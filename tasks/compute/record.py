"""What the latest run did, kept in the cube's housekeeping folder."""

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
    parameters = ", ".join(f"{k}={v}" for k, v in failure["parameters"].items() if v is not None)
    return (
        f"{failure['method']} ({parameters}), series {failure['series']}, "
        f"origin {failure['origin']}: {failure['error']}"
    )


def read_record(location: Location) -> dict[str, Any]:
    """The record, or an empty one."""
    try:
        return dict(json.loads(location.read(KEY) or b"{}"))
    except ValueError:
        return {}


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


class RunRecord:
    """A record that still says "running" once the cube is free is that of a killed run."""

    def __init__(self, location: Location) -> None:
        self._location = location
        self._record: dict[str, Any] = {"state": "running", "started": _now(), "failures": []}

    @property
    def begun(self) -> bool:
        return "notes" in self._record

    def begin(self, notes: list[str]) -> None:
        self._write(notes=notes)

    def add(self, failures: list[dict[str, Any]]) -> None:
        known = self._record["failures"]
        before = len(known)
        known += failures[: MAX_FAILURES - before]
        if len(known).bit_length() > before.bit_length():  # each time their number has doubled
            self._write()

    def finish(self, counts: dict[str, int], error: BaseException | None) -> None:
        state = (
            "finished"
            if error is None
            else "stopped"
            if isinstance(error, Exception)
            else "interrupted"
        )
        reason = redact(f"{type(error).__name__}: {error}") if state == "stopped" else None
        with suppress(OSError, SupersededError):  # the disk may be full
            self._write(state=state, ended=_now(), error=reason, **counts)

    def _write(self, **changes: Any) -> None:
        self._record.update(changes)
        self._location.write(KEY, json.dumps(to_json(self._record), indent=1).encode())
