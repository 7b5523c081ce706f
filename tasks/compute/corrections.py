"""Cells that an earlier release got wrong, which an old cube must compute again.

Where a correction changes the prepared data, as with an unobserved or unfinished period, the
comparison of the data finds the cells. This module finds those whose data looks the same.
"""

from typing import Any

import numpy as np

from storage.cubes.layout import Layout
from storage.cubes.location import Location
from storage.errors import listing
from tasks.compute.history import mark_pending
from tasks.prepare.dataset import Dataset

CORRECTED_IN = 3  # the first format whose cells are all right
Keys = dict[str, list[Any]]  # each key of a method, with its values


def _is_affected(sweep: dict[str, Any], model: str, keys: Keys) -> bool:
    """Return whether a correction reaches a method, whatever its data. `sweep` is the record."""
    kind, data = sweep["problem"]["kind"], sweep["data"]
    transform, baseline = data.get("transform", "none"), bool(data.get("baseline_days"))
    bases = set(keys.get("base", [])) - {"none"}
    scaled = set(keys.get("scale", [])) - {"none"}
    if "regressor" in bases or (kind == "forecast" and model == "naive"):
        return True
    if kind == "portfolio" and transform == "log_return":
        return True
    if data.get("covariates") and (
        bases - {"last", "holt_winters"} or min(keys.get("unlike_covariate", [1])) < 1
    ):
        return True  # an unknown covariate
    if transform == "diff" or baseline:  # the data's zero is a floor
        return kind in ("forecast", "newsvendor") or bool(bases or scaled) or model == "naive"
    floored = bool(bases or scaled) or model == "naive" or any(keys.get("radius", []))
    return transform != "none" and floored


def _meets_data(keys: Keys, kind: str, dataset: Dataset) -> bool:
    """Return whether this data meets a correction: a start of zeros, or an asset's gaps."""
    if kind == "portfolio" and any(np.isnan(m.series.values).any() for m in dataset.panel):
        return True
    return any(keys.get("logs", [])) and any((m.series.values[0] == 0).any() for m in dataset.panel)


def outdate_corrected(
    location: Location, attrs: dict[str, Any], groups: dict[str, Layout], dataset: Dataset
) -> list[str]:
    """Mark as pending every cell of the affected methods, and return a note if there are any."""
    if attrs.get("format_version", CORRECTED_IN) >= CORRECTED_IN or "sweep" not in attrs:
        return []
    names, sweep = [], attrs["sweep"]
    for path, layout in groups.items():
        keys = {key: [value] for key, value in layout.attrs["parameters"].items()}
        keys |= {key: layout.coords[key].tolist() for key in layout.cell_dims[1:-1]}
        if _is_affected(sweep, layout.attrs["model"], keys) or _meets_data(
            keys, sweep["problem"]["kind"], dataset
        ):
            everything = np.zeros(len(layout.coords["series"]), np.int64)
            mark_pending(location, path, layout, everything, wipe=True)
            names.append(layout.attrs["name"])
    return (
        [f"This release corrects {listing(names)}, whose cells are computed again."]
        if names
        else []
    )


def outdated_notes(attrs: dict[str, Any]) -> list[str]:
    """Return a warning for the reader of a cube that may hold results from before a correction."""
    if attrs["format_version"] >= CORRECTED_IN:
        return []
    sweep, data = attrs["sweep"], attrs["sweep"]["data"]
    prepared_anew = "fill" in (data.get("missing"), data.get("gaps")) or (
        data.get("period") or (data.get("frequency") and data.get("duplicates"))
    )
    if not prepared_anew and not any(
        _is_affected(sweep, m["model"], {k: [v] for k, v in m["fixed"].items()} | m["grid"])
        for m in sweep["methods"]
    ):
        return []
    return [
        "An earlier release made this cube, and some of its results may since have been "
        "corrected; run the sweep again before you act on it."
    ]
