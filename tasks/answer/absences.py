"""Notes that name the series that a forecast leaves out, or gives for an unexpected period.

A series that lacks up to 3 of the panel's last periods gets its row, for that earlier period. One
that lacks more has ended, and gets no row unless `--series` names it. A series that was skipped
gets none. A stray row long after all others does not make the other series count as ended.

`forecast` without `--recommended` gives every series, even those that have ended. Use it where the
series simply lie in different years.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from storage.errors import SHOWN, InputError, listing
from tasks.answer.clock import Clock
from tasks.answer.standing import Standing
from tasks.reduce.results import Results


def refuse_left_out(results: Results, series: Sequence[str]) -> None:
    """Refuse a request for a series that the run left out, and give the reason."""
    reasons = results.attrs["input"].get("left_out", {})
    for name in series:
        if name in reasons:
            raise InputError(
                f"The run left out series {name!r} ({reasons[name]}), so it has no forecast; "
                "choose another, or run again when it has more history."
            )


def left_out_notes(results: Results) -> list[str]:
    """Name the series that the run left out, by reason. An old cube has only its run's note."""
    input_record = results.attrs["input"]
    if "left_out" not in input_record:
        return [note for note in input_record["notes"] if note.startswith("Series skipped")]
    names = defaultdict(list)
    for name, reason in input_record["left_out"].items():
        names[reason].append(name)
    return [f"No forecast for {listing(names[reason])}: {reason}." for reason in names]


def _dated_names(labels: Mapping[str, Any], word: str, clock: Clock) -> str:
    """List the first few series by name, each followed by `word` and its label."""
    names = sorted(labels)[:SHOWN]
    more = f" and {len(labels) - SHOWN:,} more" if len(labels) > SHOWN else ""
    return ", ".join(f"{name!r} {word} {clock.text(labels[name])}" for name in names) + more


def standing_notes(
    standing: Standing, frame: pd.DataFrame, clock: Clock, whole_panel: bool
) -> list[str]:
    """Return notes that name the series in `frame` that are not up to date.

    If the `whole_panel` was asked for, they also name the ended series that have no forecast.
    """
    periods = frame.groupby("series")["period"].min().to_dict()
    ended = {name: last for name, last in standing.ended.items() if name in periods}
    omitted = {
        name: last for name, last in standing.ended.items() if whole_panel and name not in periods
    }
    behind = {name: periods[name] for name in standing.behind if name in periods}
    stray = {name: last for name, last in standing.stray.items() if name in periods}
    notes = []
    if omitted:
        notes.append(
            f"No forecast for series that have ended: {_dated_names(omitted, 'at', clock)}. To "
            "get one all the same, give --series NAME, or for all leave out --recommended."
        )
    if ended:
        notes.append(
            "These series have ended, so their forecasts are for periods that are past: "
            f"{_dated_names(ended, 'at', clock)}."
        )
    if behind:
        notes.append(
            "These series are behind the rest, so their forecasts are for an earlier period: "
            f"{_dated_names(behind, 'for', clock)}."
        )
    if stray:
        notes.append(
            "These series end long after any other row; check their last dates: "
            f"{_dated_names(stray, 'at', clock)}."
        )
    return notes
