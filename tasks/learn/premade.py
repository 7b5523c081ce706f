"""Reading a panel base's forecasts from the cache, for the series of a block."""

import hashlib
from functools import lru_cache

import numpy as np

from storage.cubes import cache
from storage.cubes.layout import Array
from storage.cubes.location import Location
from wpfmodels.bases.panel import Panel
from wpfmodels.bases.stored import StoredBase
from wpfmodels.premade import PremadeForecasts

BAND = 128  # the number of series whose forecasts are made by one task, and kept together
LISTING = "by fit"  # the key of a band's list of forecasts


def file_name(base: StoredBase, part: str) -> str:
    """Return where the cube's cache keeps a part of what a base has learnt."""
    return f"{cache.FOLDER}/learnt-{base.key}-{part}"


@lru_cache(maxsize=4)
def must_load(location: Location, name: str, key: str) -> dict[str, Array]:
    """Return the arrays of a cached file, which must exist.

    A location names the run that holds it, so a file is never remembered from another run.
    """
    arrays = cache.load(location, name, key)
    if arrays is None:
        raise OSError(f"{name} has gone from {location} during the run")
    return arrays


def forecasts_name(base: Panel, band: int, fit: int | None = None) -> str:
    """Return the file that lists a band's forecasts, or else the one with those of one fit.

    A night adds forecasts of the latest fit alone, so the other fits' files stay as they are.
    """
    return file_name(base, f"band-{band}" if fit is None else f"band-{band}-fit-{fit}")


def values_key(digests: Array) -> str:
    """Return the key of the file that holds the forecasts with these digests."""
    return hashlib.sha256(digests.tobytes()).hexdigest()


def load_band(location: Location, base: Panel, band: int) -> dict[str, Array] | None:
    """Return a band's list of forecasts with their "values", without those whose file is lost."""
    listed = cache.load(location, forecasts_name(base, band), LISTING)
    if listed is None:
        return None
    values, found = None, np.zeros(len(listed["fits"]), bool)
    for fit in np.unique(listed["fits"]).tolist():
        of_fit = listed["fits"] == fit
        key = values_key(listed["digests"][of_fit])
        if stored := cache.load(location, forecasts_name(base, band, fit), key):
            part = stored["values"]
            values = np.empty((3, len(found), *part.shape[2:])) if values is None else values
            values[:, of_fit], found[of_fit] = part, True
    if values is None:
        return None
    kept = {name: array[found] for name, array in listed.items()}
    return kept | {
        "values": values if found.all() else values[:, found],
        "whole": np.array(found.all()),
    }


@lru_cache(maxsize=4)
def whole_band(location: Location, fingerprint: str, base: Panel, band: int) -> dict[str, Array]:
    """Return a band's forecasts, which must all be there, for the data with that fingerprint."""
    arrays = load_band(location, base, band)
    if arrays is None or not arrays["whole"]:
        raise OSError(f"{forecasts_name(base, band)} has gone from {location} during the run")
    return arrays


def panel_forecasts(
    location: Location, fingerprint: str, base: Panel, row: int, labels: Array
) -> PremadeForecasts:
    """Return one series' forecasts, with the quantiles of the panel's errors that go with them."""
    panel_errors = must_load(location, file_name(base, "shapes"), fingerprint)
    band = whole_band(location, fingerprint, base, row // BAND)
    entries = slice(*np.searchsorted(band["rows"], [row, row + 1]))
    known = band["known"][entries]
    centre, spread, kind = band["values"][:, entries]
    shapes = panel_errors["shapes"]
    dates = np.searchsorted(panel_errors["dates"], labels[known - 1].view(np.int64))
    groups = dates[:, None] * shapes.shape[1] + panel_errors["bands"]
    shape_of = groups[..., None] * shapes.shape[2] + kind.astype(np.int64)
    return PremadeForecasts(
        known,
        band["teaches"][entries],
        centre,
        spread,
        shapes.reshape(-1, shapes.shape[-1]),
        shape_of,
    )
