"""Importing by name, when first needed."""

from importlib import import_module
from typing import Any


def load(reference: str) -> Any:
    """The object that "package.module:Name" names."""
    module, _, name = reference.partition(":")
    return getattr(import_module(module), name)
