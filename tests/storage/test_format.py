"""Cubes of every released format open whole, and can be extended.

An archive holds, for a few problems: NAME.zarr, the NAME.toml that made it, a NAME.csv with two
more periods than it saw, and NAME.npz with the value of each of its variables and coordinates.
"""

import json
import zipfile

import numpy as np
import pytest
import xarray as xr

from storage import InputError, open_cube
from storage.cubes.root import FORMAT_VERSION
from support import ROOT, run, snapshot

NAMES = ["newsvendor", "distribution", "log_score", "in_sample"]


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def folder(request, tmp_path):
    with zipfile.ZipFile(ROOT / f"tests/fixtures/format-{request.param}.zip") as archive:
        archive.extractall(tmp_path)
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_released_cube_opens_whole(folder, name, cli):
    cube, recorded = folder / f"{name}.zarr", np.load(folder / f"{name}.npz")
    assert len(recorded) > 20
    for tree in (open_cube(cube), xr.open_datatree(cube, engine="zarr")):
        for path, values in recorded.items():
            np.testing.assert_array_equal(tree[path].values, values, err_msg=path)
    cli("verify", cube)
    scores = [r["score"] for r in json.loads(cli("summary", cube, "--format", "json").out)]
    np.testing.assert_allclose(scores, recorded["summary/score"].ravel())


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES[:3])
def test_a_released_cube_takes_new_rows(folder, name):
    cube, recorded = folder / f"{name}.zarr", np.load(folder / f"{name}.npz")
    result = run(folder / f"{name}.toml", cube)
    assert result.failed == 0
    assert 0 < result.computed < result.reused
    for path in (p for p in recorded if p.startswith("methods/") and p.endswith("/cost")):
        old, new = recorded[path], open_cube(cube)[path]
        kept = new.values[tuple(map(slice, old.shape))]
        assert new.sizes["origin"] == old.shape[new.dims.index("origin")] + 2
        np.testing.assert_allclose(kept[np.isfinite(old)], old[np.isfinite(old)], rtol=1e-9)


def test_a_newer_format_is_refused_and_left_alone(folder, cli):
    cube = folder / "newsvendor.zarr"
    metadata = json.loads((cube / "zarr.json").read_text())
    metadata["attributes"]["format_version"] = FORMAT_VERSION + 1
    (cube / "zarr.json").write_text(json.dumps(metadata))
    before = snapshot(cube)
    with pytest.raises(InputError, match="upgrade wpfsweep"):
        open_cube(cube)
    for name in ("summary", "status", "verify", "query", "forecast", "report"):
        assert "upgrade wpfsweep" in cli(name, cube, code=2).err
    for flags in ([], ["--start-over"]):
        refusal = cli("run", folder / "newsvendor.toml", "--out", cube, "--direct", *flags, code=2)
        assert "upgrade wpfsweep" in refusal.err
    assert snapshot(cube) == before
