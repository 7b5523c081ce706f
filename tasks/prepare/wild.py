"""The record of a data set's wild values, and the words in which they are reported."""

import json
from typing import NamedTuple

from storage.errors import listing_of_phrases
from storage.tables.sheet import Ledger
from tasks.prepare.marks import mark_text

SET_ASIDE, FORERUNNER, LEARNT = "set aside", "forerunner", "learnt"
OPENING_WORDS = "These values"  # of every sentence on wild values


def track_name(series: str, column: str) -> str:
    """Return the name of a series' column. A table's only series, "all", needs no mention."""
    return "/".join(filter(None, ["" if series == "all" else series, column]))


class Wild(NamedTuple):
    """One value that lies far outside the rest of its series. The cube's root keeps these.

    Attributes:
        column: The value's column, or "" if the series has only one.
        value: As it was given.
        fate: SET_ASIDE; FORERUNNER if it was set aside and later values were like it; or LEARNT.
    """

    series: str
    column: str
    period: str
    value: float
    fate: str

    def __str__(self) -> str:
        track = track_name(self.series, self.column)
        return f"{self.value:.15g}{f' in {track!r}' if track else ''} at {self.period}"

    @property
    def mark(self) -> str:
        """Return the entry of data.vouch or data.exclude that names this value."""
        return mark_text(self.series, self.period)


def report_wild(found: list[Wild], sets_aside: bool, ledger: Ledger) -> None:
    """Put the wild values in the ledger, and name them there. The latest should come first."""
    ledger.wild = [wild._asdict() for wild in found]
    aside, forerunners, learnt = (
        [wild for wild in found if wild.fate == fate] for fate in (SET_ASIDE, FORERUNNER, LEARNT)
    )

    def example(values: list[Wild]) -> str:
        return f"[{json.dumps(values[0].mark, ensure_ascii=False)}]"

    ledger.count("wild values set aside", len(aside) + len(forerunners))
    if aside:
        ledger.warn_with_every_answer(
            f"{OPENING_WORDS} lie far outside their series' past, so they are set aside, and are "
            f"neither learnt from nor scored: {listing_of_phrases(aside)}. If one is right, vouch "
            f"for it, as in data.vouch = {example(aside)}."
        )
    if forerunners:
        ledger.note(
            f"{OPENING_WORDS} were set aside as they arrived, but later ones like them were "
            f"accepted: {listing_of_phrases(forerunners)}."
        )
    if learnt and sets_aside:
        ledger.warn_with_every_answer(
            f"{OPENING_WORDS} look wild, but came too early in their series to be judged, so they "
            f"are learnt from: {listing_of_phrases(learnt)}. The tests over all series leave those "
            f"series out. Mend each value, or set it aside with data.exclude = {example(learnt)}; "
            "if it is right, name it in data.vouch."
        )
    elif learnt:
        ledger.warn_with_every_answer(
            f"{OPENING_WORDS} lie far outside the rest of their series, and are learnt from as "
            f'they are: {listing_of_phrases(learnt)}. Mend them, or set data.wild = "set_aside". '
            f"If one is right, vouch for it, as in data.vouch = {example(learnt)}."
        )
