"""Jumps in prices that look like a split or a change of unit. They are named, and not mended."""

import numpy as np

from storage.errors import listing_of_phrases
from storage.tables.sheet import Ledger
from tasks.prepare.named_series import label_text
from tasks.prepare.rows import Rows
from tasks.prepare.wild import track_name

SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50])
UNITS = np.array([100, 1000, 1_000_000])
NEAR = 0.08  # a jump is like a factor if their logarithms differ by less than this
USUAL_MOVES = 12  # a jump is at least this many times the median move, in logarithms
ALWAYS_NAMED = 3.0  # a jump by more than this factor is named, even if it is like no split


def _likeness(ratio: float) -> str | None:
    """Return what a price's ratio to the price before it looks like, or None if it may be real."""
    factor = max(ratio, 1 / ratio)
    if (np.abs(np.log(factor / UNITS)) < 2 * NEAR).any():
        return "like a change of unit"
    split = SPLITS[np.abs(np.log(factor / SPLITS)).argmin()]
    if abs(np.log(factor / split)) < NEAR:
        new, old = (3, 2) if split == 1.5 else (int(split), 1)
        return (
            f"like a split of {new} for {old}" if ratio < 1 else f"like a split of {old} for {new}"
        )
    return "far beyond its other moves" if factor > ALWAYS_NAMED else None


def price_jumps(name: str, prices: Rows) -> list[str]:
    """Return a phrase for each suspect jump in one series' columns."""
    phrases = []
    for column, values in zip(prices.columns, prices.values.T, strict=True):
        rows = np.flatnonzero(values > 0)
        moves = np.diff(np.log(values[rows]))
        if not moves.any():
            continue
        least = max(USUAL_MOVES * np.median(np.abs(moves[moves != 0])), np.log(SPLITS[0]) - NEAR)
        for k in np.flatnonzero(np.abs(moves) > least).tolist():
            if likeness := _likeness(float(np.exp(moves[k]))):
                track = track_name(name, column if len(prices.columns) > 1 else "") or column
                phrases.append(
                    f"{track!r} goes from {values[rows[k]]:g} to {values[rows[k + 1]]:g} at "
                    f"{label_text(prices.times[rows[k + 1]])}, {likeness}"
                )
    return phrases


def warn_of_jumps(phrases: list[str], ledger: Ledger) -> None:
    """Put the jumps of all series in the ledger."""
    if phrases:
        ledger.warn_with_every_answer(
            f"Some prices may not be adjusted: {listing_of_phrases(phrases)}. Such a jump counts "
            "as a real gain or loss; export prices that are adjusted, and in one unit."
        )
