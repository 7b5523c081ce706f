"""Finds the cells that an earlier release got wrong, to have them computed again.

Where a correction changes the prepared data, as with an unobserved or unfinished period, the
comparison of the data finds the cells. This module finds the cells whose data looks the same.
"""

from typing import Any

import numpy as np

from storage.cubes.layout import Layout
from storage.cubes.location import Location
from storage.errors import listing
from tasks.compute.history import mark_pending
from tasks.prepare.dataset import Dataset

CORRECTED_IN = 3  # the first format that needs none of these corrections
Keys = dict[str, list[Any]]  # each key of a method, with its values


def _is_affected(sweep: dict[str, Any], model: str, keys: Keys) -> bool:
    """Return whether a fault that has since been fixed may have spoilt a method's stored cells.

    This is judged by the stored sweep alone, and not by the values of the data.


    `sweep` is the cube's record of its sweep.
    """
    kind, data = sweep["problem"]["kind"], sweep["data"]
    transform = data.get("transform", "none")
    baseline = bool(data.get("baseline_days"))
    bases = set(keys.get("base", [])) - {"none"}
    scales = set(keys.get("scale", [])) - {"none"}
    if "regressor" in bases or (kind == "forecast" and model == "naive"):
        return True
    if kind == "portfolio" and transform == "log_return":
        return True
    if data.get("covariates") and (
        bases - {"last", "holt_winters"} or min(keys.get("unlike_covariate", [1])) < 1
    ):
        return True  # the correction for a covariate's unknown values
    if transform == "diff" or baseline:  # the correction for the floor at the data's zero
        return kind in ("forecast", "newsvendor") or bool(bases or scales) or model == "naive"
    floored = bool(bases or scales) or model == "naive" or any(keys.get("radius", []))
    return transform != "none" and floored


def _is_affected_by_data(keys: Keys, kind: str, dataset: Dataset) -> bool:
    """Return whether the data calls for a correction: by gaps in an asset, or a start at zero."""
    if kind == "portfolio" and any(np.isnan(item.series.values).any() for item in dataset.panel):
        return True
    return any(keys.get("logs", [])) and any(
        (item.series.values[0] == 0).any() for item in dataset.panel
    )


def outdate_corrected(
    location: Location, attrs: dict[str, Any], groups: dict[str, Layout], dataset: Dataset
) -> list[str]:
    """Mark as pending every cell of the affected methods, and return a note if there are any."""
    if attrs.get("format_version", CORRECTED_IN) >= CORRECTED_IN or "sweep" not in attrs:
        return []
    sweep = attrs["sweep"]
    names = []
    for path, layout in groups.items():
        keys = {key: [value] for key, value in layout.attrs["parameters"].items()}
        keys |= {key: layout.coords[key].tolist() for key in layout.cell_dims[1:-1]}
        if _is_affected(sweep, layout.attrs["model"], keys) or _is_affected_by_data(
            keys, sweep["problem"]["kind"], dataset
        ):
            firsts = np.zeros(len(layout.coords["series"]), np.int64)
            mark_pending(location, path, layout, firsts, wipe=True)
            names.append(layout.attrs["name"])
    if not names:
        return []
    return [f"This release corrects {listing(names)}, whose cells are computed again."]


def outdated_notes(attrs: dict[str, Any]) -> list[str]:
    """Return a warning for the reader of a cube that may hold results from before a correction."""
    if attrs["format_version"] >= CORRECTED_IN:
        return []
    sweep, data = attrs["sweep"], attrs["sweep"]["data"]
    prepared_anew = "fill" in (data.get("missing"), data.get("gaps")) or (
        data.get("period") or (data.get("frequency") and data.get("duplicates"))
    )
    if not prepared_anew and not any(
        _is_affected(
            sweep, method["model"], {k: [v] for k, v in method["fixed"].items()} | method["grid"]
        )
        for method in sweep["methods"]
    ):
        return []
    return [
        "An earlier release made this cube, and some of its results may since have been "
        "corrected; run the sweep again before you act on it."
    ]
