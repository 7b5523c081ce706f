"""What the store relies on in Zarr, s3fs and fsspec beyond their documentation, and S3's dialects.

A failure names the file of ours that has to follow the library.
"""

import json
from contextlib import contextmanager

import google_crc32c
import numpy as np
import pytest
import zarr
from aiobotocore.client import AioBaseClient
from botocore.exceptions import ClientError

from processes import object_store
from storage import InputError, open_cube
from storage.cubes import groups, integrity, root
from storage.cubes.address import location_of
from storage.cubes.cells import Cells
from storage.cubes.layout import Layout, Variable
from storage.cubes.location import LEASE
from storage.cubes.lock import exclusive

VALUES = np.arange(12.0).reshape(3, 4)


@contextmanager
def relied_on_by(file, interface):
    try:
        yield
    except Exception as error:
        pytest.fail(f"storage/cubes/{file} relies on {interface}, which has changed: {error!r}")


def small_cube(location):
    layout = Layout(
        {"series": np.arange(3), "origin": np.arange(4)},
        {"cost": Variable(("series", "origin"), "float64", np.nan)},
        {"series": 2, "origin": 2},
    )
    root.write_root(location, {"sweep": {}})
    with groups.replacing(location, "summary", layout) as arrays:
        arrays["cost"][:] = VALUES
    groups.publish(location)
    return layout


@pytest.fixture(scope="module")
def bucket(tmp_path_factory):
    with object_store(tmp_path_factory.mktemp("s3")) as files:
        yield files


@pytest.fixture
def refuse(bucket, monkeypatch):
    """Make the server answer with an error, if the given rule returns a code for a request."""
    call = AioBaseClient._make_api_call

    def install(rule):
        async def answer(client, operation, request):
            if code := rule(operation, request):
                raise ClientError({"Error": {"Code": code, "Message": code}}, operation)
            return await call(client, operation, request)

        monkeypatch.setattr(AioBaseClient, "_make_api_call", answer)

    return install


def test_zarr_and_we_read_each_others_group_metadata(tmp_path):
    location = location_of(tmp_path)
    with relied_on_by("groups.py", "the content of a group's zarr.json"):
        groups.write_attrs(location, "ours", {"a": 1})
        assert zarr.open_group(tmp_path / "ours", mode="r").attrs.asdict() == {"a": 1}
        zarr.create_group(tmp_path / "theirs", attributes={"b": 2})
        assert groups.read_attrs(location, "theirs") == {"b": 2}


def test_zarr_reads_the_arrays_whose_metadata_we_write(tmp_path):
    with relied_on_by("arrays.py", "the content of an array's zarr.json"):
        small_cube(location_of(tmp_path))
        array = zarr.open_array(tmp_path / "summary/cost", mode="r")
        assert (array.chunks, array.metadata.dimension_names) == ((2, 2), ("series", "origin"))
        assert (array[:] == VALUES).all() and np.isnan(array.fill_value)


def test_zarr_keeps_consolidated_metadata_in_the_root(tmp_path):
    small_cube(location_of(tmp_path))
    with relied_on_by("root.py", "consolidated metadata beside the root's attributes"):
        assert root.peek(location_of(tmp_path))["sweep"] == {}
        assert zarr.open_consolidated(tmp_path, mode="r")["summary/cost"].shape == VALUES.shape


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_we_consolidate_metadata_as_zarr_does(tmp_path):
    small_cube(location_of(tmp_path))
    ours = json.loads((tmp_path / "zarr.json").read_text())
    with relied_on_by("groups.py", "the form of consolidated metadata"):
        zarr.consolidate_metadata(tmp_path)
        assert json.loads((tmp_path / "zarr.json").read_text()) == ours


def test_zarr_names_and_frames_chunks_as_we_expect(tmp_path):
    location = location_of(tmp_path)
    keys = integrity.chunk_keys(small_cube(location), "summary", "cost")
    with relied_on_by("integrity.py and spare.py", "the keys of chunks"):
        assert {*keys, "summary/cost/zarr.json"} == set(location.sizes("summary/cost"))
        assert location.read("summary/origin/c.0")
    chunk = location.read(keys[0])
    with relied_on_by("integrity.py", "the length in a Blosc header, and a CRC32C at the end"):
        assert int.from_bytes(chunk[12:16], "little") == len(chunk) - 4
        assert int.from_bytes(chunk[-4:], "little") == google_crc32c.value(chunk[:-4])


def test_zarr_asks_our_store_for_no_byte_range(tmp_path):
    with relied_on_by("store.py", "Zarr's reading and writing of whole chunks only"):
        small_cube(location_of(tmp_path))
        cells = Cells(location_of(tmp_path), "summary", writable=True)
        cells["cost"][0, 1] = -1
        assert cells.read("cost", (np.array([0, 2]), slice(1, 2))).tolist() == [[-1], [9]]


def test_xarray_reads_a_bucket_through_the_fsspec_wrapper(bucket):
    small_cube(location_of("s3://cubes/wrapped"))
    with relied_on_by("bucket.py", "fsspec's AsyncFileSystemWrapper in Zarr's FsspecStore"):
        assert (open_cube("s3://cubes/wrapped")["summary"].cost.values == VALUES).all()


def test_s3fs_creates_an_object_only_once(bucket):
    location = location_of("s3://cubes/claimed")
    with relied_on_by("bucket.py", 'pipe_file(mode="create") of s3fs'):
        assert [location.claim("key", content) for content in (b"a", b"b")] == [True, False]


def test_s3fs_tells_a_missing_bucket_from_an_empty_prefix(bucket):
    with relied_on_by("bucket.py", "call_s3 of s3fs, and its FileNotFoundError for NoSuchBucket"):
        location_of("s3://cubes/empty").check_container()
        with pytest.raises(InputError, match="Cannot find the bucket 'none'"):
            location_of("s3://none/cube").check_container()


@pytest.mark.parametrize("code", ["PreconditionFailed", "ConditionalRequestConflict"])
def test_a_lapsed_lease_is_taken_over_whatever_the_server_calls_a_conflict(refuse, code):
    location = location_of(f"s3://cubes/{code}")
    location.write(LEASE, json.dumps({"host": "gone", "token": "old", "renewed": 0}).encode())
    refuse(lambda _, request: "IfNoneMatch" in request and LEASE in request["Key"] and code)
    with exclusive(location) as token:
        assert location.lease()["token"] == token
        with pytest.raises(InputError, match="Another run"), exclusive(location):
            pass


def test_a_claim_that_landed_holds_though_its_repetition_is_refused(bucket):
    location = location_of("s3://cubes/repeated")
    assert [location.claim("key", b"a") for _ in range(2)] == [True, True]


def test_a_claim_that_is_forbidden_is_not_taken_for_a_rival(refuse):
    refuse(lambda operation, _: operation == "PutObject" and "AccessDenied")
    with pytest.raises(InputError, match="Cannot write"), exclusive(location_of("s3://cubes/shut")):
        pass


@pytest.mark.slow
@pytest.mark.parametrize(("allowed", "cube"), [("team/", "team/cube"), ("solo/", "solo")])
def test_a_new_cube_needs_rights_on_its_prefix_only(refuse, allowed, cube):
    def outside(_, request):
        keys = [entry["Key"] for entry in request.get("Delete", {}).get("Objects", [])]
        keys = keys or [request.get("Key", request.get("Prefix", ""))]
        return not all(key.startswith(allowed) for key in keys) and "AccessDenied"

    refuse(outside)
    location = location_of(f"s3://cubes/{cube}")
    assert root.peek(location) is None
    with exclusive(location) as token:
        small_cube(location.held_by(token))
    assert (open_cube(location.url)["summary"].cost.values == VALUES).all()
    with pytest.raises(InputError, match="check the address, the permissions"):
        root.peek(location_of("s3://cubes/another/cube"))
