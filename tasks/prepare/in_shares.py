"""Has workers read and prepare a large Parquet source, a share of the series each.

The series come out as they would from one table. Where that cannot be made sure, the source is left
to be read whole.

A source is read in shares only if preparing one series needs nothing of the others' rows:

- The files are local, have the same columns, and have a row for each series and period, with no
  blank key and no row of totals.
- `series` and `frequency` are set, as `init` does. If several columns hold numbers, `columns` is
  set too.
- The sweep merges no rows with `duplicates`, pools no readings, and has none of `only`,
  `fill_down`, `series_as_columns` and `history = "cube"`.
- Its problem is built in, and no method's decisions are supplied.
- If the least or the greatest value looks like a code for a missing one, `sentinels` is set. If
  numbers are stored as text, `decimal` is set.

With several files the order of the series may differ. The workers run on the run's own machine,
even if the sweep names a cluster. The shares lie in the folder that `TMPDIR` names, until the run
ends.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from storage.errors import InputError
from storage.tables import limits
from storage.tables.by_key import CannotSplitError, ParquetSource, sheets_of_share, split_by_key
from storage.tables.columns import is_text
from storage.tables.sentinels import may_hold_sentinels
from storage.tables.sheet import Ledger
from storage.tables.table import table_of
from tasks.prepare.cleaning import stated_calendar
from tasks.prepare.dataset import MAX_NUMBERS, Dataset, check_size
from tasks.prepare.from_table import prepare_share
from tasks.prepare.remarks import Remarks
from tasks.prepare.rows import MERGING
from tasks.prepare.shares import Scratch, Shares, load, save
from tasks.prepare.supplied import supplied_models
from tasks.sweep.file import Sweep
from tasks.sweep.sections import FileData
from wpfmodels import pulse, registry
from wpfmodels.arrays import Floats
from wpfmodels.base import Problem

FEWEST_CELLS = 30_000_000  # a smaller source is read sooner than workers could start


class _ReadShare(NamedTuple):
    """What a worker says of a share that it has read.

    Attributes:
        file: The scratch file of its table.
        reading: All that the reader has worked out from the rows, on which the shares must agree.
        last_time: Its latest time with a value; None if it has no value.
        has_numbers_as_text: Whether their decimal mark had to be guessed, unless it is stated.
        extremes: (2, column): the least and the greatest value of each column and covariate.
    """

    file: Path
    series: int
    ledger: Ledger
    reading: tuple[Any, ...]
    last_time: Any
    has_numbers_as_text: bool
    extremes: Floats


def _check_sweep(sweep: Sweep, data: FileData) -> None:
    """Raise a CannotSplitError if preparing one series needs the rows of the others."""
    remedies = {
        "set data.series and data.frequency": not data.keys or data.frequency is None,
        "give a row for each series and period, and remove data.duplicates and data.only": (
            data.duplicates in MERGING or data.only
        ),
        "remove data.fill_down and data.series_as_columns": data.fill_down
        or data.series_as_columns,
        "export the whole history, and remove data.history": data.history == "cube",
        "remove data.like and data.succeeds": data.like or data.succeeds,
        "set data.sentinels": data.sign != "as_given" and data.sentinels is None,
        "take out the methods that are supplied": supplied_models(sweep),
        "choose a built-in problem that pools no readings": (
            sweep.problem.pooled or sweep.kind not in registry.PROBLEMS
        ),
    }
    for remedy in (remedy for remedy, is_needed in remedies.items() if is_needed):
        raise CannotSplitError(remedy)


def _split(source: ParquetSource, keys: list[str], folder: Path) -> list[Path] | str:
    """Return the shares' files, or else what would let the source be split."""
    try:
        return split_by_key(source, keys, folder, pulse.beat)
    except CannotSplitError as error:
        return str(error)
    except pa.ArrowNotImplementedError:
        return "store only plain numbers, dates and text in the files"


def _read(source: ParquetSource, data: FileData, rows: Path) -> _ReadShare:
    """Read a share's rows as a table, and keep that beside them. No sentinel is guessed."""
    pulse.beat()
    ledger, options = Ledger(), data.model_copy(update={"sentinels": data.sentinels or []})
    sheets = list(sheets_of_share(rows, source))
    table = table_of(sheets, options, ledger)
    numbers = [*table.columns, *data.covariates, *data.side_columns, *filter(None, [data.truth])]
    places = [
        sheets[0].find(name, "columns")
        for name in numbers
        if name not in table.categories and not table.lines.across
    ]
    lines = table.lines
    reading = table.columns, [*table.categories], lines.across, lines.times.dtype, table.utc
    extremes = [
        np.append(pick.reduce(table.values), pick.reduce(lines.covariates))
        for pick in (np.fmin, np.fmax)
    ]
    return _ReadShare(
        save(rows.parent, table),
        len(table.keys),
        ledger,
        (*reading, ledger.chosen, stated_calendar(data, table)),
        None if np.isnan(table.values).all() else table.last_time(),
        any(is_text(sheets[0].columns[c]) for c in places),
        np.array(extremes),
    )


def _check_reading(shares: list[_ReadShare], data: FileData) -> None:
    """Raise a CannotSplitError unless the shares were read as the whole source would be."""
    columns, _, across, *_ = shares[0].reading
    if across:
        raise CannotSplitError("give a row for each series and period")
    if any(share.reading != shares[0].reading for share in shares) or (
        data.columns is None and len(columns) > 1
    ):
        raise CannotSplitError(
            "set data.time and data.columns, and store dates and numbers as such"
        )
    if data.decimal is None and any(share.has_numbers_as_text for share in shares):
        raise CannotSplitError("set data.decimal, or store the numbers as numbers")
    if all(share.last_time is None for share in shares):
        raise CannotSplitError("fill in the values")
    lows, highs = np.stack([share.extremes for share in shares], axis=1)
    suspects = may_hold_sentinels(np.fmin.reduce(lows), np.fmax.reduce(highs))
    if data.sentinels is None and suspects.any():
        raise CannotSplitError("set data.sentinels, to a list of codes or to false")


def _prepare(
    data: FileData, problem: Problem, last_time: Any, file: Path
) -> tuple[Path, int, Dataset, Remarks]:
    """Prepare a share's table. Return its series' file and number, and all else that was found."""
    table = replace(load(file), source_end=last_time)
    dataset, remarks = prepare_share(table, data, problem, Ledger())
    items = list(dataset.panel)
    return save(file.parent, items), len(items), replace(dataset, panel=[]), remarks


def _read_in_shares(
    sweep: Sweep, data: FileData, source: ParquetSource, scratch: Scratch, ledger: Ledger
) -> Dataset:
    """Split, read and prepare the source. The shares' ledgers are added to `ledger`."""
    _check_sweep(sweep, data)
    (files,) = scratch.run(partial(_split, source, data.keys), [scratch.folder])
    if isinstance(files, str):
        raise CannotSplitError(files)
    shares: list[_ReadShare] = list(scratch.run(partial(_read, source, data), files))
    for file in files:
        file.unlink()
    _check_reading(shares, data)
    check_size(sum(share.series for share in shares), 0, 0)
    last_time = max(share.last_time for share in shares if share.last_time is not None)
    step = partial(_prepare, data, sweep.problem, last_time)
    parts = list(scratch.run(step, [share.file for share in shares]))
    for share in shares:
        share.file.unlink()
        ledger.absorb_all(share.ledger)
    remarks, texts = Remarks(), dict[str, dict[str, None]]()
    for _, _, part, part_remarks in parts:
        ledger.absorb_all(part.ledger)
        remarks.add(part_remarks)
        for name, categories in part.categories.items():
            texts.setdefault(name, {}).update(dict.fromkeys(categories))
    remarks.report(data, isinstance(last_time, np.datetime64), ledger)
    return replace(
        parts[0][2],
        panel=Shares.of([part[0] for part in parts], [part[1] for part in parts], scratch),
        ledger=ledger,
        categories={name: list(categories) for name, categories in texts.items()},
    )


def dataset_in_shares(sweep: Sweep, data: FileData, path: str, scratch: Scratch) -> Dataset | None:
    """Return the prepared series of a large Parquet source, or None if it is to be read whole."""
    ledger = Ledger()
    source = ParquetSource.at(path, ledger)
    if source is None or source.cells < FEWEST_CELLS:
        return None
    fits_whole = (
        max(rows * columns for rows, columns in source.shapes) <= limits.MAX_CELLS
        and sum(rows for rows, _ in source.shapes) <= MAX_NUMBERS
    )
    try:
        return _read_in_shares(sweep, data, source, scratch, ledger)
    except CannotSplitError as remedy:
        if not fits_whole:
            raise InputError(
                f"{Path(path).name} holds {source.cells:,} cells, which is too many to read "
                f"whole. To have it read in shares, {remedy}."
            ) from None
    except InputError:  # other shares' rows may settle what one share leaves in doubt
        if not fits_whole:
            raise
    return None
