"""Applies the guard's rules to tonight's data and the cube's. Nothing is written."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from storage.cubes import root
from storage.cubes.groups import DamagedError, read_layout
from storage.cubes.location import Location
from storage.errors import InputError, listing, listing_of_phrases
from tasks.guard import rules
from tasks.guard.changes import Measuring, joined
from tasks.guard.endings import Endings, cut_short
from tasks.guard.stock import has_not_moved, is_emptied, is_of_another_day
from tasks.prepare.dataset import Dataset
from tasks.prepare.named_series import label_text
from tasks.prepare.shares import run_tasks
from tasks.prepare.stage import Prepared
from tasks.prepare.stock import Stock, StockFile, stored_stock
from tasks.prepare.stored import PATH, bands_beside
from tasks.prepare.wild import FORERUNNER, OPENING_WORDS, Wild
from tasks.sweep.file import Sweep
from tasks.sweep.sections import FileData

# If one of these keys changes, the same file gives other series, periods or numbers, so the guard
# cannot compare.
MEANING_KEYS = (
    *("time", "series", "layout", "sheet", "header_row", "series_as_columns", "sentinels"),
    *("decimal", "day_first", "date_format", "first_period", "last_period"),
    *("available", "unavailable", "only", "sign"),
)
# These two are the names of counts in the ledger.
ZEROS_AT_THE_END = "periods after a series' last row set to zero"
ZEROS_FOR_BLANKS = "missing values set to zero"


@dataclass
class Alarms:
    """What the guard saw, as sentences for the user.

    Attributes:
        alarms: A sentence for each rule that tripped.
        notes: Remarks that do not stop the run.
        warnings: Remarks that do not stop it either, but make its notice a warning.
        has_new_sales: Whether a period after the cube's last has a value other than 0.
    """

    alarms: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    has_new_sales: bool = False


def _excused(attrs: Mapping[str, Any], sweep: Sweep, dataset: Dataset) -> set[str]:
    """Return the names of the series whose absence is no alarm.

    These are the series that were retired already, and any that a changed sweep leaves out.
    """
    earlier_sweep = Sweep.from_record(attrs["sweep"])
    excused = set(attrs.get("retired_series", ()))
    if earlier_sweep.backtest != sweep.backtest or earlier_sweep.least_known != sweep.least_known:
        excused |= dataset.ledger.left_out.keys()
    return excused


def _filled_zeros(attrs: Mapping[str, Any], dataset: Dataset) -> int:
    """Return how many of the latest values data.gaps or data.missing may have set to zero."""
    earlier_counts, counts = attrs.get("input", {}).get("counts", {}), dataset.ledger.counts
    new_blanks = counts[ZEROS_FOR_BLANKS] - int(earlier_counts.get(ZEROS_FOR_BLANKS, 0))
    return counts[ZEROS_AT_THE_END] + max(new_blanks, 0)


def _compare(
    location: Location, attrs: Mapping[str, Any], sweep: Sweep, dataset: Dataset
) -> Alarms:
    """Apply the rules that need the cube's copy of the data."""
    earlier_keys = Sweep.from_record(attrs["sweep"]).data.model_dump()
    guard = sweep.guard
    changed = {
        key for key, value in sweep.data.model_dump().items() if earlier_keys.get(key) != value
    }
    if keys := [f"data.{key}" for key in MEANING_KEYS if key in changed]:
        return Alarms(notes=[f"The guard compared nothing, as {listing(keys)} changed."])
    try:
        layout = read_layout(location, PATH)
    except DamagedError:
        layout = None
    if layout is None:
        return Alarms(notes=["The guard compared nothing, as the cube's data is damaged."])
    nothing_new = ["There is no new period since the last run."]
    if layout.attrs.get("fingerprint") == dataset.fingerprint:
        return Alarms(notes=nothing_new)
    if "units" not in layout.attrs and not dataset.panel[0].series.units.only_scaled:
        return Alarms(notes=["The guard compared nothing, as the cube has an older format."])
    excused = _excused(attrs, sweep, dataset)
    if "columns" in changed:
        excused |= set(layout.coords["series"].tolist()) - set(dataset.names.tolist())
    periods = np.union1d(layout.coords["period"], dataset.periods)
    # An item that is marked as sold out has not gone missing from the export.
    unobserved = 0.0 if getattr(sweep.data, "availability", None) else np.nan
    data_end = int(periods.searchsorted(dataset.periods[-1]))
    measuring = Measuring(dataset.columns, periods, excused, unobserved, data_end, guard.max_jump)
    by_band = run_tasks(dataset.panel, measuring, bands_beside(location, layout, dataset))
    if not (parts := [part for band_parts in by_band for part in band_parts]):
        return Alarms()
    changes = joined(parts)
    alarms = [
        rules.ends_earlier(changes),
        rules.loses_series(changes, _filled_zeros(attrs, dataset), guard.max_lost),
        rules.revises_history(changes, guard.max_revised),
        rules.leaves_range(changes, guard.max_jump, getattr(sweep.data, "wild", "") == "set_aside"),
        rules.stays_zero(changes, dataset.panel[0].series.periods.calendar),
        changes.covariates.alarm(),
    ]
    if not any(alarms):  # a hole would only say again what those have said
        alarms.append(rules.has_hole(changes))
    notes = nothing_new if changes.data_end == changes.cube_end else []
    if not changes.any_active[changes.data_end] and not any(alarms):
        notes.append(f"Every series is 0 at {label_text(dataset.periods[-1])}, as on a closed day.")
    is_absent = (changes.last_after < 0) & (changes.last_before >= 0)
    if absent := np.array(changes.names)[is_absent].tolist():
        notes.append(f"Series that the data no longer has: {listing(absent)}.")
    has_new_sales = bool(changes.any_active[changes.cube_end + 1 :].any())
    return Alarms(alarms, notes, has_new_sales=has_new_sales)


def _inspect_stock(
    location: Location, stock: StockFile, dataset: Dataset, findings: Alarms
) -> None:
    """Add what the stock file shows to the findings on the sales."""
    earlier: Stock = {}
    with suppress(DamagedError):
        earlier = stored_stock(location)
    alarm, warning = is_of_another_day(stock, dataset)
    findings.alarms += [alarm, is_emptied(stock, earlier)]
    findings.warnings += [warning, has_not_moved(stock, earlier) if findings.has_new_sales else ""]


def _refuse_lost_history(location: Location, dataset: Dataset) -> None:
    """Refuse an export that follows no kept rows, if the cube's data starts before it does."""
    with suppress(DamagedError):
        layout = read_layout(location, PATH)
        periods = dataset.periods if layout is None else layout.coords["period"]
        if periods.dtype == dataset.periods.dtype and periods[0] < dataset.periods[0]:
            raise InputError(
                f'data.history is "cube", but {location} keeps no rows from before '
                f"{label_text(dataset.periods[0])}, and its data starts at "
                f"{label_text(periods[0])}; run once on an export of the whole history, or pass "
                "--start-over to do without it."
            )


def _new_doubts(attrs: Mapping[str, Any], dataset: Dataset) -> list[str]:
    """Return warnings of the wild values, and other doubts, that the last run did not have.

    A 0 is named with the rest of the input, but is no cause for a warning: shops do close.
    """
    earlier, ledger = attrs.get("input", {}), dataset.ledger
    known = {Wild(**entry) for entry in earlier.get("wild", ())}
    found = (Wild(**entry) for entry in ledger.wild if entry["fate"] != FORERUNNER)
    new = [wild for wild in found if wild not in known and wild.value != 0]
    doubts = {*ledger.warnings} & {*ledger.assumptions} - {*earlier.get("warnings", ())}
    doubts = {text for text in doubts if not text.startswith(OPENING_WORDS)}
    return [
        f"Warning: new wild values: {listing_of_phrases(new)}." if new else "",
        "Warning: there is a new doubt about the data; see the notes on it." if doubts else "",
    ]


def inspect_data(location: Location, prepared: Prepared, endings: Endings) -> Alarms:
    """Return what the guard sees in tonight's data. The caller holds the cube.

    Args:
        location: The cube, which need not exist yet.
        prepared: A sweep that may extend that cube, with tonight's data.
        endings: How its files end, from `export_endings`.
    """
    sweep, dataset = prepared.sweep, prepared.dataset
    if not isinstance(sweep.data, FileData):
        return Alarms()
    too_old = rules.is_too_old(dataset, sweep.guard.max_age_days, np.datetime64("now"))
    attrs = root.peek(location) or {}
    findings = Alarms()
    if "sweep" in attrs:
        findings = _compare(location, attrs, sweep, dataset)
        findings.alarms += cut_short(location, endings)
    if prepared.export is not None:
        findings.alarms.append(prepared.export.gap)
        if "sweep" in attrs and not prepared.export.is_whole:
            _refuse_lost_history(location, dataset)
    if prepared.stock is not None:
        _inspect_stock(location, prepared.stock, dataset, findings)
    if sweep.guard.action == "off":
        return Alarms(notes=findings.notes)
    alarms = list(filter(None, [*findings.alarms, too_old]))
    warnings = list(filter(None, [*findings.warnings, *_new_doubts(attrs, dataset)]))
    return Alarms(alarms, findings.notes, warnings)
