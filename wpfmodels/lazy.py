"""Imports an object by its name, when the object is first needed."""

from importlib import import_module
from typing import Any


def load(reference: str) -> Any:
    """Import and return the object that "package.module:Name" names."""
    module, _, name = reference.partition(":")
    return getattr(import_module(module), name)
