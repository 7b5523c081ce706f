"""Delivery of the recommendation to the file that `output.forecast` names.

The run writes a temporary file beside the destination, gives it the old file's group and mode, and
renames it, while the run still holds the cube. If you are not in that group, the new file's group
gets no more rights than everyone else. The next delivery removes any temporary file that a killed
run left.

Before the work starts, the run refuses a destination that cannot be written; it tries an address by
writing an empty object beside it. It also refuses a file that it reads, or would read the next
night: the sweep file, the data, the stock, a method's `path` or `forecasts_path`, or anything that
their folders and patterns take in. Likewise `forecast`, `query` and `report` refuse an `--out` that
would replace one of those files, or a part of the cube.
"""

import os
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from storage.cubes.address import location_of
from storage.cubes.location import PARTIAL, Location
from storage.errors import InputError, UnfinishedError, redact
from tasks.answer.forecast import Forecasts
from tasks.answer.frames import FILE_FORMATS, SHEET_ROWS, file_content, format_of, replace_file
from tasks.publish.inputs import is_input


def check_delivery(path: str, cube: Location, inputs: Collection[str], rows: int) -> None:
    """Refuse, before the run's work starts, a file that cannot or must not be written.

    `inputs` are the full names of what the run reads. `rows` is about the number of rows that
    the file will have.
    """

    def refuse(fault: str) -> InputError:
        return InputError(f"output.forecast is {redact(path)}, {fault}.")

    file_format = Path(path).suffix.removeprefix(".").lower()
    if file_format not in FILE_FORMATS:
        raise refuse("whose format is unknown; end it in .csv, .json, .parquet or .xlsx")
    if file_format == "xlsx" and rows > SHEET_ROWS:
        raise refuse(f"but a sheet cannot hold {rows:,} rows; use .csv or .parquet")
    is_remote = "://" in path.removeprefix("file://")
    target = location_of(path)
    folder = location_of(target.url.rpartition("/")[0] if is_remote else Path(target.url).parent)
    if f"{folder.url}/".startswith(f"{cube.url}/"):
        raise refuse("which is inside the cube; name a file outside it")
    if is_remote:
        folder.check_container()
    elif not os.path.isdir(folder.url) or not os.access(folder.url, os.W_OK):
        raise refuse("whose folder is missing or cannot be written; make it, or name another")
    elif os.path.isdir(target.url):
        raise refuse("which is a folder; name a file")
    if is_input(path, inputs):
        raise refuse("which the run reads as its data or its sweep; name another file")


def try_remote_delivery(path: str) -> None:
    """Refuse an address that cannot be written, by writing and removing an object beside it.

    The user's rights may end at the delivered object, so a refusal passes if that object is there.
    """
    if "://" not in path.removeprefix("file://"):
        return
    address, _, name = path.rpartition("/")
    folder, trial = location_of(address), f".{name}{PARTIAL}"
    try:
        folder.write(trial, b"")
    except OSError as error:
        with suppress(OSError):
            if isinstance(error, PermissionError) and folder.read(name) is not None:
                return
        raise InputError(
            f"output.forecast is {path}, which cannot be written ({redact(str(error))}); "
            "check the address, the permissions and the credentials."
        ) from None
    with suppress(OSError):
        folder.delete(trial)


def deliver(path: str, answer: Forecasts, tested: bool | None) -> None:
    """Replace the file atomically, or raise an error if the recommendation is unfit to act on.

    The file's columns never depend on the night, so it has "tested" only if output.tested says so.
    """
    if answer.faults:
        raise UnfinishedError(f"{path} was not written. {' '.join(answer.faults)}")
    frame = answer.frame
    if not tested and frame.columns[-1] in ("tested", "wpfsweep_tested"):
        frame = frame.iloc[:, :-1]
    try:
        replace_file(path, file_content(frame, format_of(path)))
    except OSError as error:
        raise OSError(error.errno, f"cannot deliver {path} ({error.strerror or error})") from None
