"""Reading the totals and sums that were published with a recommendation."""

import io
import json
from collections.abc import Sequence
from typing import Any

import pandas as pd

from storage.cubes import publications
from storage.cubes.address import location_of
from storage.errors import InputError, suggest
from tasks.publish.records import chosen_publication, of_series
from tasks.totals.names import BACKTEST, table_name
from wpfmodels.problems.forecast import sum_named

NOT_PUBLISHED = "Nothing is published yet; run the sweep to its clean end first."


def published_table(
    cube: Any,
    level: str | None,
    length: int | str | None,
    series: Sequence[str] = (),
    as_of: str | None = None,
    number: int | None = None,
) -> pd.DataFrame:
    """Return a level's totals, or the series' own rows, by period or summed over `length`."""
    if level is not None and series:
        raise InputError("--total adds up all its series; leave out --series.")
    if (chosen := chosen_publication(cube, as_of, number)) is None:
        raise InputError(NOT_PUBLISHED)
    record, _, notes = chosen
    tables = publications.read_tables(location_of(cube), record.number, record.checksum)
    names = [json.loads(name) for name in tables]
    levels = dict.fromkeys(own for own, _ in names if own)
    if level is not None and level not in levels:
        raise InputError(
            f"--total is {level!r}, which is not in data.totals; add it there, and run the sweep "
            f"again. {suggest(level, levels) if levels else ''}".strip()
        )
    if (name := table_name(level or "", sum_named(length))) not in tables:
        lengths = dict.fromkeys(own for _, own in names if own not in ("", BACKTEST))
        raise InputError(
            f"--sum is {length}, which is not in problem.sums; add it there, with horizons that "
            f"cover it, and run the sweep again. {suggest('', lengths) if lengths else ''}".strip()
        )
    frame = pd.read_parquet(io.BytesIO(tables[name]))
    frame = frame if level is not None else of_series(frame, series)
    frame.attrs["notes"] = [*notes, *frame.attrs.get("notes", ()), *record.notes]
    return frame
