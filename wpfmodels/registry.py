"""The names that a sweep file may use. A class is imported only when named."""

MODELS = {
    "saa": "wpfmodels.weighting.saa:SAA",
    "window": "wpfmodels.weighting.window:Window",
    "smoothing": "wpfmodels.weighting.smoothing:Smoothing",
    "wpf": "wpfmodels.wpf.model:WPF",
    "drift_optimal": "wpfmodels.weighting.drift_optimal:DriftOptimal",
    "analogue": "wpfmodels.rules.analogue:Analogue",
    "wes": "wpfmodels.wes.model:WESModel",
    "war": "wpfmodels.distributional.war:WAR",
    "atm": "wpfmodels.distributional.atm:ATM",
    "odam": "wpfmodels.distributional.odam:ODAM",
    "dodrm": "wpfmodels.distributional.dodrm:DoDRM",
    "persistence": "wpfmodels.distributional.persistence:Persistence",
    "barycenter": "wpfmodels.distributional.barycenter:Barycenter",
    "tdx": "wpfmodels.density.basis_model:TDXModel",
    "static_basis": "wpfmodels.density.basis_model:StaticBasis",
    "edd": "wpfmodels.density.edd:EDD",
    "wkmeans": "wpfmodels.regimes.wkmeans:WKMeansModel",
    "mkmeans": "wpfmodels.regimes.mkmeans:MKMeans",
    "hmm": "wpfmodels.regimes.hmm:HMM",
    "naive": "wpfmodels.rules.naive:Naive",
    "column": "wpfmodels.rules.supplied:Supplied",
    "blend": "wpfmodels.rules.blend:Blend",
    "chronos": "wpfmodels.forecasters.chronos:Chronos",
}
REDUCTIONS = {"blend"}  # models that are worked out from other methods' cells, and store none
FORECASTERS = {"chronos"}  # models that can also be a base

BASES = {
    "last": "wpfmodels.bases.last:Last",
    "holt_winters": "wpfmodels.bases.holt_winters:HoltWinters",
    "structural": "wpfmodels.bases.structural:Structural",
    "regressor": "wpfmodels.bases.regressor:Regressor",
    "panel": "wpfmodels.bases.panel:Panel",
    "file": "wpfmodels.bases.elsewhere:FileForecasts",
}

PROBLEMS = {
    "forecast": "wpfmodels.problems.forecast:Forecast",
    "regression": "wpfmodels.problems.regression:Regression",
    "portfolio": "wpfmodels.problems.portfolio:Portfolio",
    "newsvendor": "wpfmodels.problems.newsvendor:Newsvendor",
    "inventory": "wpfmodels.problems.inventory:Inventory",
    "distribution": "wpfmodels.problems.distribution:Distribution",
    "density": "wpfmodels.problems.density:Density",
    "regimes": "wpfmodels.problems.regimes:RegimeProblem",
}

GENERATORS = {
    "multimodal": "wpfmodels.generators.multimodal:Multimodal",
    "wes": "wpfmodels.generators.wes_process:WESProcess",
    "skew_normal": "wpfmodels.generators.skew_normal:SkewNormal",
    "switching": "wpfmodels.generators.switching:Switching",
}
