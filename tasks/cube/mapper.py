"""A mapper hands a stage's tasks to this process or to workers, each with a reader of the cube."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

T = TypeVar("T")
# A mapper calls a function with the cube's reader and each task in a list. The answers keep the
# tasks' order.
Mapper = Callable[[Callable[[Any, Any], Any], Any, list[Any]], Iterable[Any]]


def map_in_process(
    function: Callable[[Any, Any], T], results: Any, items: list[Any]
) -> Iterable[T]:
    """Call the function on each task in this process. This is the mapper that needs no cluster."""
    return (function(results, item) for item in items)
