"""Answers from all the points of a campaign, with a column for each varied key."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import pandas as pd

from storage.cubes.address import location_of
from storage.cubes.campaign import POINTS, Point, labels_of, read_points, value_text
from storage.cubes.location import Location
from storage.cubes.root import peek
from storage.cubes.steady import read_steadily
from storage.errors import InputError, suggest
from tasks.campaign.standings import CampaignSummary
from tasks.compute import repair
from tasks.output import Printout
from tasks.reduce.status import run_notes, run_status
from tasks.reduce.summary import Summary

Answer = TypeVar("Answer")


def points_of(cube: Any) -> list[Point] | None:
    """Return the points of a campaign, or None if the place holds none."""
    return read_points(location_of(cube))


def at_each_point(
    cube: Any, points: list[Point], ask: Callable[[Location], Answer]
) -> tuple[list[Point], list[Answer], list[str]]:
    """Return the points that answer, their answers, and a line on each point that does not.

    If no point answers, the question is at fault, and the first point's error is raised.
    """
    store = location_of(cube)

    def read() -> tuple[list[Point], list[Answer], list[str]]:
        answering, answers, errors = [], [], []
        for point in points:
            try:
                answers.append(ask(point.cube(store)))
                answering.append(point)
            except InputError as error:
                errors.append((point, error))
        if not answers:
            raise errors[0][1]
        return answering, answers, [f"The point {p} is left out: {error}" for p, error in errors]

    return read_steadily(store, read)


def campaign_summary(
    cube: Any, points: list[Point], summarise: Callable[[Location], Summary], by: Sequence[str] = ()
) -> CampaignSummary:
    """Return the summaries of all points. `by` must name varied keys."""
    keys = list(points[0].values)
    for key in (key for key in by if key not in keys):
        raise InputError(f"--by is {key!r}, which the campaign does not vary. {suggest(key, keys)}")
    return CampaignSummary(*at_each_point(cube, points, summarise))


def selected_points(points: list[Point], where: list[str]) -> tuple[list[Point], list[str]]:
    """Apply the conditions on varied keys, as "key=a,b" or "key=low:high"; return the others."""
    others = []
    for condition in where:
        key, _, wanted = (part.strip() for part in condition.partition("="))
        if key not in points[0].values:
            others.append(condition)
            continue
        values = list(dict.fromkeys(value_text(point.values[key]) for point in points))
        points = [point for point in points if _matches(point.values[key], wanted)]
        if not points:
            raise InputError(f"No point has {key}={wanted}. {suggest(wanted, values)}")
    return points, others


def _matches(value: Any, wanted: str) -> bool:
    parts = [part.strip() for part in wanted.split(",")]
    if type(value) not in (int, float):
        return value_text(value) in (wanted, *parts)
    try:
        ranges = [part.split(":") if ":" in part else [part, part] for part in parts]
        return any(float(low or "-inf") <= value <= float(high or "inf") for low, high in ranges)
    except ValueError:
        return False


def joined_frames(
    cube: Any, points: list[Point], ask: Callable[[Location], pd.DataFrame]
) -> pd.DataFrame:
    """Return the points' tables as one, whose first columns are the varied keys."""
    points, frames, absent = at_each_point(cube, points, ask)
    labels = labels_of(points)
    keys = pd.DataFrame(labels).loc[pd.RangeIndex(len(frames)).repeat([len(f) for f in frames])]
    notes = [note for frame in frames for note in frame.attrs.get("notes", ())]
    joined = pd.concat([keys.reset_index(drop=True), pd.concat(frames, ignore_index=True)], axis=1)
    joined.attrs = frames[0].attrs | {"notes": [*absent, *dict.fromkeys(notes)]}
    return joined


def campaign_status(cube: Any, points: list[Point]) -> dict[str, Any]:
    """Return how far the campaign has come, and the record of each point's last run."""
    store = location_of(cube)
    parts = [
        {**point.values, "cube": str(point.cube(store)), **run_status(point.cube(store))}
        for point in points
    ]
    return {"points": parts, **run_status(store)}


def campaign_status_printout(points: list[Point], status: dict[str, Any]) -> Printout:
    """Lay out the result of `campaign_status`, with a row for each point."""
    rows = []
    for point, part in zip(points, status["points"], strict=True):
        record = part["last_run"]
        state = record.get("state", "not started")
        if progress := record.get("progress"):
            share = "" if progress["share"] is None else f" {progress['share']:.0%}"
            state += f": {progress['stage']}{share}"
        counts = [record.get(key) for key in ("computed", "reused", "failed")]
        rows.append([*map(value_text, point.values.values()), state, *counts, point.name])
    header = [*points[0].values, "State", "Computed", "Reused", "Failed", "Cube in points/"]
    return Printout(header, rows, notes=run_notes(status))


def verify_cubes(cube: Any) -> repair.Verification:
    """Verify a cube, or the cube of each point of a campaign that has been started."""
    store = location_of(cube)
    if (points := read_points(store)) is None:
        return repair.verify(store)
    total = repair.Verification()
    for point in (point for point in points if "sweep" in (peek(point.cube(store)) or {})):
        part = repair.verify(point.cube(store))
        total.groups += part.groups
        total.faults |= {f"{POINTS}/{point.name}/{key}": why for key, why in part.faults.items()}
    return total
