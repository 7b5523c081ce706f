"""Finds the files that a path, folder, glob or address names.

The files of a folder or a glob are joined by column name. In a folder, hidden files, markers such
as `_SUCCESS` and cubes are passed over, and other files that are not named like tables are left out
with a note. So is a file without rows. The folder of a Delta, Iceberg, Hudi or Paimon table is
refused, since its files may hold rows that were replaced; export the table's current rows.

A file's path gives columns that `series`, `time` and `covariates` can name, unless the file has a
column of that name:

- A partition's key: `store` is `north` in `sales/store=north/2024.csv`.
- `folder`: the folders below the one that `path` names, or below the part of a glob that has no
  wildcard.
- `file`: the name without its ending.

Under `series = "file"`, files of one name in different folders are different series if they share
their times, and are then called `north/sales` and `south/sales`. If they follow each other, as
`2023/north.csv` and `2024/north.csv` do, they are one series.
"""

import errno
import glob
import io
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any
from urllib.parse import unquote

from storage.errors import InputError, listing, redact
from storage.tables.limits import Opener, check_bytes, read_all
from storage.tables.sheet import FILE, FOLDER, Ledger

NO_SUCH_NAME = (errno.ENOENT, errno.ENOTDIR, errno.EINVAL, errno.ENAMETOOLONG)
PACKED = r"\.(gz|bz2|xz|zst|zip)$"
TABLE_NAME = re.compile(
    rf"\.(csv|tsv|tab|txt|dat|parquet|parq|pq|jsonl?|ndjson|xls[xmb]?|ods)$|{PACKED}|^[^.]+$", re.I
)
NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
# What shows that a folder is a table whose log says which of its Parquet files are current.
LOGS = {
    "a Delta": "_delta_log/*",
    "an Iceberg": "metadata/*.metadata.json*",
    "a Hudi": ".hoodie/*",
    "a Paimon": "snapshot/snapshot-*",
}


@dataclass(frozen=True)
class Source:
    """One file to read. Its `name` is its path below the folder all files share."""

    name: str
    opener: Opener

    def path_cells(self) -> dict[str, str]:
        """Return what the path says of every row: its partitions, its folder and its file."""
        path = PurePosixPath(self.name)
        pairs = (part.split("=", 1) for part in path.parent.parts if "=" in part.strip("="))
        cells = {
            unquote(key): "" if text == NULL_PARTITION else unquote(text) for key, text in pairs
        }
        cells.setdefault(FOLDER, path.parent.as_posix())
        cells.setdefault(FILE, PurePosixPath(re.sub(PACKED, "", path.name)).stem)
        return cells


def _may_exist(path: str) -> bool:
    """Return whether there is such a file, or an I/O error that reading it will report."""
    try:
        os.stat(path)
    except OSError as error:
        return error.errno not in NO_SUCH_NAME
    except ValueError:
        return False
    return True


def _tables_among(names: list[str], ledger: Ledger) -> list[str]:
    """Return those of a folder's files that may be tables, given their paths below it.

    Hidden files, markers such as _SUCCESS, and cubes are passed over without a word.
    """
    visible = [name for name in names if not re.search(r"(^|/)[._]|\.zarr/", name)]
    if others := [name for name in visible if not TABLE_NAME.search(PurePosixPath(name).name)]:
        ledger.note(f"Files that are not named like tables were left out: {listing(others)}.")
    return sorted(set(visible) - set(others))


def _refuse_logged_tables(paths: Iterable[str], find: Callable[[str], list[str]]) -> None:
    """Refuse Parquet files that lie in a table with a log. `find` returns a glob's matches."""
    parents = {PurePosixPath(path).parent for path in paths if path.endswith(".parquet")}
    folders = {folder for parent in parents for folder in (parent, *parent.parents)}
    for folder in sorted(folder for folder in folders if folder.name and "=" not in folder.name):
        for kind, log in LOGS.items():
            with suppress(OSError):  # a folder above the data may be closed to the user
                if find(f"{glob.escape(str(folder))}/{log}"):
                    raise InputError(
                        f"{folder} is {kind} table, whose files may hold rows that were since "
                        "replaced or deleted; export its current rows as Parquet or CSV, or pass "
                        "them from Python as a DataFrame."
                    )


def _matching(pattern: str, ledger: Ledger) -> tuple[Path, list[str]]:
    """Return the folder that a pattern starts with, and its files' paths below that folder.

    What exists is taken by its name, whatever characters that holds; the rest is a glob.
    """
    if os.path.isdir(pattern):
        root, matches = Path(pattern), ["."]
    elif _may_exist(pattern):
        return Path(pattern).parent, [Path(pattern).name]
    else:
        root = next(filter(os.path.isdir, Path(pattern).parents), Path())
        matches = glob.glob(str(Path(pattern).relative_to(root)), root_dir=root, recursive=True)
    names = set()
    for match in matches:
        if not os.path.isdir(root / match):
            names.add(Path(match).as_posix())
            continue
        below = glob.glob("**", root_dir=root / match, recursive=True)
        files = [Path(name).as_posix() for name in below if not os.path.isdir(root / match / name)]
        names |= {Path(match, name).as_posix() for name in _tables_among(files, ledger)}
    return root, sorted(names)


def local_files(pattern: str) -> list[str]:
    """Return the paths of the local files that a path, a folder or a glob names."""
    root, names = _matching(pattern, Ledger())
    return [str(root / name) for name in names]


def _open_bytes(path: str) -> IO[bytes]:
    return open(path, "rb")


def _local_sources(pattern: str, ledger: Ledger) -> Iterator[Source]:
    root, names = _matching(pattern, ledger)
    if not os.path.isfile(pattern):
        _refuse_logged_tables(((root / name).absolute().as_posix() for name in names), glob.glob)
    for name in names:
        path = str(root / name)
        try:
            check_bytes(os.path.getsize(path), path)
            opener: Opener = partial(_open_bytes, path)
            if os.path.isfile(path):
                opener().close()
            else:  # a pipe can be read only once
                opener = partial(io.BytesIO, read_all(opener, path))
        except OSError as error:
            raise InputError(f"Cannot read {path} ({error.strerror}); name a file.") from None
        yield Source(name, opener)


def _remote_openers(address: str, ledger: Ledger) -> dict[str, Any]:
    """Return a function that opens each file at an address, by the file's name."""
    import fsspec

    if address.startswith(("http://", "https://")):  # there "?" is no wildcard
        return {redact(address).rpartition("/")[2]: fsspec.open(address, expand=False).open}
    system, path = fsspec.url_to_fs(address)
    if not glob.has_magic(path) and system.isdir(path):
        root = path.rstrip("/") + "/"
        names = _tables_among([name.removeprefix(root) for name in system.find(path)], ledger)
        _refuse_logged_tables((root + name for name in names), system.glob)
        return {name: partial(system.open, root + name) for name in names}
    root = re.split(r"[*?[]", path)[0].rpartition("/")[0] + "/"
    files = fsspec.open_files(address)
    if glob.has_magic(path):
        _refuse_logged_tables((file.path for file in files), system.glob)
    return {file.path.removeprefix(root): file.open for file in files}


def _remote_sources(address: str, ledger: Ledger) -> Iterator[Source]:
    try:
        for name, opener in _remote_openers(address, ledger).items():
            yield Source(name, partial(io.BytesIO, read_all(opener, name)))
    except InputError:
        raise
    except Exception as error:  # each remote file system has errors of its own
        raise InputError(
            f"Cannot read {redact(address)} ({type(error).__name__}); check the address."
        ) from None


def sources(path: str, ledger: Ledger) -> Iterator[Source]:
    """Yield each file that a path, a folder, a glob or an address names."""
    source = None
    find_sources = _remote_sources if "://" in path else _local_sources
    for source in find_sources(path, ledger):
        yield source
    if source is None:
        raise InputError(f"There is no file {redact(path)}; correct data.path or --data.")
