"""Chunks that are read and written directly are those that Zarr reads and writes."""

import numpy as np
import pytest

from storage.cubes.address import location_of
from storage.cubes.arrays import create_array
from storage.cubes.cells import Cells
from storage.cubes.chunks import Chunks
from storage.cubes.groups import DamagedError
from storage.cubes.layout import Variable

KINDS = [("float64", np.nan), ("float32", 0.0), ("uint8", 5), ("bool", False), ("int64", -1)]


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("seed", range(20))
def test_any_slices_give_zarrs_values_and_files(tmp_path, seed):
    random, location = np.random.default_rng(seed), location_of(tmp_path)
    shape, chunks = random.integers(1, 9, (2, 3)).tolist()
    variable = Variable(("a", "b", "c"), *KINDS[seed % len(KINDS)])
    ours, zarrs = (create_array(location, name, variable, shape, chunks) for name in "xy")
    direct = Chunks.of(ours)

    def region():
        return tuple(slice(*np.sort(random.integers(0, size + 2, 2)).tolist()) for size in shape)

    for written in (region(), region(), (slice(None),) * 3, region()):
        values = random.integers(0, 3, zarrs[written].shape).astype(variable.dtype)
        zarrs[written] = values
        direct.write(written, values)
        for read in (region(), (slice(None),) * 3):
            np.testing.assert_array_equal(direct.read(read), zarrs[read], strict=True)
    assert files(tmp_path / "x") == files(tmp_path / "y")


@pytest.mark.parametrize("content", [b"", b"junk", "flipped", "smaller"])
def test_a_bad_chunk_is_damage(tmp_path, content):
    location, variable = location_of(tmp_path), Variable(("a",), "float64", np.nan)
    for name, size in (("x", 8), ("y", 4)):
        create_array(location, f"group/{name}", variable, (size,), (size,))[:] = 1.0
    good, smaller = ((tmp_path / "group" / name / "c.0").read_bytes() for name in "xy")
    spoilt = {"flipped": good[:20] + bytes([good[20] ^ 1]) + good[21:], "smaller": smaller}
    (tmp_path / "group/x/c.0").write_bytes(spoilt.get(content, content))
    with pytest.raises(DamagedError):
        Cells(location, "group").read("x")
