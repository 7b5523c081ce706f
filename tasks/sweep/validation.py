"""Validates a table with pydantic, and turns its errors into one-line messages."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from storage.errors import InputError, redact, suggest

M = TypeVar("M", bound=BaseModel)


def validated(cls: type[M], table: object, where: str) -> M:
    """Return an instance of `cls` from a sweep file's table, or raise an error naming the key.

    An unknown key is reported before any other fault.
    """
    if not isinstance(table, Mapping):
        raise InputError(f"{where} must be a table: write [{where}] above its keys.")
    try:
        return cls.model_validate(dict(table))
    except ValidationError as error:
        fault = min(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
        raise InputError(_explain(cls, fault, where)) from None


def _explain(cls: type[BaseModel], fault: Any, where: str) -> str:
    """Return the message for one of pydantic's errors in the table `where`."""
    message = fault["msg"].removeprefix("Value error, ").rstrip(".")
    if not fault["loc"]:
        return f"{where}: {message}."
    key = str(fault["loc"][0])
    if fault["type"] == "extra_forbidden":
        hint = suggest(key, cls.model_fields) if cls.model_fields else "Remove it."
        return f"{where}.{key} is not a known key. {hint}"
    if fault["type"] == "missing":
        return f"{where}.{key} is missing; add it."
    shown = redact(repr(fault["input"]))
    return f"{where}.{key} is {shown}: {message[0].lower()}{message[1:]}."
