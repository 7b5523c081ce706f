"""Adding Chronos-2 to a starter sweep, at as many origins as a budget of time allows."""

from typing import Any

import numpy as np

from storage.errors import InputError
from tasks.prepare.named_series import label_text
from tasks.prepare.stage import Prepared
from wpfmodels.forecasters.chronos import NOT_INSTALLED, Chronos, is_installed
from wpfmodels.problems.apart import ColumnsApart

BUDGET_MINUTES = 10.0  # of one core, for the backtest
FEW_SERIES = 10  # up to this many get the longest context
NAME = "chronos"


def check_installed() -> None:
    """Refuse --pretrained without the extra."""
    if not is_installed():
        raise InputError(f"--pretrained: {NOT_INSTALLED}")


def add_pretrained(tables: dict[str, Any], prepared: Prepared, minutes: float) -> str:
    """Add the method to the tables, before any blend, and return what to tell the user."""
    dataset, sweep = prepared.dataset, prepared.sweep
    if not isinstance(sweep.problem, ColumnsApart) or sweep.problem.sums_differ_by_item():
        raise InputError(
            "--pretrained serves forecasts, and orders with one lead time; choose --problem "
            "forecast, newsvendor or inventory, or leave it out."
        )
    context = 8192 if len(dataset.panel) <= FEW_SERIES else 1024
    width = dataset.width * (1 + len(dataset.covariates))
    periods = int(np.quantile(dataset.outline.lengths, 0.9))
    seconds = len(dataset.panel) * Chronos(context=context).seconds(periods, width, False)
    count = int(np.clip(60 * minutes // seconds, 1, len(prepared.origins)))
    first = prepared.origins[-count]
    method = {
        "model": NAME,
        "context": context,
        "first_origin": label_text(first) if first.dtype.kind == "M" else int(first),
    }
    methods = tables["methods"]
    blend = {"blend": methods.pop("blend")} if "blend" in methods else {}
    methods |= {NAME: method} | blend
    return (
        f"Chronos-2 takes about {seconds:.0f} s of one core at each origin, and so each night. "
        f"Within a budget of {minutes:g} minutes it forecasts at the last {count} of the "
        f"{len(prepared.origins)} origins; an earlier methods.{NAME}.first_origin tests it on more."
    )
