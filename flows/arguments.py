"""The forms in which the reading functions take their arguments."""

from collections.abc import Iterable, Mapping
from typing import Any


def list_of(argument: Any) -> list[Any]:
    """Return an argument that may be None, one value or several values as a list."""
    if argument is None:
        return []
    return (
        list(argument)
        if isinstance(argument, Iterable) and not isinstance(argument, str)
        else [argument]
    )


def texts_of(argument: Any) -> list[str]:
    """Return an argument as a list of strings. A time at midnight is written as its date."""
    return [str(value).removesuffix(" 00:00:00") for value in list_of(argument)]


def pairs_of(argument: Any) -> list[str]:
    """Return an argument that may be a dictionary as a list of "key=value,value"."""
    if isinstance(argument, Mapping):
        return [f"{key}={','.join(texts_of(values))}" for key, values in argument.items()]
    return texts_of(argument)


def label_of(period: object) -> str | None:
    """Return a period's date or number as text, or None for None."""
    return None if period is None else texts_of(period)[0]
