"""Keeps a large panel in scratch files, a share of its series in each.

A panel is a list, or else a `Shares`. The functions here take either, and on `Shares` they have
workers do the work. So the run's own process holds only what those workers hand back.
"""

import pickle
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from filelock import FileLock

from wpfmodels import pulse
from wpfmodels.arrays import Ints

T = TypeVar("T")
R = TypeVar("R")
# A runner calls a function on each task in a list, and yields the answers in the tasks' order.
Runner = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]
PREFIX = "wpfsweep-shares-"
LOCK = "in-use"


class Scratch:
    """A run's private folder for shares, with the runner that works on them.

    The folder is made on first use, and deleted with this object or when Python ends. One that a
    killed run has left is deleted by the next run that needs a folder.
    """

    def __init__(self, run: Runner = map) -> None:
        self.run = run

    @cached_property
    def folder(self) -> Path:
        """Return the folder."""
        for lock in Path(tempfile.gettempdir()).glob(f"{PREFIX}*/{LOCK}"):
            with suppress(OSError), FileLock(lock, timeout=0):
                shutil.rmtree(lock.parent)
        folder = Path(tempfile.mkdtemp(prefix=PREFIX))
        self._lock = FileLock(folder / LOCK, thread_local=False)
        self._lock.acquire()
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return folder


def save(folder: Path, content: object) -> Path:
    """Write an object to a new file of a scratch folder, and return that file."""
    file = folder / uuid.uuid4().hex
    file.write_bytes(pickle.dumps(content, pickle.HIGHEST_PROTOCOL))
    return file


@lru_cache(maxsize=2)
def load(file: Path) -> Any:
    """Return the object that `save` wrote. The last two are kept, so do not change it."""
    pulse.beat()
    return pickle.loads(file.read_bytes())


@dataclass(frozen=True, eq=False)
class Shares(Sequence[T]):
    """A sequence whose items are read from their files when they are asked for.

    Attributes:
        files: The file of each share.
        starts: (share + 1,): the number of items in the files before each.
        places: (item,): each item's place among the items of all the files.
        scratch: The owner of the files. A worker's copy has none.
    """

    files: list[Path]
    starts: Ints
    places: Ints
    scratch: Scratch | None

    @classmethod
    def of(cls, files: list[Path], sizes: list[int], scratch: Scratch) -> "Shares[T]":
        """Return all the items of these files, which hold `sizes` items each."""
        return cls(files, np.cumsum([0, *sizes]), np.arange(sum(sizes)), scratch)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"scratch": None}

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return replace(self, places=self.places[index])
        share = int(np.searchsorted(self.starts, self.places[index], "right")) - 1
        return load(self.files[share])[self.places[index] - self.starts[share]]

    def __iter__(self) -> Iterator[T]:
        for part in self.parts():  # within a part, each file is read once, whatever the order
            order = np.argsort(part.places)
            items = dict(zip(order.tolist(), map(part.__getitem__, order), strict=True))
            yield from (items[k] for k in range(len(part)))

    def parts(self) -> list["Shares[T]"]:
        """Cut the sequence into runs that are as long as the shares."""
        ends = np.unique(self.starts.clip(max=len(self))).tolist()
        return [self[start:stop] for start, stop in pairwise(ends)]


def _scratch(panel: Sequence[Any]) -> Scratch | None:
    return panel.scratch if isinstance(panel, Shares) else None


def run_tasks(panel: Sequence[Any], function: Callable[[Any], R], tasks: list[Any]) -> Iterable[R]:
    """Call a function on each task, in order: on the panel's workers, if it has any."""
    scratch = _scratch(panel)
    return map(function, tasks) if scratch is None else scratch.run(function, tasks)


def _on_items(function: Callable[[list[T]], R], part: Sequence[T]) -> R:
    return function(list(part))


def gather(panel: Sequence[T], function: Callable[[list[T]], R]) -> list[R]:
    """Return what a function gives for the items of each share, in order. A list is one share."""
    parts: list[Any] = panel.parts() if isinstance(panel, Shares) else [panel]
    return list(run_tasks(panel, partial(_on_items, function), parts))


def _saving(
    function: Callable[[list[T]], tuple[list[T], R]], folder: Path, part: Sequence[T]
) -> tuple[Path, int, R]:
    items, more = function(list(part))
    return save(folder, items), len(items), more


def changed(
    panel: Sequence[T], function: Callable[[list[T]], tuple[list[T], R]]
) -> tuple[Sequence[T], list[R]]:
    """Return the panel with other items in each share, and what else the function gave for each.

    The files of the old panel are deleted.
    """
    if not isinstance(panel, Shares) or panel.scratch is None:
        items, more = function(list(panel))
        return items, [more]
    task = partial(_saving, function, panel.scratch.folder)
    files, sizes, others = zip(*panel.scratch.run(task, panel.parts()), strict=True)
    for file in panel.files:
        file.unlink()
    return Shares.of(list(files), list(sizes), panel.scratch), list(others)


def selected(panel: Sequence[T], rows: Ints, more: Sequence[T] = ()) -> Sequence[T]:
    """Return the items at these rows. The rows after the panel's last are those of `more`."""
    if not isinstance(panel, Shares):
        return [panel[k] if k < len(panel) else more[k - len(panel)] for k in rows.tolist()]
    if more and panel.scratch is not None:
        total = panel.starts[-1]
        panel = replace(
            panel,
            files=[*panel.files, save(panel.scratch.folder, list(more))],
            starts=np.append(panel.starts, total + len(more)),
            places=np.append(panel.places, total + np.arange(len(more))),
        )
    return replace(panel, places=panel.places[rows])
