"""The files in which a forecaster's output is kept, and reading one series' output from them.

A part holds what one task made, with a digest of all that each forecast was made from. So a later
run, or one that follows a crash, makes only the forecasts whose digests no part has. Each run
writes an index for every band of series, which says where its forecasts are.
"""

import hashlib
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from storage.cubes import cache
from storage.cubes.location import Location
from tasks.learn.premade import BAND, file_name, must_load
from wpfmodels.arrays import Floats
from wpfmodels.bases.stored import ForecasterBase
from wpfmodels.digests import Digests
from wpfmodels.forecasters.output import premade_from
from wpfmodels.premade import PremadeForecasts
from wpfmodels.targets import Target

DIGESTS = ".digests"


def _folder(base: ForecasterBase) -> str:
    return file_name(base, "parts")


def index_name(base: ForecasterBase, band: int) -> str:
    """Return the file that says where a band's forecasts are."""
    return file_name(base, f"index-{band}")


def save_part(location: Location, base: ForecasterBase, digests: Digests, values: Floats) -> str:
    """Store forecasts as (forecast, step, column, level), and return the part's name."""
    name = hashlib.sha256(digests.tobytes()).hexdigest()[:24]
    cache.save(location, f"{_folder(base)}/{name}", name, {"values": values})
    cache.save(location, f"{_folder(base)}/{name}{DIGESTS}", name, {"digests": digests})
    return name


def stored_parts(location: Location, base: ForecasterBase) -> dict[str, Digests]:
    """Return the digests of the forecasts in each part that is intact, by the part's name."""
    files = set(location.children(_folder(base)))
    parts = {}
    for name in sorted(file for file in files if file + DIGESTS in files):
        listed = cache.load(location, f"{_folder(base)}/{name}{DIGESTS}", name)
        if listed is not None and cache.is_intact(location, f"{_folder(base)}/{name}"):
            parts[name] = listed["digests"]
    return parts


def delete_part(location: Location, base: ForecasterBase, name: str) -> None:
    """Delete a part that holds nothing of use."""
    for ending in (DIGESTS, ""):
        location.delete(f"{_folder(base)}/{name}{ending}")


@lru_cache(maxsize=2)
def _band_output(location: Location, fingerprint: str, base: ForecasterBase, band: int) -> Floats:
    """Return the output at each entry of a band's index; NaN where the forecaster failed."""
    index = must_load(location, index_name(base, band), fingerprint)
    output = np.full((len(index["parts"]), *index["shape"]), np.nan)
    for name in np.unique(index["parts"][index["parts"] != b""]).tolist():
        here = index["parts"] == name
        values = must_load(location, f"{_folder(base)}/{name.decode()}", name.decode())["values"]
        output[here, :, : values.shape[2]] = values[index["places"][here], :, : output.shape[2]]
    return output


def stored_output(
    location: Location,
    fingerprint: str,
    base: ForecasterBase,
    row: int,
    width: int,
    targets: Sequence[Target],
) -> PremadeForecasts:
    """Return the forecasts of the series in that row of the cube's data, with `width` columns."""
    index = must_load(location, index_name(base, row // BAND), fingerprint)
    entries = np.flatnonzero(index["rows"] == row)
    made = entries[index["parts"][entries] != b""]
    failure = index["failure"].tobytes().decode() if len(made) < len(entries) else ""
    output = _band_output(location, fingerprint, base, row // BAND)[made, :, :width]
    return premade_from(index["known"][made], index["teaches"][made], output, targets, failure)
