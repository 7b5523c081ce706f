"""Replacing a file of the user's, so that the same people can read it as before."""

import os
import re
import stat
from contextlib import suppress
from functools import partial
from pathlib import Path

from storage.cubes.folder import Folder
from storage.cubes.location import PARTIAL

ACCESS_LIST = "system.posix_acl_access"
TRIES = 5


def _copy_access(old: Path, status: os.stat_result, new: Path) -> None:
    """Give the file `new` the owner, group, access list and mode of `old`, which has `status`.

    Only root can keep another's ownership. If the group cannot be kept, the new group may do no
    more than everyone else.
    """
    mode = stat.S_IMODE(status.st_mode)
    if hasattr(os, "chown"):
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.chown(new, owner, group)
    if new.stat().st_gid != status.st_gid:
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    elif hasattr(os, "getxattr"):
        with suppress(OSError):  # most files have no such list
            os.setxattr(new, ACCESS_LIST, os.getxattr(old, ACCESS_LIST))
    new.chmod(mode)


def _remove_strays(path: Path) -> None:
    """Remove the temporary files that killed writes of this file have left beside it."""
    stray = re.compile(rf"{re.escape(path.name)}\.[0-9a-f]{{32}}{re.escape(PARTIAL)}")
    with suppress(PermissionError):  # a drop folder may not be listed
        for name in filter(stray.fullmatch, os.listdir(path.parent)):
            with suppress(OSError):
                path.with_name(name).unlink()


def replace_user_file(path: Path, content: bytes) -> None:
    """Write a file whole or not at all. A folder that is missing is a mistake, and is not made."""
    os.stat(path.parent)
    _remove_strays(path)
    share = partial(_copy_access, path, path.stat()) if path.exists() else None
    write = partial(Folder(str(path.parent)).write, path.name, content, share)
    for _ in range(TRIES - 1):
        with suppress(FileNotFoundError):  # another writer took our temporary file for a stray
            return write()
    return write()
