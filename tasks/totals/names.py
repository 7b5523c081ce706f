"""The names under which a publication keeps its tables. Reading them needs no model."""

import json

BACKTEST = "backtest"  # in place of a sum, it names the table of a level's figures in the backtest


def table_name(level: str, length: int | str | None) -> str:
    """Return the name of a level's table, or with no level of the series', for one of the sums."""
    return json.dumps([level, "" if length is None else str(length)])
