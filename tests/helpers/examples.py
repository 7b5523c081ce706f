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
    "tdx": {"n_basis": 5, "order": [0, 1], "restart_every": 4, "n_init": 2, "max_history": 12},
    "static_basis": {"n_basis": 5, "refit_every": 3},
    "edd": {"ridge": [0.01, 0.1], "refit_every": [1, 2]},
    "wkmeans": {"window": 6, "overlap": 4, "n_clusters": [2, 3], "p": [1, 2], "n_init": 2},
    "mkmeans": {"window": 6, "refit_every": 4, "n_init": 2},
    "hmm": {"window": 6, "refit_every": 8},
}
PROBLEMS = {
    "regression": {"kind": "regression"},
    "portfolio": {"kind": "portfolio"},
    "newsvendor": {"kind": "newsvendor"},
    "distribution": {"kind": "distribution", "quantiles": 10},
    "log_score": {"kind": "density", "horizons": [1, 3], "points": 20},
    "histogram": {"kind": "density", "horizons": [1, 2], "points": 20, "loss": "mae"},
    "in_sample": {"kind": "regimes", "quantiles": 5},
    "walk_forward": {"kind": "regimes", "mode": "walk_forward", "quantiles": 5},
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
    data = {"transform": "return"} if PROBLEMS[problem]["kind"] in ("portfolio", "regimes") else {}
    data |= {"period": "1D"} if is_pooled(problem) else {}
    return sweep_of(methods=methods, problem=PROBLEMS[problem], data=data)
