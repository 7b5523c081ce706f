"""The moves between a publication and the one before it, each with its cause."""

from typing import Any

import numpy as np
import pandas as pd

from storage.cubes import publications
from storage.cubes.address import location_of
from storage.cubes.layout import Array
from storage.cubes.location import Location
from storage.errors import InputError
from tasks.answer.frames import SERIES
from tasks.answer.recommend import with_keys
from tasks.publish.added_up import NOT_PUBLISHED
from tasks.publish.records import Publication, chosen_publication, of_series, rows_of
from tasks.totals.coming import own_column

ANSWERS = ("order", "order_up_to", "mean", "forecast")  # the first that both have is compared


def _grounds(location: Location, record: Publication, names: pd.Index) -> dict[str, Array]:
    """Return the arrays that were published beside the rows, for these series."""
    arrays = dict(publications.read_arrays(location, record.number, record.checksum) or {})
    if "sales" not in arrays:  # an earlier release made it
        return {}
    places = pd.Index(arrays["series"].tobytes().decode().split("\0")[:-1]).get_indexer(names)
    return {
        k: arrays[k][places] for k in ("origin", "sales", "plans", "stock", "order") if k in arrays
    }


def _causes(
    moves: pd.DataFrame, old: dict[str, Array], new: dict[str, Array], same_sweep: bool
) -> Any:
    """Return each series' cause. Where several hold, the rarest is named."""
    shared, never = old.keys() & new.keys(), np.zeros(len(moves), bool)
    has_sold, has_plans, has_stock = ~never, never, never
    if "sales" in shared:
        has_sold = (new["sales"] != old["sales"]) | (new["origin"] != old["origin"])
    if "plans" in shared:  # (series, its period or its digest, coming period)
        before, now = old["plans"], new["plans"]
        shifts = (before[:, 0] < now[:, 0, :1]).sum(axis=1, keepdims=True)
        places = (np.arange(now.shape[2]) + shifts).clip(max=before.shape[2] - 1)
        before = np.take_along_axis(before, places[:, None], axis=2)
        has_plans = ((before[:, 0] == now[:, 0]) & (before[:, 1] != now[:, 1])).any(axis=1)
    if "stock" in shared:  # the count is a cause if orders and sales do not explain it
        ordered = old["order"] * (new["origin"] != old["origin"])
        expected = old["stock"].sum(axis=1) + ordered - (new["sales"] - old["sales"])
        has_stock = 2 * np.abs(new["stock"].sum(axis=1) - expected) > moves["change"].abs()
    other_method = moves["method_before"] != moves["method"]
    conditions = [other_method, has_plans, has_stock, has_sold | same_sweep]
    return np.select(conditions, ["method", "plans", "stock", "new sales"], "method")


def changes(
    cube: Any, series: list[str], as_of: str | None = None, number: int | None = None
) -> pd.DataFrame:
    """Return each series whose answer has moved since the publication before, the largest first."""
    if (chosen := chosen_publication(cube, as_of, number)) is None:
        raise InputError(NOT_PUBLISHED)
    location, (record, now, notes) = location_of(cube), chosen
    earlier = [n for n in publications.numbers(location) if n < record.number]
    if not earlier:
        raise InputError(
            "This is the first publication that is kept; ask again after the next run."
        )
    former, before = rows_of(location, earlier[-1])
    of_series(now, series)  # refuses a name that it lacks
    shared = [own for name in ANSWERS if (own := own_column(now, name)) in now and own in before]
    if not shared:
        raise InputError("These publications have no order or point forecast in common to compare.")
    period, method = own_column(now, "period"), own_column(now, "method")
    columns = list(now)[: list(now).index(period)]
    keys = [
        name for name in columns if name != "column" or not now.duplicated([SERIES, period]).any()
    ]
    common = now[period].isin(before[period]) & ("order" not in shared[0])
    what = f"the {shared[0]}, summed over the periods that both have"
    if common.any():
        ids = [SERIES, *(name for name in columns if name not in keys), period]
        before, now = before.merge(now[ids]), now.merge(before[ids])
    else:
        what = f"the {shared[0]}"
    sums = [rows.groupby(SERIES).agg({shared[0]: "sum", method: "first"}) for rows in (before, now)]
    moves = pd.concat(sums, axis=1, join="inner")
    moves.columns = pd.Index(["before", "method_before", "now", "method"])
    moves["change"] = moves["now"] - moves["before"]
    old, new = (_grounds(location, each, moves.index) for each in (former, record))
    moves["cause"] = _causes(moves, old, new, former.sweep == record.sweep)
    moves = moves[moves["change"] != 0].sort_values("change", key=lambda c: -c.abs(), kind="stable")
    moves = moves[moves.index.isin(series)] if series else moves
    named = now.drop_duplicates(SERIES).set_index(SERIES).loc[moves.index]
    table = moves[["before", "now", "change", "cause"]].reset_index(drop=True)
    table = with_keys(table, {key: named[key].array for key in keys})
    notes.append(
        f"Publication {record.number} against {former.number}, whose last period was "
        f"{former.last_period}: {what}. {len(table):,} series have moved."
    )
    table.attrs["notes"] = notes
    return table
