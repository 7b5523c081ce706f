"""The publish stage, which puts the recommendation of a clean run on record."""

import hashlib
import json
import os
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from storage.cubes import publications
from storage.cubes.groups import DamagedError
from storage.cubes.location import Location
from tasks.answer.clock import Clock
from tasks.answer.forecast import Forecasts
from tasks.answer.frames import SHOWS_CLOCK
from tasks.prepare.supplied import supplied_models
from tasks.publish.inputs import full_name
from tasks.publish.records import SERIES, SOURCES, record_digest, rows_of, stamps_of
from tasks.reduce.results import Results
from tasks.sweep.file import Sweep
from tasks.sweep.sections import FileData

UNIT_KEYS = ("scale", "transform", "values_are", "baseline_days", "frequency", "period")


def _data_paths(sweep: Sweep, data: object) -> list[str]:
    """Return the paths, globs or addresses of the data and the stock. `data` is the run's own."""
    paths = []
    if isinstance(data, str | os.PathLike):
        path = os.fspath(data)
        paths.append(path if "://" in path else os.path.abspath(os.path.expanduser(path)))
    elif data is None and isinstance(sweep.data, FileData) and sweep.data.path:
        paths.append(sweep.beside(sweep.data.path))
    if isinstance(sweep.data, FileData):
        paths += map(sweep.beside, filter(None, [sweep.data.stock, sweep.data.attributes]))
    return paths


def sources_of(sweep: Sweep, data: object) -> dict[str, Any]:
    """Return the local files that a run is about to read, with their sizes and times of change.

    The key "knows_marks" tells the record from that of a release which marked no delivered file.
    """
    patterns = [path for path in _data_paths(sweep, data) if "://" not in path]
    return {"patterns": patterns, "stamps": stamps_of(patterns), "knows_marks": True}


def inputs_of(sweep: Sweep, data: object) -> list[str]:
    """Return the full names of the sweep file, the data, the stock and the methods' files.

    The sweep's own data counts even where `data` stands in for it.
    """
    supplied = [sweep.beside(model.path) for model in supplied_models(sweep) if model.path]
    paths = filter(
        None, [sweep.file, *_data_paths(sweep, data), *_data_paths(sweep, None), *supplied]
    )
    return list(dict.fromkeys(map(full_name, paths)))


def pricing_of(results: Results) -> str:
    """Return a digest of the problem and the units, under which a decision can be scored."""
    sweep = results.attrs["sweep"]
    units = [sweep["data"].get(key) for key in UNIT_KEYS]
    is_boxcox = sweep["data"].get("transform") == "boxcox"
    exponents = results.data.attrs.get("exponents") if is_boxcox else None
    priced = {key: value for key, value in sweep["problem"].items() if key not in ("mean", "sums")}
    return record_digest(priced, units, exponents, results.attrs["columns"])


def _last_period(results: Results) -> str:
    """Return, as text, the latest period of any series that is still live."""
    last = max(cohort.labels[-1] for cohort in results.cohorts(results.live_rows))
    return Clock.of(results).text(last)


def _latest_if_same(location: Location, description: dict[str, Any], rows: bytes) -> int | None:
    """Return the latest publication's number if it has this description and rows, or else None."""
    numbers = publications.numbers(location)
    if not numbers:
        return None
    with suppress(DamagedError):
        record = rows_of(location, numbers[-1])[0]
        expected = {**description, "checksum": hashlib.sha256(rows).hexdigest()}
        if all(getattr(record, key) == value for key, value in expected.items()):
            return numbers[-1]
    return None


def publish(results: Results, answer: Forecasts, sources: dict[str, Any], keep: int | None) -> int:
    """Put a recommendation on record, unless it repeats the latest, and return its number.

    `sources` comes from `sources_of`. `keep` is the number of publications to keep, or None for
    all.
    """
    location = results.location
    frame = answer.frame.assign(**{SERIES: answer.series})
    description = {
        "last_period": _last_period(results),
        "data": results.attrs["fingerprint"],
        "sweep": record_digest(results.attrs["sweep"]),
        "pricing": pricing_of(results),
        "versions": results.attrs["versions"],
        "method": results.acted_on.name if results.acted_on else None,
        "rows": len(frame),
        "notes": answer.notes,
        "shows_clock": frame.attrs.get(SHOWS_CLOCK, False),
    }
    rows = frame.to_parquet(index=False, compression="zstd")
    tables = {name: table.to_parquet(index=False) for name, table in answer.tables.items()}
    description["tables"] = record_digest([hashlib.sha256(t).hexdigest() for t in tables.values()])
    number = _latest_if_same(location, description, rows)
    if number is None:
        description["published"] = datetime.now(UTC).isoformat(timespec="seconds")
        arrays = answer.promise.stored()
        number = publications.add(location, description, rows, arrays, tables)
    location.write(SOURCES, json.dumps(sources).encode())
    if keep is not None:
        publications.keep_latest(location, keep)
    return number
