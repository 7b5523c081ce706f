"""Making a first sweep from Python."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from tasks.output import tell
from tasks.starter.write import horizon_keys, starter


class StarterSweep(dict[str, Any]):
    """A sweep's tables, which remember the frame that they were made for."""

    data: object = None


def starter_sweep(
    data: object,
    *,
    problem: str | None = None,
    horizon: int | None = None,
    time: str | Sequence[str] | None = None,
    series: str | Sequence[str] | None = None,
    columns: str | Sequence[str] | None = None,
    covariates: str | Sequence[str] | None = None,
    frequency: str | int | None = None,
    transform: str | None = None,
    period: str | int | None = None,
    keys: Mapping[str, Any] | None = None,
    pretrained: bool | float = False,
) -> dict[str, Any]:
    """Return a sweep that suits the data and runs as it is: `wpfsweep init`.

    It says what it understood, and returns the tables of a sweep file as a dictionary. Change
    them as you like, and pass them to `run_sweep`, which then needs no `data`.

    Args:
        data: A path, a glob, or a pandas or Polars DataFrame.
        problem: forecast, newsvendor, inventory, regression, portfolio, distribution, density or
            regimes.
        horizon: Forecast each period from the next to this many ahead.
        time: The time column; or the columns of a year, a month and so on.
        series: The columns that name each row's series.
        columns: The columns to forecast.
        covariates: Columns whose values are given in advance.
        frequency: The length of a period, such as "1D", "1B", "1W" or "1M".
        transform: none, log, return, log_return, diff or boxcox.
        period: Pool readings by this period, such as "1D".
        keys: Any other keys, such as {"day_first": True, "problem.underage": 9}.
        pretrained: Add Chronos-2. A number is the minutes of one core that its backtest may take.
    """
    options: dict[str, Any] = {"frequency": frequency, "transform": transform, "period": period}
    column_roles = {"time": time, "series": series, "columns": columns, "covariates": covariates}
    for key, names in column_roles.items():
        listed = [names] if isinstance(names, str) else list(() if names is None else names)
        options[key] = (
            listed[0] if len(listed) == 1 and key in ("time", "series") else listed or None
        )
    options = {key: value for key, value in options.items() if value is not None}
    options |= horizon_keys(horizon)
    options |= {key.removeprefix("data."): value for key, value in (keys or {}).items()}
    proposal = starter(data, problem, options, pretrained)
    for line in proposal.lines:
        tell(line)
    sweep = StarterSweep(
        {name: table for name, table in proposal.tables.items() if table or name == "output"}
    )
    if not isinstance(data, str | os.PathLike):
        sweep.data = data
    return sweep
