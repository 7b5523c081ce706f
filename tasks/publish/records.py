"""Reads published recommendations.

It reads no cell, so its answers are right even while a run is writing to the cube.
"""

import hashlib
import io
import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from storage.cubes import publications, root
from storage.cubes.address import location_of
from storage.cubes.groups import DamagedError
from storage.cubes.location import Location
from storage.cubes.lock import holder
from storage.errors import InputError
from storage.tables.sources import local_files
from tasks.answer.frames import SERIES, SHOWS_CLOCK
from tasks.output import Printout

SHOWN_PUBLICATIONS = 30
SOURCES = f"{publications.FOLDER}/sources"  # the files that the latest clean run read


@dataclass(frozen=True)
class Publication:
    """One published recommendation.

    Attributes:
        published: When it was published, in UTC.
        last_period: The last period that was known, in the data's time zone.
        data: The fingerprint of the prepared data.
        sweep: A digest of the sweep, with its defaults filled in.
        pricing: A digest of what gives its decisions their meaning: the problem and the units.
        versions: The versions of wpfsweep and its main libraries.
        method: The method that was recommended.
        checksum: The SHA-256 of its rows.
        tables: A digest of its totals and sums; empty if an earlier release made it.
    """

    number: int
    published: str
    last_period: str
    data: str
    sweep: str
    pricing: str
    versions: dict[str, str]
    method: str | None
    rows: int
    notes: list[str]
    shows_clock: bool
    checksum: str
    tables: str = ""


def record_digest(*parts: Any) -> str:
    """Return a short digest of values that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def publication(location: Location, number: int) -> Publication | None:
    """Return the publication with this number, or None if its description is damaged or gone."""
    description = publications.read_description(location, number)
    if description is None:
        return None
    names = description.keys() & {field.name for field in fields(Publication)}
    return Publication(**{name: description[name] for name in names})


def all_publications(location: Location, latest: int | None = None) -> list[Publication]:
    """Return the undamaged publications, oldest first.

    If `latest` is given, only that number of the newest publications are read.
    """
    numbers = publications.numbers(location)
    if latest:
        numbers = numbers[-latest:]
    return list(filter(None, (publication(location, number) for number in numbers)))


def publication_printouts(records: list[Publication]) -> list[Printout]:
    """Return a table of the latest publications, if there are any."""
    header = ["Number", "Published", "Last period", "Method", "Rows", "Data", "Sweep", "wpfsweep"]
    rows = [
        [
            record.number,
            record.published,
            record.last_period,
            record.method,
            record.rows,
            record.data[:8],
            record.sweep[:8],
            record.versions["wpfsweep"],
        ]
        for record in records[-SHOWN_PUBLICATIONS:]
    ]
    note = f"--format json lists all {len(records):,}, with their notes and libraries' versions."
    return [Printout(header, rows, "Publications", [note])] if rows else []


def rows_of(location: Location, number: int) -> tuple[Publication, pd.DataFrame]:
    """Return a publication with its rows, which have the column SERIES."""
    record = publication(location, number)
    content = record and publications.read_rows(location, number, record.checksum)
    if not record or not content:
        raise DamagedError(f"publication {number} in {location} is incomplete")
    table = pq.ParquetFile(io.BytesIO(content)).read(use_threads=False)
    frame = table.to_pandas(use_threads=False)
    frame.attrs = {SHOWS_CLOCK: True} if record.shows_clock else {}
    return record, frame


def stamps_of(patterns: Sequence[str]) -> dict[str, list[int]]:
    """Return the size and the time of change of each local file that these paths or globs name."""
    stamps = {}
    for pattern in patterns:
        for path in local_files(pattern):
            with suppress(OSError):
                status = os.stat(path)
                stamps[path] = [status.st_size, status.st_mtime_ns]
    return stamps


def read_sources(location: Location) -> dict[str, Any]:
    """Return what the latest clean run recorded of its data's files, or {} if there is nothing."""
    try:
        return dict(json.loads(location.read(SOURCES) or b""))
    except ValueError:
        return {}


def _age_notes(location: Location, record: Publication, attrs: dict[str, Any]) -> list[str]:
    """Return a note if the cube or the user's files have changed since the latest publication."""
    sources = read_sources(location)
    stamps = stamps_of(sources.get("patterns", ()))
    if attrs.get("fingerprint") != record.data:
        change = "the cube's data"
    elif record_digest(attrs.get("sweep")) != record.sweep:
        change = "the cube's sweep"
    elif stamps and stamps != sources["stamps"]:
        change = "the data in its files"
    else:
        return []
    remedy = "a run is under way" if holder(location) else "run the sweep to its clean end"
    return [
        f"This recommendation is older than {change}: it was published at {record.published}, "
        f"when the last period known was {record.last_period}; {remedy}."
    ]


def _is_number(text: str) -> bool:
    return text.removeprefix("-").isdecimal()


def _latest_records_by(records: list[Publication], date: str) -> tuple[list[Publication], bool]:
    """Return the records whose last period is the latest that falls on or before a date.

    The second result says whether that period falls on the date itself.
    """
    from tasks.prepare.schedule import date_span

    numbered = _is_number(records[-1].last_period)
    records = [record for record in records if _is_number(record.last_period) == numbered]
    texts = [record.last_period for record in records]
    if numbered:
        if not _is_number(date):
            raise InputError(f"This cube's periods are numbered, so {date!r} must be a number.")
        first: Any = int(date)
        last = first
        periods = np.array(texts, np.int64)
    else:
        first, last = date_span(date)
        zoned = len(date) > len("2020-01-31") and pd.Timestamp(date).tz is not None
        times = map(pd.Timestamp, texts)
        periods = np.array([(t if zoned else t.tz_localize(None)).to_datetime64() for t in times])
    if not (periods <= last).any():
        raise InputError(
            f"Nothing that is kept was published by {date}; the first publication knew "
            f"{texts[0]}. `wpfsweep status` lists them."
        )
    latest = periods[periods <= last].max()
    return [r for r, p in zip(records, periods, strict=True) if p == latest], bool(latest >= first)


def _as_of(location: Location, date: str) -> tuple[int, list[str]]:
    """Return the number of the publication that stood at a date, and notes on the choice."""
    records = all_publications(location)
    if not records:
        raise InputError(f"{location} has no publication yet; each run that ends cleanly adds one.")
    (*earlier, record), is_exact = _latest_records_by(records, date)
    notes = [
        f"Published at {record.published}, when the last period known was {record.last_period}."
    ]
    if not is_exact:
        notes.append(f"Nothing was published for {date} itself, so this is the one before.")
    if earlier:
        numbers = ", ".join(str(replaced.number) for replaced in earlier)
        notes.append(f"It replaced others for that period; --publication gives them: {numbers}.")
    return record.number, notes


def chosen_publication(
    cube: "str | os.PathLike[str] | Location", as_of: str | None = None, number: int | None = None
) -> tuple[Publication, pd.DataFrame, list[str]] | None:
    """Return a publication, its rows and notes on the choice; None if nothing is published yet."""
    location = location_of(cube)
    attrs = root.peek(location)
    if attrs is None:
        raise InputError(f"There is no cube at {location}; make one with `wpfsweep run`.")
    numbers = publications.numbers(location)
    if as_of is not None:
        number, notes = _as_of(location, as_of)
        return *rows_of(location, number), notes
    if number is not None and number not in numbers:
        raise InputError(f"There is no publication {number}; `wpfsweep status` lists them.")
    if not numbers:
        return None
    record, frame = rows_of(location, number or numbers[-1])
    return record, frame, _age_notes(location, record, attrs) if number is None else []


def published_rows(
    cube: "str | os.PathLike[str]",
    series: Sequence[str],
    recommended: bool,
    is_fresh: bool,
    as_of: str | None,
    number: int | None,
) -> pd.DataFrame | None:
    """Return the rows of a publication, by default the latest, with "notes" in their attrs.

    Returns None where the answer must be worked out from the cells: if the caller wants a fresh
    answer (`is_fresh`) or more than the `recommended` method, if nothing is published, or if the
    latest publication lacks one of the `series`.
    """
    is_latest = as_of is None and number is None
    if is_latest and (is_fresh or not recommended):
        return None
    if is_fresh or (as_of is not None and number is not None):
        raise InputError("Give --as-of or --publication, with no --method and no --quantile.")
    if (chosen := chosen_publication(cube, as_of, number)) is None:
        return None
    record, frame, notes = chosen
    if is_latest and set(series) - set(frame[SERIES].unique()):
        return None
    frame = of_series(frame, series)
    frame.attrs["notes"] = notes + record.notes
    return frame


def of_series(frame: pd.DataFrame, series: Sequence[str]) -> pd.DataFrame:
    """Return the published rows of these series, or of all, without the column SERIES."""
    if lacking := set(series) - set(frame[SERIES].unique()):
        raise InputError(f"That publication has no series {min(lacking)!r}; leave out --series.")
    if series:
        frame = frame[frame[SERIES].isin(series)].reset_index(drop=True)
    return frame.drop(columns=SERIES)
