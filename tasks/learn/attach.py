"""Handing a block's series the forecasts that the learn stage has stored."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from storage.cubes.location import Location
from tasks.learn.outputs import stored_output
from tasks.learn.premade import panel_forecasts
from tasks.prepare.named_series import NamedSeries
from wpfmodels.base import Model
from wpfmodels.bases.panel import Panel
from wpfmodels.bases.stored import ForecasterBase, StoredBase
from wpfmodels.scenarios.recipe import stored_base


def learnt_bases(models: Iterable[Model]) -> list[StoredBase]:
    """Return the distinct bases of these models that the learn stage makes."""
    bases = (stored_base(model) for model in models)
    return list({base.key: base for base in bases if base is not None and base.key}.values())


def with_premade_forecasts(
    location: Location,
    fingerprint: str,
    bases: list[StoredBase],
    problem: Any,
    row: int,
    item: NamedSeries,
) -> NamedSeries:
    """Return the series in that row of the cube's data, with the forecasts of these bases."""
    by_key = {}
    for base in bases:
        if isinstance(base, Panel):
            by_key[base.key] = panel_forecasts(location, fingerprint, base, row, item.labels)
        elif isinstance(base, ForecasterBase):
            targets = problem.for_series(item.series).decision_targets()
            width = item.series.values.shape[1]
            by_key[base.key] = stored_output(location, fingerprint, base, row, width, targets)
    return replace(item, series=replace(item.series, premade_by_base=by_key))
