"""A small example of every registered model and problem."""

from support import drifting, sweep_of
from wpfmodels import registry
from wpfmodels.lazy import load

MODELS = {
    "saa": {},
    "window": {"size": [4, 9]},
    "smoothing": {"decay": [0.05, 0.3]},
    "wpf": {"penalty": "auto", "max_history": 20},
}
PROBLEMS = {
    "regression": {"kind": "regression"},
    "portfolio": {"kind": "portfolio"},
    "newsvendor": {"kind": "newsvendor"},
}


def models_for(problem):
    accepted = load(registry.PROBLEMS[PROBLEMS[problem]["kind"]]).accepts
    return [name for name, home in registry.MODELS.items() if issubclass(load(home), accepted)]


def data_for(problem):
    return drifting()


def sweep_for(problem, models=None):
    methods = {name: {"model": name, **MODELS[name]} for name in models or models_for(problem)}
    data = {"transform": "return"} if problem == "portfolio" else {}
    return sweep_of(methods=methods, problem=PROBLEMS[problem], data=data)
