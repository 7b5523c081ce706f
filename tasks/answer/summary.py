"""The summary as a reader asks for it."""

from collections.abc import Sequence

from storage.errors import InputError
from tasks.prepare.dataset import label_text
from tasks.reduce.compare import Question
from tasks.reduce.results import Results
from tasks.reduce.summary import Summary, summarise, summarise_with_quick_spa


def asked_summary(
    results: Results,
    series: Sequence[str] = (),
    first: str | None = None,
    last: str | None = None,
    spa: bool | None = None,
    overall: bool = False,
    by: Sequence[str] = (),
) -> Summary:
    """The whole grid is tested if `spa` says so, or if it says nothing and that is quick."""
    results.restrict(series)
    origins = results.span.origins
    within = results.between(origins, first, last)
    if not within.any():
        span = " to ".join(map(label_text, origins[[0, -1]]))
        raise InputError(f"No origin of the test lies in that range; the test runs from {span}.")
    question = Question(within, spa=bool(spa) and not overall, by=tuple(dict.fromkeys(by)))
    quick = spa is None and not overall
    return (summarise_with_quick_spa if quick else summarise)(results, question)
