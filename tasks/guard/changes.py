"""Measures how tonight's tracks differ from the cube's.

A track is one column of one series.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from storage.cubes.layout import Array
from tasks.guard.covariates import CovariateTally
from tasks.guard.tracks import Tracks, read_tracks
from tasks.prepare.stored import BandTask
from wpfmodels.arrays import Bools, Floats, Ints

RECENT = 400  # the last periods that are kept in detail; in days, last year's holidays fit
TOLERANCE = 0.01  # a value that moves by less than this share has not been revised
MARGIN = 2.0  # a far value beats its track's largest or smallest size by this factor
FEWEST_VALUES = 5  # nonzero values that a track needs before a new value can be called far


@dataclass
class Changes:
    """The differences between the cube's data and tonight's, track by track.

    A track is active in a period if it has a value there other than 0.

    Attributes:
        periods: The labels of the cube and of tonight's data together.
        cube_end: The index of the last period in which the cube has a value.
        data_end: The index of tonight's last period.
        names: The name of each track.
        last_before: (track,): the last period in which the cube has a value, or -1.
        last_after: (track,): the same for tonight's data.
        wiped: (track,): whether its last active periods now have zeros, or nothing.
        revised: (track,): how many of its values were changed or removed.
        compared: (track,): how many values were compared. Zeros that stayed 0 do not count.
        activity: (track,): the share of its periods in the cube in which it was active.
        recent_bits: (track, 2, byte): `has_value` and `active`, packed into bits.
        any_active: (period,): whether any track is active in tonight's data.
        far: For each period, the tracks whose new value is far off, each with that value.
        were_active: (period,): the number of tracks that are active in the cube.
        emptied: (period,): how many of those are not active tonight, within their span.
        covariates: What has become of the covariates.
    """

    periods: Array
    cube_end: int
    data_end: int
    names: list[str]
    last_before: Ints
    last_after: Ints
    wiped: Bools
    revised: Ints
    compared: Ints
    activity: Floats
    recent_bits: Array
    any_active: Bools
    far: dict[int, list[tuple[str, float]]]
    were_active: Ints
    emptied: Ints
    covariates: CovariateTally

    def _unpacked(self, k: int) -> Bools:
        count = min(self.data_end + 1, RECENT)
        return np.unpackbits(self.recent_bits[:, k], axis=-1, count=count).view(bool)

    @property
    def has_value(self) -> Bools:
        """Return (track, recent period): whether tonight's data has a value, up to `data_end`."""
        return self._unpacked(0)

    @property
    def active(self) -> Bools:
        """Return (track, recent period): whether tonight's value is other than 0."""
        return self._unpacked(1)


def _last_true(mask: Bools) -> Ints:
    """Return (row,): the index of the last True in each row of a mask, or -1 if it has none."""
    return np.where(mask.any(axis=1), mask.shape[1] - 1 - mask[:, ::-1].argmax(axis=1), -1)


def _far_values(band: Tracks, is_new: Bools, jump: float) -> Iterable[tuple[int, int]]:
    """Yield the track and period of each new value that is far from its track's history.

    `is_new` is (track, period). A far value breaks its track's record by the factor `MARGIN`, and
    is `jump` times the median size or that much smaller. Only a track that is never negative can be
    too small, as a series of changes may come as near to 0 as it likes.
    """
    tracks, periods = np.divmod(np.flatnonzero(is_new), is_new.shape[1])
    history, sizes = np.abs(band.before), np.abs(band.after[tracks, periods])
    history[history == 0] = np.nan
    has_negatives = (band.before < 0).any(axis=1)
    smallest = np.where(has_negatives, 0.0, np.fmin.reduce(history, axis=1))
    largest = np.fmax.reduce(history, axis=1)
    breaks_record = (sizes > MARGIN * largest[tracks]) | (sizes < smallest[tracks] / MARGIN)
    medians = np.full(len(history), np.nan)
    for track in np.unique(tracks[breaks_record]):
        past_sizes = history[track][history[track] > 0]
        medians[track] = np.median(past_sizes) if len(past_sizes) >= FEWEST_VALUES else np.nan
    far = breaks_record & ((sizes > jump * medians[tracks]) | (sizes < medians[tracks] / jump))
    return zip(tracks[far].tolist(), periods[far].tolist(), strict=True)


def measure(tracks: Tracks, periods: Array, data_end: int, jump: float) -> Changes:
    """Return the changes in some tracks, of which the cube has at least one value.

    Args:
        tracks: The tracks, laid out on `periods`.
        periods: (period,): the labels of the cube and of tonight's data together.
        data_end: The index of tonight's last period.
        jump: The factor by which a far value differs from its track's median size.
    """
    before, after = tracks.before, tracks.after
    had_value, has_value = ~np.isnan(before), ~np.isnan(after)
    was_active, active = had_value & (before != 0), has_value & (after != 0)
    moved = had_value & (before != after)
    moved[moved] = ~(np.abs(after[moved] - before[moved]) <= TOLERANCE * np.abs(before[moved]))
    last_before, last_after = _last_true(had_value), _last_true(has_value)
    # Values after tonight's last one count as lost, and not as revised.
    shared = had_value & (np.arange(len(periods)) <= last_after[:, None])
    counted = shared & (was_active | active)
    # A file that holds only the latest periods has no hole, so a track's start is passed over.
    begun = np.logical_or.accumulate(active, axis=1)
    covariates = CovariateTally()
    for pair in tracks.pairs:
        covariates.add(*pair)
    far: dict[int, list[tuple[str, float]]] = {}
    for track, period in _far_values(tracks, active & (moved | ~had_value), jump):
        far.setdefault(period, []).append((tracks.names[track], after[track, period]))
    recent = slice(max(data_end + 1 - RECENT, 0), data_end + 1)
    return Changes(
        periods=periods,
        cube_end=int(last_before.max()),
        data_end=data_end,
        names=tracks.names,
        last_before=last_before,
        last_after=last_after,
        wiped=_last_true(active) < _last_true(was_active[:, : data_end + 1]),
        revised=np.count_nonzero(moved & counted, axis=1),
        compared=np.count_nonzero(counted, axis=1),
        activity=np.count_nonzero(was_active, axis=1) / np.count_nonzero(had_value, axis=1).clip(1),
        recent_bits=np.packbits(np.stack([has_value[:, recent], active[:, recent]], 1), axis=-1),
        any_active=np.asarray(active.any(axis=0)),
        far=far,
        were_active=was_active.sum(axis=0),
        emptied=(was_active & ~active & shared & begun).sum(axis=0),
        covariates=covariates,
    )


def joined(parts: list[Changes]) -> Changes:
    """Return the changes in the tracks of all the parts, in their order."""
    far: dict[int, list[tuple[str, float]]] = {}
    counts: dict[str, Ints] = {}
    for part in parts:
        for period, values in part.far.items():
            far.setdefault(period, []).extend(values)
        for name, tally in part.covariates.counts.items():
            counts[name] = counts.get(name, 0) + tally
    by_track = (
        "last_before",
        "last_after",
        "wiped",
        "revised",
        "compared",
        "activity",
        "recent_bits",
    )
    arrays: Any = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in by_track
    }
    return replace(
        parts[0],
        **arrays,
        cube_end=max(part.cube_end for part in parts),
        names=[name for part in parts for name in part.names],
        any_active=np.any([part.any_active for part in parts], axis=0),
        far=far,
        were_active=np.sum([part.were_active for part in parts], axis=0),
        emptied=np.sum([part.emptied for part in parts], axis=0),
        covariates=CovariateTally(counts),
    )


@dataclass(frozen=True)
class Measuring:
    """The arguments of `read_tracks` and of `measure`, for any band."""

    columns: list[str] | None
    periods: Array
    excused: set[str]
    unobserved: float
    data_end: int
    jump: float

    def __call__(self, task: BandTask) -> list[Changes]:
        """Return the changes in each chunk of a band in which the cube has a value."""
        return [
            measure(tracks, self.periods, self.data_end, self.jump)
            for tracks in read_tracks(
                task, self.columns, self.periods, self.excused, self.unobserved
            )
            if not np.isnan(tracks.before).all()
        ]
