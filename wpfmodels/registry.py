"""The names that a sweep file may use. Each class is imported only when it is named."""

MODELS = {
    "saa": "wpfmodels.weighting.saa:SAA",
    "window": "wpfmodels.weighting.window:Window",
    "smoothing": "wpfmodels.weighting.smoothing:Smoothing",
    "wpf": "wpfmodels.wpf.model:WPF",
}

PROBLEMS = {
    "regression": "wpfmodels.problems.regression:Regression",
    "portfolio": "wpfmodels.problems.portfolio:Portfolio",
    "newsvendor": "wpfmodels.problems.newsvendor:Newsvendor",
}

GENERATORS = {
    "multimodal": "wpfmodels.generators.multimodal:Multimodal",
}
