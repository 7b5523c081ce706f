"""Runs sweeps and reads their answers. Each name is imported on first use."""

from typing import TYPE_CHECKING, Any

from wpfmodels.lazy import load

if TYPE_CHECKING:
    from flows.api import run_sweep
    from flows.querying import read_diff, read_flows, read_sql
    from flows.reading import read_forecast, read_query, read_summary, report_figures
    from flows.stages.result import RunResult
    from flows.starting import starter_sweep

__all__ = [
    "RunResult",
    "read_diff",
    "read_flows",
    "read_forecast",
    "read_query",
    "read_sql",
    "read_summary",
    "report_figures",
    "run_sweep",
    "starter_sweep",
]

# The module that defines each public name. The names that are not listed are in `reading`.
_HOMES = {"RunResult": "stages.result", "run_sweep": "api", "starter_sweep": "starting"}
_HOMES |= dict.fromkeys(("read_diff", "read_flows", "read_sql"), "querying")


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'flows' has no attribute {name!r}")
    return load(f"flows.{_HOMES.get(name, 'reading')}:{name}")
