"""The studies that `wpfsweep reproduce` knows."""

import tomllib
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flows.studies.download import Download
from storage.errors import InputError, suggest
from wpfmodels.lazy import load

if TYPE_CHECKING:
    from flows.studies.finished import Finished


@dataclass(frozen=True)
class Study:
    """A packaged sweep file, and how to show its result.

    Attributes:
        file: The name of the sweep file in this package.
        about: The line that describes the study in the list of studies.
        presenter: A function in this package, as "module:function". It takes the results, the
            tuning and the summary, and returns the tables to print.
        checker: A function that is named likewise. It takes the finished study, and yields its
            checks against the paper and its pictures.
        quick: What --quick changes, by "table.key". The changes must keep the paper's finding, so a
            study whose finding rests on its whole grids has none.
        download: The authors' data, for when there is no --data.
        stand_in: One of the demo's files, for when there is no --data.
        needs: What --data must be, where the paper's own data is not at hand.
    """

    file: str
    about: str
    presenter: str
    checker: str
    quick: dict[str, Any] = field(default_factory=dict)
    download: Download | None = None
    needs: str | None = None
    stand_in: str | None = None

    def text(self) -> str:
        """Return the text of the study's sweep file."""
        return resources.files("flows.studies").joinpath(self.file).read_text("utf-8")

    def tables(self, quick: bool) -> dict[str, Any]:
        """Return the tables of the sweep file, with the changes of --quick if `quick` is set."""
        tables = tomllib.loads(self.text())
        if not quick:
            return tables
        for path, value in self.quick.items():
            *names, key = path.split(".")
            table = tables
            for name in names:
                table = table[name]
            table[key] = value
        return tables

    def source(self, data: str | None, quick: bool) -> tuple[object, list[str]]:
        """Return the data to run on, and the caveats on comparing the result with the paper."""
        caveats = []
        if quick and self.quick:
            caveats.append("--quick ran a smaller study, so its figures differ.")
        if self.stand_in is not None and data is None:
            from flows.studies.demo import DATA

            caveats.append(f"The paper's own data is not at hand: this is arch's {self.stand_in}.")
            return DATA[self.stand_in](), caveats
        if self.needs is not None:
            if data is None:
                raise InputError(f"The paper's own data is not at hand; give --data: {self.needs}.")
            caveats.append(
                "The paper's own data is not at hand: this is its protocol on your data."
            )
        if self.download is not None:
            if data is None:
                return self.download.fetch(), caveats
            with suppress(OSError):
                if not self.download.matches(Path(data).read_bytes()):
                    caveats.append("--data is not the authors' file, so the figures may differ.")
        return data, caveats

    def present(self, finished: "Finished") -> Any:
        """Return the tables to print."""
        presenter = load(f"flows.studies.{self.presenter}")
        return presenter(finished.results, finished.tuning, finished.summary)

    def check(self, finished: "Finished") -> Any:
        """Return the checks and the pictures. Call `present` first, which may change the tuning."""
        return list(load(f"flows.studies.{self.checker}")(finished))


RARER_REFITS = {
    f"methods.{name}.refit_every": 20 for name in ("war", "atm", "odam", "dodrm", "wes")
}
QUICK_GRIDS: dict[str, dict[str, list[float]]] = {
    "tdx": {"n_basis": [14], "spread": [0.7, 1.0], "order": [1, 2], "ridge": [1]},
    "static": {"n_basis": [14], "spread": [0.7, 1.0]},
    "edd": {"bandwidth": [0.15, 0.3], "ridge": [1e-4, 6e-4]},
}
FEWER_BASES = {
    f"methods.{model}_{window}.{key}": values
    for window in (36, 24, 12)
    for model, keys in QUICK_GRIDS.items()
    for key, values in keys.items()
}
DAIRY = Download(
    "dairy-prices.csv", "65fecfa6fb8e1074ff0852f9beb17290460a7dc53fc3224fe5f5a80c1f81e292"
)
STOCKS = Download(
    "stock-returns.csv", "b018fcc7e010e0560700f64fe976952de75739dcd655c46878fe563edd17a7da"
)
STUDIES = {
    "dairy": Study(
        "dairy.toml",
        "WPF paper, Table 2: forecasting dairy prices",
        "wpf:dairy",
        "wpf_page:dairy",
        download=DAIRY,
    ),
    "portfolio": Study(
        "portfolio.toml",
        "WPF paper, Table 4: mean-CVaR portfolios of ten stocks",
        "wpf:portfolio",
        "wpf_page:portfolio",
        download=STOCKS,
    ),
    "dairy-revised": Study(
        "dairy-revised.toml",
        "Revised WPF paper, Tables 4 and 5: dairy prices",
        "wpf_later:dairy_revised",
        "wpf_page:dairy_revised",
        download=DAIRY,
    ),
    "portfolio-revised": Study(
        "portfolio-revised.toml",
        "Revised WPF paper, Tables 6 and 7: ten stocks",
        "wpf_later:portfolio_revised",
        "wpf_page:portfolio_revised",
        download=STOCKS,
    ),
    "dairy-newest": Study(
        "dairy-newest.toml",
        "WPF authors' newest protocol: dairy prices, with robust regression",
        "wpf_later:from_saa",
        "wpf_page:wpf_is_best",
        download=DAIRY,
    ),
    "portfolio-newest": Study(
        "portfolio-newest.toml",
        "WPF authors' newest protocol: ten stocks, with robust portfolios",
        "wpf_later:from_saa",
        "wpf_page:wpf_is_best",
        download=STOCKS,
    ),
    "portfolio-379": Study(
        "portfolio-379.toml",
        "WPF authors' newest protocol: 379 stocks",
        "wpf_later:from_saa",
        "wpf_page:wpf_is_best",
        download=Download(
            "stock-returns-S&P-500-2014-survivors.csv",
            "7cfa550c123795741e6f8b6af031f64c0f2630bfa09935d04d112cc17357d10d",
        ),
    ),
    "newsvendor": Study(
        "newsvendor.toml",
        "Revised WPF paper, Table 2: 2 goods, 3 modes of demand",
        "wpf:newsvendor",
        "wpf_page:newsvendor",
        {"data.replications": 50},
    ),
    "newsvendor-grid": Study(
        "newsvendor-grid.toml",
        "Revised WPF paper, Table 3: 1 to 4 goods by 1 to 4 modes",
        "wpf:newsvendor_grid",
        "wpf_page:newsvendor_grid",
        {"data.replications": 10},
    ),
    "wes-consistency": Study(
        "wes-consistency.toml",
        "WES paper, Section 5: recovering θ from the WES process",
        "wes:consistency",
        "wes_page:consistency",
        {"data.replications": 20},
    ),
    "wes-equity": Study(
        "wes-equity.toml",
        "WES paper, Table 1: days of intraday returns, on your --data",
        "wes:equity",
        "wes_page:in_every_set",
        RARER_REFITS,
        needs="a time column and a column of intraday prices per index",
    ),
    "wes-electricity": Study(
        "wes-electricity.toml",
        "WES paper, Table 2: days of smart-meter readings, on your --data",
        "wes:electricity",
        "wes_page:in_every_set",
        RARER_REFITS,
        needs="a time column and a column of half-hourly readings per household",
    ),
    "tdx-drift": Study(
        "tdx-drift.toml",
        "TDX paper, Figures 4 and 5: four drifting streams",
        "tdx:drift",
        "tdx_page:drift",
        FEWER_BASES,
    ),
    "tdx-port": Study(
        "tdx-port.toml",
        "TDX paper, Figures 4 and 5, with the streams of its Python port",
        "tdx:port",
        "tdx_page:drift",
        FEWER_BASES | {f"methods.tdx_{window}.ridge": [0.5] for window in (36, 24, 12)},
    ),
    "regimes-prices": Study(
        "regimes-prices.toml",
        "WK-means paper, Figures 1 to 4 and Tables 1 and 2: the S&P 500, or your --data",
        "regimes:prices",
        "regimes_page:prices",
        {f"methods.{name}.n_init": 2 for name in ("wkmeans", "mkmeans")},
        needs="a time column and a column of prices per asset",
        stand_in="sp500.csv",
    ),
    "regimes-gbm": Study(
        "regimes-gbm.toml",
        "WK-means paper, Table 3: switching Brownian motion",
        "regimes:gbm",
        "regimes_page:gbm",
        {"data.replications": 5},
    ),
    "regimes-merton": Study(
        "regimes-merton.toml",
        "WK-means paper, Table 4: switching jump diffusion",
        "regimes:merton",
        "regimes_page:merton",
        {"data.replications": 5},
    ),
    "regimes-window": Study(
        "regimes-window.toml",
        "WK-means paper, Figure 15: accuracy by window length",
        "regimes:window",
        "regimes_page:window",
        {"data.replications": 3},
    ),
}


# What the papers have that no study reproduces.
NOT_AT_HAND = [
    "WPF: the revised paper's tables are not at hand as numbers, so its claims are checked.",
    "WES: the paper's intraday prices and smart-meter readings are not public.",
    "TDX: the data on loans and pollution is not at hand, and its streams have no parameters.",
    "WK-means: the paper's hourly SPY is not public, so the daily S&P 500 stands in for it.",
]


def find_study(name: str) -> Study:
    """Return the study of this name. Refuse an unknown name, with a suggestion."""
    if name not in STUDIES:
        raise InputError(f"There is no study {name!r}. {suggest(name, STUDIES)}")
    return STUDIES[name]
