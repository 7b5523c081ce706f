"""Which cube a delivered file belongs to, so that a trial on another cube leaves the file alone.

A hidden mark beside the file names the cubes that deliver to it, and the inputs that they read.
Local paths in it start from the file's folder, so a project can be moved or copied whole.

The file is replaced by a run on its cube, or on another cube from the same sweep file and paths of
data. Any other run leaves it, warns, publishes in its own cube and exits with 0. `--deliver`
replaces it once, and keeps its owner. If the owner or the mark is moved or deleted, the next run
takes the file over.

A file with no such mark has no protection. A cube that last published under a release without marks
always delivers, and becomes an owner too.
"""

import json
import os
import posixpath
from contextlib import suppress
from typing import Any

from storage.cubes.address import location_of
from storage.cubes.location import Location
from storage.errors import InputError
from tasks.answer.frames import replace_file
from tasks.publish.inputs import full_name


def _may_exist(cube: str) -> bool:
    """Return whether a cube is still there. One that cannot be reached may be."""
    try:
        return location_of(cube).read("zarr.json") is not None
    except (OSError, InputError):
        return True


class Mark:
    """The record, beside a delivered file, of the cubes that it belongs to."""

    def __init__(self, delivered: str) -> None:
        self._folder, name = posixpath.split(full_name(delivered))
        self._name = f".{name}.wpfsweep"
        self.path = posixpath.join(self._folder, self._name)

    def _relative(self, name: str) -> str:
        with suppress(ValueError):  # on Windows, another drive has no relative path
            if "://" not in name + self._folder:
                return os.path.relpath(name, self._folder)
        return name

    def _full(self, name: str) -> str:
        return full_name(name if "://" in name + self._folder else os.path.join(self._folder, name))

    def _read(self) -> dict[str, Any]:
        """Return the mark's content. A mark that is missing, damaged or private names no cube."""
        with suppress(PermissionError, ValueError, TypeError, KeyError):
            content = json.loads(location_of(self._folder).read(self._name) or b"")
            return {"cubes": list(map(str, content["cubes"])), "inputs": content["inputs"]}
        return {"cubes": [], "inputs": None}

    def claim(self, cube: Location, inputs: list[str] | None, is_established: bool) -> str | None:
        """Return the other cube that the file belongs to, or None if `cube` may deliver to it.

        A cube becomes an owner if no other is left, or if it `is_established`: it published before
        there were marks. Any cube may deliver if it reads the very `inputs` that the owner read;
        they are None where the data is no file.
        """
        mark, this = self._read(), self._relative(full_name(cube.url))
        names = inputs and [self._relative(name) for name in inputs]
        others = [name for name in mark["cubes"] if name != this and _may_exist(self._full(name))]
        if others and this not in mark["cubes"] and not is_established:
            return None if names and names == mark["inputs"] else self._full(others[0])
        claimed = {"cubes": sorted([*others, this]), "inputs": names}
        if claimed != mark:
            with suppress(PermissionError):  # the user's rights may end at the delivered file
                replace_file(self.path, f"{json.dumps(claimed, indent=1)}\n".encode())
        return None
