"""The page of reproductions, which puts each paper's figures beside ours."""

from collections import Counter
from dataclasses import astuple, dataclass, field

from flows.studies.catalog import NOT_AT_HAND, STUDIES
from flows.studies.finished import AGREES, DISAGREES, UNDECIDED, Check, Finished
from flows.studies.wpf_page import example
from tasks.output import Printout
from tasks.report.canvas import Picture, drawing
from tasks.report.templates import filled

PAGE = "reproductions.html"


@dataclass
class Section:
    """One study on the page.

    Attributes:
        parts: Its checks and its pictures.
        tables: What `reproduce` prints of it.
        obstacle: Why it did not run, if it did not.
        report: The address of its own report, from the page.
    """

    name: str
    about: str
    parts: list[Check | Picture] = field(default_factory=list)
    tables: list[Printout] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)
    obstacle: str | None = None
    report: str | None = None

    @classmethod
    def of(cls, name: str, finished: Finished, caveats: list[str], report: str) -> "Section":
        """Return the section of a study that has run."""
        study = STUDIES[name]
        tables = study.present(finished)
        with drawing():
            try:
                parts = study.check(finished)
            except (TypeError, ValueError, IndexError) as error:  # a user's data may be too short
                parts, caveats = [], [*caveats, f"This data cannot be checked ({error})."]
        return cls(name, study.about, parts, tables, caveats, None, report)

    @property
    def checks(self) -> Printout:
        """Return the table of the checks."""
        rows = [list(astuple(part)) for part in self.parts if isinstance(part, Check)]
        return Printout(["Figure or claim", "Paper", "Ours", "Tolerance", "Verdict"], rows)

    @property
    def pictures(self) -> list[Picture]:
        """Return the pictures."""
        return [part for part in self.parts if isinstance(part, Picture)]

    @property
    def verdict(self) -> str:
        """Sum up the checks in a few words."""
        counts = Counter(row[-1] for row in self.checks.rows)
        if not counts:
            return "not run" if self.obstacle else "not checked"
        if counts[AGREES] == counts.total():
            return f"agrees, {counts[AGREES]} of {counts[AGREES]}"
        words = {AGREES: "agree", DISAGREES: "disagree", UNDECIDED: "too close to call"}
        return ", ".join(f"{counts[key]} {word}" for key, word in words.items() if counts[key])


def overview(sections: list[Section]) -> Printout:
    """Return a row for each study with its verdict, and a note on each that did not run."""
    rows = [[section.name, section.about, section.verdict] for section in sections]
    notes = [f"{s.name} did not run. {s.obstacle}" for s in sections if s.obstacle]
    return Printout(["Study", "What it is", "Checks"], rows, notes=notes)


def reproductions_page(sections: list[Section], quick: bool) -> str:
    """Return the page as HTML. WPF's worked example leads, if any of that paper's studies is in."""
    if any(STUDIES[section.name].checker.startswith("wpf") for section in sections):
        with drawing():
            about = "WPF paper, Example 1 and Figure 2: six observations"
            sections = [Section("example", about, list(example())), *sections]
    return filled(
        "reproductions.html",
        name="Reproductions",
        quick=quick,
        sections=sections,
        overview=overview(sections),
        not_at_hand=NOT_AT_HAND,
    )
