"""A memo is scratch space in which the settings of one series share their work.

A memo may only save time: every result must be the same with an empty memo.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Generic, TypeVar, cast

T = TypeVar("T")
Memo = dict[Hashable, object]  # read and write it through a `Slot`, which knows the value's type


@dataclass(frozen=True, eq=False)
class Slot(Generic[T]):
    """Names one kind of value in a memo, and gives its type.

    Declare each slot once, as a constant.
    """

    name: str

    def get(self, memo: Memo, make: Callable[[], T], key: Hashable = None) -> T:
        """Return the value that is kept under `key`, calling `make` only the first time."""
        if (self, key) not in memo:
            memo[self, key] = make()
        return cast(T, memo[self, key])

    def take(self, memo: Memo) -> T | None:
        """Remove the value that `put` left, and return it; None if there is none."""
        return cast(T | None, memo.pop(self, None))

    def put(self, memo: Memo, value: T) -> None:
        """Leave a value for the next setting, in place of any earlier one."""
        memo[self] = value
