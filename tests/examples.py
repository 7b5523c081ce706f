"""A small example of every registered model and problem."""

from support import drifting, readings, sweep_of
from wpfmodels import registry
from wpfmodels.lazy import load

MODELS = {
    "saa": {},
    "window": {"size": [4, 9]},
    "smoothing": {"decay": [0.05, 0.3]},
    "wpf": {"penalty": "auto", "max_history": 8},
    "wes": {"trend": [0, 0.1], "season": [1, 7], "refit_every": [1, 4]},
    "war": {"order": [1, 2]},
    "atm": {"reference": ["mean", "previous"], "refit_every": 3},
    "odam": {"refit_every": 5},
    "dodrm": {},
    "persistence": {},
    "barycenter": {},
}
PROBLEMS = {
    "regression": {"kind": "regression"},
    "portfolio": {"kind": "portfolio"},
    "newsvendor": {"kind": "newsvendor"},
    "distribution": {"kind": "distribution", "quantiles": 10},
}


def models_for(problem):
    accepted = load(registry.PROBLEMS[PROBLEMS[problem]["kind"]]).accepts
    return [name for name, home in registry.MODELS.items() if issubclass(load(home), accepted)]


def is_pooled(problem):
    return load(registry.PROBLEMS[PROBLEMS[problem]["kind"]]).pooled


def data_for(problem):
    return readings() if is_pooled(problem) else drifting()


def sweep_for(problem, models=None):
    methods = {name: {"model": name, **MODELS[name]} for name in models or models_for(problem)}
    data = {"transform": "return"} if problem == "portfolio" else {}
    data |= {"period": "1D"} if is_pooled(problem) else {}
    return sweep_of(methods=methods, problem=PROBLEMS[problem], data=data)
