"""What a report on orders or forecasts opens with: what to do, what to check, and what changed."""

from dataclasses import dataclass

import pandas as pd

from storage.cubes.groups import DamagedError
from storage.errors import InputError
from tasks.answer.frames import SERIES, printout_of
from tasks.output import Printout
from tasks.publish.added_up import published_table
from tasks.publish.changes import changes
from tasks.publish.live import LiveCosts
from tasks.publish.records import chosen_publication
from tasks.reduce.results import Results
from tasks.totals.coming import own_column
from wpfmodels.problems.apart import ColumnsApart
from wpfmodels.problems.by_item import ItemProblem

SHOWN_ROWS = 12


@dataclass(frozen=True)
class Opening:
    """The headline, the largest answers, the notes that need a look, and the largest moves."""

    headline: str
    today: list[Printout]
    doubts: list[str]
    moves: Printout


def _largest(frame: pd.DataFrame, title: str, command: str) -> Printout:
    frame = frame.drop(columns=SERIES, errors="ignore")
    more = [f"The first {SHOWN_ROWS} of {len(frame):,} rows; `wpfsweep {command}` gives all."]
    return printout_of(frame.head(SHOWN_ROWS), title, more * (len(frame) > SHOWN_ROWS), SHOWN_ROWS)


def _orders(rows: pd.DataFrame) -> tuple[str, list[Printout]]:
    names = (own_column(rows, name) for name in ("order", "order_up_to", "forecast"))
    amount = next(name for name in names if name in rows)
    wanted = rows[rows[amount] > 0].sort_values(amount, ascending=False, kind="stable")
    count = f"{wanted[amount].sum():,.0f}"
    units = (
        f"{count} {'unit' if count == '1' else 'units'}, for {len(wanted):,} of {len(rows):,} items"
    )
    verb = "Raise the stock on hand and on order to" if amount.endswith("up_to") else "Order"
    if not len(wanted):
        return "Nothing needs to be ordered today.", []
    table = _largest(wanted, "The largest orders", "forecast CUBE --recommended --explain")
    return f"{verb} {units}.", [table]


def _forecasts(results: Results, rows: pd.DataFrame) -> tuple[str, list[Printout]]:
    command, period = "forecast CUBE --recommended", own_column(rows, "period")
    count, periods = rows[SERIES].nunique(), rows[period].nunique()
    headline = f"The forecast of {count:,} series, for {periods:,} period{'s' * (periods > 1)}."
    if count == 1:
        return headline, [_largest(rows, "The coming periods", command)]
    first = rows[rows[period] == rows.groupby(SERIES)[period].transform("first")]
    size = own_column(rows, "mean" if "mean" in rows else "upper")
    first = first.sort_values(size, ascending=False, kind="stable")
    tables = [_largest(first, "The next period, the largest series first", command)]
    lengths = getattr(results.sweep.problem, "sums", ())
    for level in getattr(results.sweep.data, "totals", ())[:1]:
        totals = published_table(results.location, level, lengths[0] if lengths else None)
        tables.insert(0, _largest(totals, f"Totals: {level}", f"{command} --total LEVEL"))
    return headline, tables


def opening(results: Results, live: LiveCosts | None) -> Opening | None:
    """Return the opening, from the latest publication; None if it has no orders or forecasts."""
    problem = results.sweep.problem
    try:
        published = isinstance(problem, ColumnsApart) and chosen_publication(results.location)
        if not published:
            return None
        record, rows, notes = published
        names = [results.names[row] for row in results.rows.tolist()]
        rows = rows[rows[SERIES].isin(names)]
        is_order = isinstance(problem, ItemProblem)
        headline, today = _orders(rows) if is_order else _forecasts(results, rows)
    except (InputError, DamagedError):  # the publication is of an earlier sweep
        return None
    try:
        is_part = len(results.rows) < len(results.live_rows)
        moved = changes(results.location, list(rows[SERIES].unique()) if is_part else [])
        moves = _largest(moved, "", "forecast CUBE --changes")
        moves.notes += moved.attrs["notes"][-1:]
    except (InputError, DamagedError):
        moves = Printout([], [], notes=["There is no earlier publication to compare with."])
    doubts = [*notes, *record.notes, *results.attrs["input"].get("warnings", [])]
    doubts += live.warnings() if live else []
    headline += f" The last period known is {record.last_period}."
    return Opening(headline, today, list(dict.fromkeys(doubts)), moves)
