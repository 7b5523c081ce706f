"""Reading users' tables, and writing and opening cubes."""

from typing import TYPE_CHECKING, Any

from storage.errors import InputError

if TYPE_CHECKING:
    from storage.cubes.trees import open_cube

__all__ = ["InputError", "open_cube"]


def __getattr__(name: str) -> Any:
    """Import `open_cube` on first use, so that importing the package does not load Zarr."""
    if name != "open_cube":
        raise AttributeError(f"module 'storage' has no attribute {name!r}")
    from storage.cubes.trees import open_cube

    return open_cube
