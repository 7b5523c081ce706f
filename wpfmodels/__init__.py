"""The mathematics of wpfsweep: arrays in, arrays out.

Each public name is imported on first use.
"""

from typing import TYPE_CHECKING, Any

from wpfmodels.lazy import load

if TYPE_CHECKING:
    from wpfmodels.density.estimator import TDX
    from wpfmodels.distributional.base import QuantileModel
    from wpfmodels.forecasters.base import Forecaster, History
    from wpfmodels.generators.base import Generator
    from wpfmodels.problems.decision import DecisionProblem
    from wpfmodels.regimes.estimator import WKMeans
    from wpfmodels.regimes.windows import sliding_windows
    from wpfmodels.weighting.base import WeightingModel
    from wpfmodels.wes.estimator import WES
    from wpfmodels.wpf.api import rolling_wpf, solve_wpf, wpf_path
    from wpfmodels.wpf.solution import WPFSolution

__all__ = [
    "TDX",
    "WES",
    "DecisionProblem",
    "Forecaster",
    "Generator",
    "History",
    "QuantileModel",
    "WKMeans",
    "WPFSolution",
    "WeightingModel",
    "rolling_wpf",
    "sliding_windows",
    "solve_wpf",
    "wpf_path",
]

_MODULE_OF_NAME = {
    "DecisionProblem": "problems.decision",
    "Forecaster": "forecasters.base",
    "History": "forecasters.base",
    "Generator": "generators.base",
    "QuantileModel": "distributional.base",
    "TDX": "density.estimator",
    "WES": "wes.estimator",
    "WKMeans": "regimes.estimator",
    "WPFSolution": "wpf.solution",
    "WeightingModel": "weighting.base",
    "rolling_wpf": "wpf.api",
    "sliding_windows": "regimes.windows",
    "solve_wpf": "wpf.api",
    "wpf_path": "wpf.api",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF_NAME:
        raise AttributeError(f"module 'wpfmodels' has no attribute {name!r}")
    return load(f"wpfmodels.{_MODULE_OF_NAME[name]}:{name}")
