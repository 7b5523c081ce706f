"""The guard on real data: false alarms on ordinary nights, and bad exports caught."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import Row, data_file, show, timed
from storage.cubes import root
from storage.cubes.address import location_of
from storage.cubes.location import Location
from storage.errors import InputError
from tasks.compute.provenance import provenance
from tasks.guard.check import inspect_data
from tasks.guard.endings import export_endings, remember_endings
from tasks.prepare.stage import Prepared, prepare
from tasks.prepare.stored import write_dataset
from tasks.sweep.file import load_sweep

TRIALS = 5  # nights, spread over the replay, on which each bad export is tried


@dataclass
class History:
    """A data set as rows of date, item and units, sorted by date, and how much of it to replay."""

    name: str
    rows: pd.DataFrame
    nights: int
    frequency: str = "1D"

    def exports(self) -> list[pd.Timestamp]:
        """Return the last date of each night's export, after that of the night before them."""
        return list(self.rows.date.drop_duplicates()[-self.nights - 1 :])

    def until(self, date: pd.Timestamp) -> pd.DataFrame:
        return self.rows[self.rows.date <= date]

    def prepared(self, source: object, gaps: str) -> Prepared:
        keys = {"time": "date", "series": "item", "frequency": self.frequency, "gaps": gaps}
        tables: dict[str, Any] = {
            "data": keys,
            "problem": {"kind": "newsvendor"},
            "backtest": {"train": 30, "short_series": "skip"},
            "methods": {"saa": {"model": "saa"}},
            "guard": {},
        }
        return prepare(load_sweep(tables), source)


def _long(name: str, time: str, units: str) -> pd.DataFrame:
    table = pd.read_csv(data_file(name), parse_dates=[time])
    items = table["store"].astype(str) + "/" + table["product"].astype(str)
    rows = pd.DataFrame({"date": table[time], "item": items, "units": table[units]})
    return rows.sort_values("date", kind="stable")


def _histories() -> list[History]:
    dishes = pd.read_csv(data_file("yaz.csv"), index_col="date", parse_dates=True)
    restaurant = dishes.loc[:, "calamari":].rename_axis(columns="item").stack().rename("units")
    return [
        History("Restaurant", restaurant.reset_index(), 200),
        History("Bakery", _long("bakery.csv.gz", "date", "demand"), 200),
        History("VN2", _long("vn2-history.csv.gz", "week", "sales"), 52, "1W"),
    ]


@contextmanager
def _cube() -> Iterator[Location]:
    with tempfile.TemporaryDirectory() as folder:
        yield location_of(folder)


def _store(cube: Location, prepared: Prepared, source: object = None) -> None:
    """Leave in the cube what a run would leave for the guard."""
    write_dataset(cube, prepared.dataset)
    root.write_root(cube, provenance(prepared, prepared.dataset))
    remember_endings(cube, export_endings(prepared.sweep, source))


def _alarms(cube: Location, prepared: Prepared, source: object = None) -> list[str]:
    endings = export_endings(prepared.sweep, source)
    return inspect_data(cube, prepared, endings).alarms


def _replay(history: History, gaps: str = "unobserved") -> Row:
    tripped = []
    with _cube() as cube:
        for night, date in enumerate(history.exports()):
            prepared = history.prepared(history.until(date), gaps)
            if night and (alarms := _alarms(cube, prepared)):
                tripped.append(f"{date:%Y-%m-%d}: {alarms[0][:40]}")
            _store(cube, prepared)
    detail = "; ".join([f"in {history.nights} nights to {date:%Y-%m-%d}", *tripped])
    return Row(f"{history.name}: false alarms", len(tripped), 0, detail, at_most=True)


def false_alarms() -> Iterator[Row]:
    yield from map(_replay, _histories())


def harder_nights() -> Iterator[Row]:
    """Replay a lone series over a year, and exports that have no row where nothing was sold."""
    histories = _histories()
    rows = histories[0].rows
    yield _replay(History("The restaurant's calamari alone", rows[rows.item == "calamari"], 365))
    for history in histories:
        name, sold = f"{history.name} without its zeros", history.rows[history.rows.units != 0]
        yield _replay(History(name, sold, history.nights, history.frequency), "zero")


def _is_late(rows: pd.DataFrame, periods: int) -> "pd.Series[bool]":
    return rows.date >= rows.date.drop_duplicates().iloc[-periods]


def _half_stop(rows: pd.DataFrame, periods: int) -> pd.DataFrame:
    return rows[~(rows.item.isin(rows.item.unique()[::2]) & _is_late(rows, periods))]


def _text(rows: pd.DataFrame, share: float = 1.0) -> str:
    return str(rows[: int(share * len(rows))].to_csv(index=False))


def _times(rows: pd.DataFrame, factor: float, periods: int = 0) -> str:
    """Return the export with its last periods multiplied; by default, all of them."""
    return _text(rows.assign(units=rows.units * np.where(_is_late(rows, periods), factor, 1)))


BAD_EXPORTS: dict[str, tuple[str, Callable[[pd.DataFrame], str]]] = {
    "header only": ("unobserved", lambda rows: _text(rows, 0)),
    "cut at 80%, by date": ("unobserved", lambda rows: _text(rows, 0.8)),
    "cut at 60%, by series": ("unobserved", lambda r: _text(r.sort_values(["item", "date"]), 0.6)),
    "half the series absent": ("unobserved", lambda rows: _text(_half_stop(rows, 0))),
    "half lack the last period": ("unobserved", lambda rows: _text(_half_stop(rows, 1))),
    "half lack the last period, gaps = zero": ("zero", lambda rows: _text(_half_stop(rows, 1))),
    "half stop 10 periods early, gaps = zero": ("zero", lambda rows: _text(_half_stop(rows, 10))),
    "all values x1000": ("unobserved", lambda rows: _times(rows, 1000)),
    "last period x1000": ("unobserved", lambda rows: _times(rows, 1000, 1)),
    "last period /1000": ("unobserved", lambda rows: _times(rows, 0.001, 1)),
    "last 10 periods all zero": ("unobserved", lambda rows: _times(rows, 0, 10)),
    "cut inside the last number": ("unobserved", lambda rows: _text(rows)[:-2]),
}


def _caught(history: History, night: int, file: Path) -> dict[str, bool]:
    """Return whether each bad export is refused that night, and whether a stale one is named."""
    yesterday, today = map(history.until, history.exports()[night - 1 : night + 1])
    caught = {}
    for gaps in ("unobserved", "zero"):
        with _cube() as cube:
            file.write_text(_text(yesterday))
            stale = history.prepared(file, gaps)
            _store(cube, stale, file)
            notes = inspect_data(cube, stale, {}).notes
            caught["stale (a note)"] = any("no new period" in note for note in notes)
            for name, (policy, spoil) in BAD_EXPORTS.items():
                if policy == gaps:
                    file.write_text(spoil(today))
                    try:
                        caught[name] = bool(_alarms(cube, history.prepared(file, gaps), file))
                    except InputError:  # the reader refuses it first
                        caught[name] = True
    return caught


def bad_exports() -> Iterator[Row]:
    for history in _histories():
        nights = np.linspace(1, history.nights, TRIALS).astype(int)
        with tempfile.TemporaryDirectory() as folder:
            trials = [_caught(history, night, Path(folder, "export.csv")) for night in nights]
        for name in trials[0]:
            count = sum(trial[name] for trial in trials)
            yield Row(f"{history.name}: {name}", count, TRIALS, f"caught, of {TRIALS} nights")


def large_panel() -> Iterator[Row]:
    dates = pd.date_range("2020-01-01", periods=731, name="date")
    units = np.random.default_rng(0).poisson(2.0, (30_000, len(dates))).astype(float)
    wide = pd.DataFrame(units, [f"item {k}" for k in range(len(units))], dates.strftime("%Y-%m-%d"))
    tables: dict[str, Any] = {
        "data": {"layout": "across", "series": "item"},
        "problem": {"kind": "newsvendor"},
        "methods": {"saa": {"model": "saa"}},
    }
    with _cube() as cube:
        _store(cube, prepare(load_sweep(tables), wide.iloc[:, :-1].reset_index(names="item")))
        reading, tonight = timed(
            lambda: prepare(load_sweep(tables), wide.reset_index(names="item"))
        )
        seconds, alarms = timed(partial(_alarms, cube, tonight), repeats=2)
    detail = f"{len(alarms)} alarms; preparing the same data takes {show(reading)}"
    yield Row("The guard on 30,000 series of 731 days: seconds", seconds, None, detail)


CASES = [false_alarms, harder_nights, bad_exports, large_panel]
