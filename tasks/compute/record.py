"""The record of the latest run, in the cube's housekeeping folder."""

import json
import threading
import time
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from storage.cubes.location import HOUSEKEEPING, Location, SupersededError
from storage.errors import redact
from tasks.compute.usage import Usage
from tasks.sweep.method import to_json

KEY = f"{HOUSEKEEPING}/last-run.json"
MAX_FAILURES = 100_000
PROGRESS_SECONDS = 2.0  # a run's progress is written at most this often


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


def progress_text(progress: dict[str, Any]) -> str:
    """Say which stage a run is in and, if that is known, how far it has come."""
    text = f"stage {progress['stage']}"
    if progress["seconds_left"] is None:
        return text
    minutes, seconds = divmod(round(progress["seconds_left"]), 60)
    return f"{text}, {progress['share']:.0%} done; about {minutes} min {seconds} s left"


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


class RunRecord:
    """The record of a run, which is written as the run goes on.

    A record that still says "running" once the cube is free belongs to a run that was killed.
    """

    def __init__(self, location: Location) -> None:
        self._location = location
        self._record: dict[str, Any] = {"state": "running", "started": _now(), "failures": []}
        self._lock = threading.RLock()
        self._next_write: threading.Timer | None = None
        self._stage_started = time.monotonic()
        self.progress: dict[str, Any] = {"stage": "plan", "share": None, "seconds_left": None}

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

    def note(self, line: str) -> None:
        """Add a line to the run's notes."""
        self._write(notes=[*self._record["notes"], line])

    def enter(self, stage: str) -> None:
        """Note that a stage has started."""
        self._stage_started = time.monotonic()
        self._show({"stage": stage, "share": None, "seconds_left": None})

    def advance(self, share: float) -> None:
        """Note the share of the stage that is done. The time left follows from the pace so far."""
        if share > 0:
            left = (time.monotonic() - self._stage_started) * max(1 - share, 0) / share
            self._show(self.progress | {"share": share, "seconds_left": left})

    def _show(self, progress: dict[str, Any]) -> None:
        """Have the progress written soon, so that a quick run writes none."""
        with self._lock:
            self.progress = progress
            if self._next_write is None and self.begun:
                self._next_write = threading.Timer(PROGRESS_SECONDS, self._write_progress)
                self._next_write.daemon = True
                self._next_write.start()

    def _write_progress(self) -> None:
        with self._lock, suppress(OSError, SupersededError):
            self._next_write = None
            if self._record["state"] == "running":
                self._write(progress=self.progress)

    def finish(
        self,
        counts: dict[str, Any],
        error: BaseException | None,
        usage: dict[str, dict[str, Usage]],
    ) -> None:
        """Write how the run ended, if the cube can still be written.

        `usage` holds that of the "stages" and that of the "methods", each by name.
        """
        reason = None
        if error is None:
            state = "finished"
        elif isinstance(error, Exception):
            state = "stopped"
            reason = redact(f"{type(error).__name__}: {error}")
        else:
            state = "interrupted"
        used = {kind: {k: asdict(v) for k, v in parts.items()} for kind, parts in usage.items()}
        with suppress(OSError, SupersededError):  # the disk may be full
            self._write(
                state=state, ended=_now(), error=reason, progress=None, usage=used, **counts
            )

    def _write(self, **changes: Any) -> None:
        with self._lock:
            self._record.update(changes)
            self._location.write(KEY, json.dumps(to_json(self._record), indent=1).encode())
