"""Finds the series that tonight's data has lost, even where zeros fill their place."""

import numpy as np

from tasks.guard.changes import Changes
from wpfmodels.arrays import Bools

CURRENT = 7  # a series with no value in this many of the cube's last periods has ended
STEADY_PERIODS = 56  # the last open periods that show whether a series is steady; 8 weeks of days
STEADY_SHARE = 0.95  # a steady series is active in at least this share of those periods
CHANCE = 0.001  # what is less likely than this is not put down to chance
SAME_GROUP = 0.9  # the share of a group that must have been idle on an earlier occasion


def current_tracks(changes: Changes) -> Bools:
    """Return (track,): whether each track was still going on when the cube's data ended."""
    return np.asarray(changes.last_before > max(changes.cube_end - CURRENT, -1))


def _have_closed_together(group: Bools, others: Bools, busy: Bools) -> bool:
    """Return whether a group once paused while most others went on, as shops do on a holiday.

    `group` and `others` are masks of shape (track,), and `busy` is (track, period). A period before
    a track began is no pause.
    """
    paused = ~busy[group] & np.logical_or.accumulate(busy[group], axis=1)
    together = paused.mean(axis=0) >= SAME_GROUP
    if others.any():
        together &= busy[others].mean(axis=0) >= 0.5
    return bool(together.any())


def _fallen_silent(changes: Changes, cube_periods: int, filled: int) -> Bools:
    """Return (track,): the steady tracks that end in a zero, if too many do so for chance.

    `cube_periods` counts the recent periods that the cube has. `filled` bounds how many of these
    zeros a policy can have made; the file itself gave the rest, so nothing is missing there.
    """
    from scipy.special import bdtrc

    past = changes.active[:, :cube_periods]
    no_tracks = np.zeros(len(changes.names), bool)
    counts = past.sum(axis=0)
    open_periods = past[:, counts >= np.median(counts) / 2][:, -STEADY_PERIODS:]
    steady = open_periods.mean(axis=1) >= STEADY_SHARE
    silent = steady & changes.has_value[:, -1] & ~changes.active[:, -1]
    if not 0 < silent.sum() <= 2 * filled:
        return no_tracks
    idle_rate = ((~open_periods[steady]).sum() + 1) / (open_periods[steady].size + 2)
    # The binomial tail gives the chance that at least this many steady tracks are idle at once.
    by_chance = bdtrc(int(silent.sum()) - 1, int(steady.sum()), idle_rate) >= CHANCE
    return (
        no_tracks if by_chance or _have_closed_together(silent, steady & ~silent, past) else silent
    )


def lost_tracks(changes: Changes, filled: int) -> Bools:
    """Return (track,): whether each track is absent, stops earlier than before, or lags the rest.

    Args:
        changes: The cube's data against tonight's.
        filled: How many of the last values a policy may have set to zero.
    """
    current = current_tracks(changes)
    lost = changes.last_after < changes.last_before.clip(max=changes.data_end)
    if filled:
        lost |= changes.wiped
    has_value = changes.has_value
    cube_periods = has_value.shape[1] - (changes.data_end - changes.cube_end)
    if changes.data_end > changes.cube_end:
        behind = (changes.last_before == changes.cube_end) & ~has_value[:, -1] & ~lost
        past = has_value[:, : max(cube_periods, 0)]
        if behind.any() and not _have_closed_together(behind, has_value[:, -1], past):
            lost |= behind
        if filled and cube_periods > 0:
            lost |= _fallen_silent(changes, cube_periods, filled)
    return np.asarray(lost & current)
