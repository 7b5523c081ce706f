"""Pydantic's findings as one-line messages."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from storage.errors import InputError, redact, suggest

M = TypeVar("M", bound=BaseModel)


def validated(cls: type[M], table: object, where: str) -> M:
    """An instance from a table of the sweep file, or an InputError that names the key."""
    if not isinstance(table, Mapping):
        raise InputError(f"{where} must be a table: write [{where}] above its keys.")
    try:
        return cls.model_validate(dict(table))
    except ValidationError as error:
        problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        raise InputError(_explain(cls, problem, where)) from None


def _explain(cls: type[BaseModel], problem: Any, where: str) -> str:
    message = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if not problem["loc"]:
        return f"{where}: {message}."
    key = str(problem["loc"][0])
    if problem["type"] == "extra_forbidden":
        hint = suggest(key, cls.model_fields) if cls.model_fields else "Remove it."
        return f"{where}.{key} is not a known key. {hint}"
    if problem["type"] == "missing":
        return f"{where}.{key} is missing; add it."
    found = redact(repr(problem["input"]))
    return f"{where}.{key} is {found}: {message[0].lower()}{message[1:]}."
