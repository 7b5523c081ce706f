"""The views of one series: its forecasts, one origin's weights, and the reasons for its answer."""

from contextlib import suppress

import numpy as np
import pandas as pd

from flows.explorer.page import Page, Request, table_of
from flows.planning import reasons
from storage.errors import InputError
from tasks.answer.clock import Clock
from tasks.answer.flow import cell_flow
from tasks.answer.forecast import forecasts
from tasks.answer.weights import cell_weights, weighs
from tasks.prepare.named_series import label_text
from tasks.reduce.horizons import mean_ignoring_nan
from tasks.reduce.printouts import describe_setting
from tasks.reduce.results import Results
from tasks.reduce.tune import tune
from tasks.report import weights
from tasks.report.contents import FIRST
from tasks.report.flows import flow_picture
from tasks.report.tuned import Subject
from wpfmodels.problems.apart import ColumnsApart


def _subject(results: Results, request: Request) -> Subject:
    """Return the series under the method that is asked for, or else the recommended one."""
    name = request.get("series")
    row, method = results.row(name), results.acted_on or results.sweep.methods[0]
    if row not in results.live_rows:
        raise InputError(f"The latest sweep has no series {name!r}; choose one from the list.")
    method = results.sweep.method(request.get("method") or method.name)
    return Subject(results, tune(results, [row], methods=[method]), row, [method])


def _page(subject: Subject, title: str) -> Page:
    return Page(
        title, filters={"method": [method.name for method in subject.results.sweep.methods]}
    )


def series(results: Results, request: Request) -> Page:
    """Return a series' decisions beside its outcomes, its answer, and a link to each origin."""
    subject = _subject(results, request)
    (method,), name, clock = subject.ranking, subject.item.name, Clock.of(results)
    page = _page(subject, f"{name}, by {method.name}")
    choice = subject.tuning.choice(method.name, subject.row)[:, 0]
    tested = np.flatnonzero(choice >= 0)[::-1]
    for draw in FIRST if len(tested) else ():
        page.blocks += (
            draw(subject) if draw not in (weights.past_periods, weights.blend_shares) else ()
        )
    costs = mean_ignoring_nan(subject.tuning.methods[method.name].cost[0])
    frame = pd.DataFrame({"origin": subject.tuning.origins[tested], "cost": costs[tested]})
    if method.grid:
        frame["setting"] = [describe_setting(method.setting(k)) for k in choice[tested].tolist()]
    with suppress(InputError):  # as when the method has no decision at the last origin
        methods = [] if method is results.acted_on else [method.name]
        answer = forecasts(results, [name], methods, only_recommended=True)
        page.blocks.append(table_of(answer.frame, "The coming periods", answer.notes))
    table, shown = request.paged(
        page, clock.shown(frame), "The origins of the test, the latest first"
    )
    labels = map(label_text, frame["origin"].to_numpy()[shown.index])
    table.links = [
        request.link("/origin", series=name, method=method.name, origin=at) for at in labels
    ]
    if isinstance(results.sweep.problem, ColumnsApart):
        page.links["The reasons for its answer"] = request.link("/reasons", series=name)
    return page


def origin(results: Results, request: Request) -> Page:
    """Return the weights behind one decision: of a blend's members, or of past periods."""
    subject, label = _subject(results, request), request.get("origin")
    (method,), row, name = subject.ranking, subject.row, subject.item.name
    choice = subject.tuning.choice(method.name, row)[:, 0]
    places = [k for k, at in enumerate(subject.tuning.origins) if label_text(at) == label]
    if not places or choice[places[0]] < 0:
        raise InputError(f"{label!r} is no origin in the test of {name!r}; choose one on its page.")
    setting, labels, layout = int(choice[places[0]]), subject.item.labels, results.layout(method)
    known = int(np.searchsorted(labels, subject.tuning.origins[places[0]])) + 1
    page = _page(subject, f"{name} at {label}, by {method.name}")
    page.links["The series"] = request.link("/series", series=name, method=method.name)
    page.notes += filter(None, [describe_setting(method.setting(setting))])
    if not method.stored:
        column = np.searchsorted(layout.coords["origin"], labels[known - 1 : known])
        members = layout.coords["member"].tolist()
        shares = results.read_setting(method, "share", row, 0, column).reshape(-1, len(members))
        frame = pd.DataFrame({"member": members, "share": shares.mean(axis=0)})
        page.blocks.append(table := table_of(frame, "Each member's share, over all horizons"))
        table.links = [request.with_fields(method=member) for member in members]
        return page
    found = cell_weights(results, method, row, setting, known) if weighs(results, method) else None
    if found is None:
        page.notes.append("This method has no weights that are stored, or can be solved again.")
        return page
    page.blocks.append(weights.weights_picture(results, row, known, [(method.name, found)]))
    with suppress(InputError):
        if method.model == "wpf":
            page.blocks.append(flow_picture(cell_flow(results, method, row, setting, known)))
    frame = pd.DataFrame({"observation": labels[:known], "weight": found})[found > 0][::-1]
    frame = Clock.of(results).shown(frame.sort_values("weight", ascending=False, kind="stable"))
    request.paged(page, frame, "The weights, the largest first")
    return page


def answer_reasons(results: Results, request: Request) -> Page:
    """Return the parts that a series' order or forecast adds up from."""
    name = request.get("series")
    frame = reasons(results, [name], [], [])
    page = Page(f"The reasons for {name}", [table_of(frame, "Its parts", frame.attrs["notes"])])
    page.links["The series"] = request.link("/series", series=name)
    return page
