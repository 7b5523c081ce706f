"""Guessing from a table what its owner would ask of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from storage.errors import InputError
from storage.tables.sheet import Ledger
from storage.tables.table import Table, read_table
from tasks.sweep.sections import FileData
from tasks.sweep.validation import validated

MIN_READINGS = 8
MIN_PERIODS = 30
MOST_JOINT_COLUMNS = 12


@dataclass
class Look:
    """What the values look like, judged on the longest series."""

    positive: bool
    whole: bool
    wandering: bool  # steps are small beside the spread, as with prices
    smooth: bool  # so small that only the changes can matter
    returns: bool

    @classmethod
    def of(cls, table: Table) -> "Look":
        values = table.values[:, : len(table.columns)]
        own = np.flatnonzero(table.series == np.bincount(table.series).argmax())
        frame = pd.DataFrame(values[own[np.argsort(table.times[own], kind="stable")]])
        steps, known = (frame.diff().std() / frame.std()).median(), values[~np.isnan(values)]
        centred = (frame.mean().abs() / frame.std()).median() < 0.7 and 0.1 < (
            known < 0
        ).mean() < 0.9
        whole = bool((known == np.round(known)).all() and (known >= 0).all())
        return cls(bool((known > 0).all()), whole, steps < 0.7, steps < 0.08, centred and steps > 1)


def _read(source: str, keys: dict[str, Any]) -> Table:
    return read_table(source, validated(FileData, keys, "data"), Ledger())


def _repeats(table: Table) -> float:
    return float(pd.DataFrame({"time": table.times, "series": table.series}).duplicated().mean())


def find_series(source: str, keys: dict[str, Any]) -> tuple[Table, dict[str, Any]]:
    """The table, read as a long one if some column tells its repeated times apart."""
    table = _read(source, keys)
    if "series" not in keys and _repeats(table) > 0.2:
        numbers = table.values[:, : len(table.columns)]
        codes = [
            name
            for name, own in zip(table.columns, numbers.T, strict=True)
            if len(table.columns) > 1 and (own == own.round()).all()
        ]
        for name in [*table.labels, *codes, *["file"] * (len(table.files) > 1)][:5]:
            try:
                long = _read(source, {**keys, "series": name})
            except InputError:
                continue
            if _repeats(long) < 0.01 and len(long.times) >= MIN_READINGS * len(long.names):
                return long, {"series": name}
    return table, {}


def pooling_period(table: Table) -> str | int | None:
    """The shortest period that holds a fair sample; None where each time already does."""
    times = table.times[table.series == np.bincount(table.series).argmax()]
    if len(times) >= MIN_READINGS * len(np.unique(times)):
        return None
    if times.dtype.kind != "M":
        return MIN_READINGS * 2
    for period, unit in (("1h", "h"), ("1D", "D"), ("1M", "M")):
        count = len(np.unique(times.astype(f"datetime64[{unit}]")))
        days = np.ptp(times) / np.timedelta64(1, "D")
        if len(times) >= MIN_READINGS * count and (unit != "h" or days < MIN_PERIODS):
            return period
    return "1Y"


def guess_kind(table: Table, look: Look, keys: dict[str, Any]) -> str:
    times = np.unique(table.times)
    intraday = times.dtype.kind == "M" and len(times) >= MIN_READINGS * len(
        np.unique(times.astype("datetime64[D]"))
    )
    if (
        "period" in keys
        or _repeats(table) > 0.8
        or (intraday and len(times) >= MIN_READINGS * MIN_PERIODS)
    ):
        return "distribution"
    if (look.returns or "return" in keys.get("transform", "")) and len(table.columns) > 1:
        return "portfolio"
    return "newsvendor" if look.whole and not look.wandering else "regression"


def guess_keys(table: Table, look: Look, kind: str, pooled: bool) -> dict[str, Any]:
    """The keys of [data] that suit this kind of problem."""
    keys: dict[str, Any] = {}
    prices = look.positive and not look.returns
    if pooled:
        keys["period"] = pooling_period(table)
        keys["transform"] = "log_return" if look.positive and look.smooth else None
    elif kind == "portfolio" and prices:
        keys["transform"] = "return"
    elif kind == "regimes" and not look.returns and look.wandering:
        keys["transform"] = "log_return" if prices else "diff"
    elif kind == "regression" and prices and look.wandering:
        keys["transform"] = "log"
    if kind in ("regression", "newsvendor", "regimes") and len(table.columns) > MOST_JOINT_COLUMNS:
        keys["each_column"] = True
    return {key: value for key, value in keys.items() if value is not None}
