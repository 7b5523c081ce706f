"""Running sweeps: the Prefect flow, the Dask cluster and the command line."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flows.api import run_sweep
    from flows.stages.result import RunResult

__all__ = ["RunResult", "run_sweep"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'flows' has no attribute {name!r}")
    from flows import api

    return getattr(api, name)
