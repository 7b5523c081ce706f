"""A study that has run, and the checks of its figures against its paper's."""

from dataclasses import dataclass
from functools import cached_property

from tasks.output import number_text
from tasks.reduce.results import Results
from tasks.reduce.summary import Summary
from tasks.reduce.tune import Tuning, tune

AGREES, DISAGREES, UNDECIDED = "agrees", "disagrees", "too close to call"


@dataclass
class Finished:
    """A study's cube, and its summary."""

    results: Results
    summary: Summary

    @cached_property
    def tuning(self) -> Tuning:
        """Return the settings that were chosen, and their costs."""
        return tune(self.results)


@dataclass(frozen=True)
class Check:
    """One of a paper's figures or claims beside ours, all as text."""

    what: str
    paper: str
    ours: str
    tolerance: str
    verdict: str

    @classmethod
    def of_figure(cls, what: str, paper: float, ours: float, tolerance: float) -> "Check":
        """Compare a published number with ours."""
        verdict = AGREES if abs(ours - paper) <= tolerance else DISAGREES
        margin = f"± {number_text(tolerance, 2)}"
        return cls(what, number_text(paper), number_text(ours), margin, verdict)

    @classmethod
    def of_claim(cls, what: str, paper: str, ours: str, holds: bool) -> "Check":
        """Say whether a claim of the paper's text holds in our run."""
        return cls(what, paper, ours, "none", AGREES if holds else DISAGREES)

    @classmethod
    def of_lower(cls, what: str, change: float, error: float) -> "Check":
        """Check a claim that a cost is lower, given its change in percent and that one's error."""
        verdict = UNDECIDED if abs(change) < 2 * error else AGREES if change < 0 else DISAGREES
        return cls(what, "lower", f"{change:+.1f}%", f"2 s.e. = {2 * error:.1f}%", verdict)
