"""Turns the path or address that a user typed into the location of a cube."""

import os
from pathlib import Path

from storage.cubes.bucket import Bucket
from storage.cubes.folder import Folder
from storage.cubes.location import Location
from storage.errors import InputError, redact


def location_of(path: str | os.PathLike[str] | Location) -> Location:
    """Return a folder for a local path, and a bucket for an address such as s3://name/cube."""
    if isinstance(path, Location):
        return path
    text = os.fspath(path).removeprefix("file://")
    if "://" not in text:
        return Folder(str(Path(text).expanduser().resolve()))
    if redact(text) != text:
        raise InputError(
            f"The address of {redact(text)} holds a credential; put it in the environment."
        )
    return Bucket(text.rstrip("/"))
