"""A planner's questions about the recommendation: its reasons, and what it would be otherwise."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from storage.errors import InputError
from tasks.answer.forecast import Annotator, Forecasts, forecasts
from tasks.answer.frames import SERIES
from tasks.publish.records import chosen_publication
from tasks.reasons.explain import explain
from tasks.reasons.what_if import WhatIf
from tasks.reduce.results import Results
from tasks.totals.coming import own_column
from wpfmodels.problems.forecast import Forecast
from wpfmodels.problems.inventory import Inventory
from wpfmodels.problems.newsvendor import Newsvendor

MOST_SERIES = 2000  # whose models are asked again, which takes about 50 ms for each
MEANS = ("mean", "mean_before", "level", "season", "holidays", "covariates")


def _check(results: Results, flag: str, series: Sequence[str], asks_models: bool) -> None:
    """Refuse a cube whose answers have no such parts, or a request that would take too long."""
    if not isinstance(results.sweep.problem, Forecast | Newsvendor | Inventory):
        raise InputError(
            f"{flag} serves forecasts and orders, and not the {results.sweep.kind} problem; "
            "`query --weights` shows what its decisions rest on."
        )
    if not results.item(int(results.live_rows[0])).series.units.only_scaled:
        raise InputError(
            f"{flag} needs values in the data's own units; run the sweep without data.transform "
            "and data.baseline_days."
        )
    if asks_models and len(series or results.live_rows) > MOST_SERIES:
        raise InputError(f"{flag} takes up to {MOST_SERIES:,} of these series; choose --series.")


def _as_published(results: Results, answer: Forecasts) -> pd.DataFrame:
    """Return the rows with their means scaled as the published ones are, to agree with totals."""
    frame = answer.frame
    published = getattr(results.sweep.data, "totals", ()) and chosen_publication(results.location)
    if not published:
        return frame
    ids = [SERIES, own_column(frame, "period"), own_column(frame, "method")]
    theirs = frame.assign(**{SERIES: answer.series})[ids].merge(published[1], "left", ids)
    own = frame[own_column(frame, "mean_before" if "mean_before" in frame else "mean")]
    ratios = (theirs[own_column(frame, "mean")] / own.replace(0, np.nan)).fillna(1)
    names = [name for each in MEANS if (name := own_column(frame, each)) in frame]
    return frame.assign(**{name: frame[name] * ratios for name in names})


def reasons(
    results: Results, series: Sequence[str], methods: Sequence[str], what_if: Sequence[str]
) -> pd.DataFrame:
    """Return the recommendation under the changes in `what_if`, or if none, with its parts."""
    problem = results.sweep.problem
    annotate: Annotator = explain
    asks_models = isinstance(problem, Newsvendor)
    if what_if:
        _check(results, "--what-if", series, False)
        supposed = WhatIf.of(results, what_if, series)
        annotate, asks_models = supposed.annotate, asks_models or bool(supposed.plans)
    elif isinstance(problem, Forecast):
        asks_models = "covariate" in results.data.coords
    _check(results, "--what-if" if what_if else "--explain", series, asks_models)
    answer = forecasts(results, series, methods, (), True, annotate=annotate)
    frame = _as_published(results, answer)
    frame.attrs["notes"] = answer.notes
    return frame
