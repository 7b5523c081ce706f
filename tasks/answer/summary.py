"""Makes the summary that a reader asks for."""

from collections.abc import Sequence

from storage.errors import InputError
from tasks.prepare.named_series import label_text
from tasks.reduce.agreement import saving_notes, skill_notes
from tasks.reduce.compare import SummaryRequest, to_python
from tasks.reduce.leaderboard import SAVING_FIELDS
from tasks.reduce.records import Record
from tasks.reduce.results import Results
from tasks.reduce.stability import check_condition
from tasks.reduce.summary import Summary, summarise, summarise_with_quick_spa
from wpfmodels.stats.saving import Saving


def requested_summary(
    results: Results,
    series: Sequence[str] = (),
    first: str | None = None,
    last: str | None = None,
    spa: bool | None = None,
    overall: bool = False,
    by: Sequence[str] = (),
    by_horizon: bool = False,
    given: str | None = None,
) -> Summary:
    """Return the summary of these series, over the test origins from `first` to `last`.

    The SPA test of the whole grid is run if `spa` is True, or if `spa` is None and the test is
    quick. It is never run for the `overall` leaderboard. With a condition in `given`, the leads
    are tested over time.
    """
    if given is not None:
        check_condition(results, given)
    results.restrict(series)
    results.dates = first, last
    origins = results.span.origins
    within = results.between(origins, first, last)
    if len(origins) and not within.any():
        span = " to ".join(map(label_text, origins[[0, -1]]))
        raise InputError(f"No origin of the test lies in that range; the test runs from {span}.")
    keys = tuple(dict.fromkeys(by))
    request = SummaryRequest(
        within, spa=bool(spa) and not overall, by=keys, by_horizon=by_horizon, given=given
    )
    if spa is None and not overall:
        return summarise_with_quick_spa(results, request)
    summary = summarise(results, request)
    if spa and overall:
        summary.overall_notes.append("--spa changes nothing here: it tests each series by itself.")
    return summary


def _saving_fields(saving: Saving | None) -> Record:
    """Return a saving as the fields of a record, which are all None if there is no saving."""
    if saving is None:
        return dict.fromkeys(SAVING_FIELDS)
    return dict(zip(SAVING_FIELDS, [*to_python(saving[:3]), saving.relative], strict=True))


def rows_for_programs(summary: Summary, overall: bool, by_horizon: bool) -> list[Record]:
    """Return the records or the leaderboard. Averaged rows also have the verdict's savings."""
    records = summary.overall if overall else summary.records
    if by_horizon or not (overall or summary.series_count == 1):
        return list(records)
    pairs = zip(records, summary.savings_of(records), strict=True)
    return [record | _saving_fields(saving) for record, saving in pairs]


def notes_for_programs(summary: Summary, overall: bool, by_horizon: bool) -> list[str]:
    """Return the notes that go with `rows_for_programs`."""
    notes = [*summary.overall_notes, *skill_notes(summary)] if overall else summary.notes
    if by_horizon or not (overall or summary.series_count == 1):
        return notes
    return [*notes, *saving_notes(summary, summary.overall if overall else [*summary.records])]
