"""The answer under another service level, stock count or plan. Nothing is stored."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from storage.errors import InputError, suggest
from tasks.answer.latest import LatestDecision, order_of, todays_cell
from tasks.answer.recommend import ADDED
from tasks.prepare.named_series import label_text
from tasks.reasons.outlook import Outlook
from tasks.reduce.records import Record
from tasks.reduce.results import Results
from tasks.sweep.method import Method
from wpfmodels.base import Variables
from wpfmodels.problems.forecast import Forecast
from wpfmodels.problems.inventory import Inventory
from wpfmodels.problems.newsvendor import EVEN_LEVELS, Newsvendor
from wpfmodels.problems.order_outlook import demand_paths, service_of, stock_of
from wpfmodels.problems.stock import LEVELS
from wpfmodels.series import Series

BEFORE = "_before"


def _number(key: str, text: str) -> float:
    try:
        number = float({"true": "1", "false": "0"}.get(text.lower(), text))
    except ValueError:
        number = np.nan
    if not np.isfinite(number):
        raise InputError(f"--what-if {key} is {text!r}; give a number.")
    return number


@dataclass
class WhatIf:
    """What is supposed.

    Attributes:
        stock: The counts, where 0 is what is on hand, and n what is due in the n-th period.
        plans: Each covariate's name and value, and the first and last period, if those are given.
    """

    service_level: float | None = None
    stock: dict[int, float] = field(default_factory=dict)
    plans: list[tuple[str, float, str | None, str | None]] = field(default_factory=list)

    @classmethod
    def of(cls, results: Results, changes: Sequence[str], series: Sequence[str]) -> "WhatIf":
        """Read texts such as "on_hand=40" and "promo=1 @ 2024-03-01..2024-03-07"."""
        supposed, problem = cls(), results.sweep.problem
        covariates = results.data.coords.get("covariate", np.array([])).tolist()
        covariates = [
            n for n in covariates if n not in getattr(results.sweep.data, "past_covariates", ())
        ]
        keys = [] if isinstance(problem, Forecast) else ["service_level"]
        if isinstance(problem, Inventory):
            keys += ["on_hand", *(f"due_{n + 1}" for n in range(results.sweep.scoring.reach))]
        for change in changes:
            key, _, text = (part.strip() for part in change.partition("="))
            if key in covariates:
                text, _, dates = (part.strip() for part in text.partition("@"))
                codes = results.data.attrs["categories"].get(key)
                if codes is not None and text not in codes:
                    raise InputError(
                        f"--what-if {key} has never been {text!r}. {suggest(text, codes)}"
                    )
                first, dots, last = (part.strip() for part in dates.partition(".."))
                value = _number(key, text) if codes is None else codes[text]
                supposed.plans.append(
                    (key, value, first or None, (last if dots else first) or None)
                )
            elif key not in keys:
                hint = suggest(key, [*keys, *covariates]) if keys or covariates else ""
                raise InputError(
                    f"--what-if cannot change {key!r} in this {results.sweep.kind} sweep. "
                    + (
                        hint
                        or "It takes covariates that are known in advance; name some in the sweep."
                    )
                )
            elif key == "service_level":
                supposed.service_level = _number(key, text)
                if not 0 < supposed.service_level < 1:
                    raise InputError(
                        f"--what-if service_level is {text}; give a share such as 0.95."
                    )
            else:
                supposed.stock[int(re.sub(r"\D", "", key) or 0)] = count = _number(key, text)
                if count < 0 and not (key == "on_hand" and getattr(problem, "backorders", False)):
                    raise InputError(f"--what-if {key} is {text}; give 0 or more.")
        if supposed.stock and not series and len(results.live_rows) > 1:
            raise InputError("A stock count is one item's; name it with --series.")
        return supposed

    def _planned(self, results: Results, series: Series, reach: int) -> Series:
        """Return the series with the supposed covariates."""
        if not self.plans or series.covariates is None:
            return series
        table = series.covariates.first(len(series) + reach)
        coming = series.periods.first(len(table))[len(series) :]
        for name, value, first, last in self.plans:
            if not (is_meant := results.between(coming, first, last)).any():
                span = " to ".join(map(label_text, coming[[0, -1]]))
                raise InputError(f"--what-if {name} names no coming period; those are {span}.")
            table[len(series) :, series.covariates.names.index(name)][is_meant] = value
        return replace(series, covariates=replace(series.covariates, values=table))

    def annotate(
        self,
        results: Results,
        row: int,
        method: Method,
        latest: LatestDecision,
        records: list[Record],
    ) -> list[str]:
        """Change one series' records to the supposed answer, beside what it was. Return notes."""
        series = results.item(row).series
        problem = results.sweep.problem.for_series(series)
        if isinstance(problem, Inventory) and not self.plans:
            cell = todays_cell(results, method, row, latest, int(latest.choices[0])) or {}
            return self._change_order(problem, cell, cell, records[0])
        outlook = Outlook(results, row, method, latest)
        planned = self._planned(results, series, outlook.problem.decision_targets()[-1].reach)
        if isinstance(problem, Inventory):
            cell = changed = todays_cell(results, method, row, latest, int(latest.choices[0])) or {}
            if "demand" in cell:
                demand = cell["demand"] + outlook.moves([planned], LEVELS)[0][:, :-1]
                changed = cell | {"demand": np.sort(demand.clip(0), axis=1)}
                changed = problem.without_demand(changed, results.shut_steps(row))
            return outlook.notes + self._change_order(problem, cell, changed, records[0])
        if isinstance(problem, Newsvendor):
            self._change_newsvendor(results, problem, outlook, planned, records)
        elif isinstance(problem, Forecast):
            _change_forecast(results, problem, outlook, planned, records)
        return outlook.notes

    def _change_order(
        self, problem: Inventory, cell: Variables, changed: Variables, record: Record
    ) -> list[str]:
        if self.stock:
            counts = np.append(*stock_of(problem, cell))
            for place, count in self.stock.items():
                counts[place : place + 1] = count
            changed = changed | {"on_hand": counts[0], "due": counts[1:]}
        if self.service_level is not None:
            levels = [*problem.policy_grid("")["service_level"], self.service_level]
            problem = problem.model_copy(update={"service_level": levels})
            changed = changed | {"service_level": np.array(self.service_level)}
        name = "order" if "order" in record else "order_up_to"
        before = record[f"{ADDED}{name}{BEFORE}"] = record.pop(name)
        record |= problem.read_decision(changed, [record["column"]], LEVELS)[0]
        if "demand" not in cell:
            return ["A rule of thumb reads only the stock, and has no expected cost or fill rate."]
        now = order_of(record)
        for ending, own, order in ((BEFORE, cell, before), ("", changed, now)):
            cost, met, wanted, _, periods = service_of(
                problem, own, order, demand_paths(problem, own)
            )
            record[f"{ADDED}expected_cost{ending}"] = cost / periods
            record[f"{ADDED}fill_rate{ending}"] = met / wanted if wanted else 1.0
        return ["Costs are per period, over the periods that the order serves."]

    def _change_newsvendor(
        self,
        results: Results,
        problem: Newsvendor,
        outlook: Outlook,
        planned: Series,
        records: list[Record],
    ) -> None:
        demands = outlook.statistics(outlook.series, EVEN_LEVELS)[0, :-1]
        changed = demands + outlook.moves([planned], EVEN_LEVELS)[0][0, :-1]
        for record in records:
            c, before = results.attrs["columns"].index(record["column"]), record.pop("forecast")
            level = self.service_level or problem.critical_ratio
            move = np.interp(level, EVEN_LEVELS, changed[:, c])
            move -= np.interp(problem.critical_ratio, EVEN_LEVELS, demands[:, c])
            order = problem.reconciled({"decision": np.array(max(before + move, 0))})["decision"]
            record |= {f"{ADDED}order{BEFORE}": before, "order": float(order)}
            for ending, wanted, amount in (
                (BEFORE, demands[:, c], before),
                ("", changed[:, c], order),
            ):
                short, left = (wanted - amount).clip(0).mean(), (amount - wanted).clip(0).mean()
                cost = problem.underage * short + problem.overage * left
                record[f"{ADDED}expected_cost{ending}"] = cost
                record[f"{ADDED}fill_rate{ending}"] = 1 - short / (wanted.clip(0).mean() or 1)


def _change_forecast(
    results: Results, problem: Forecast, outlook: Outlook, planned: Series, records: list[Record]
) -> None:
    tail = (1 - problem.interval) / 2
    levels = np.unique([tail, 1 - tail, 0.5, *problem.levels]).tolist()
    (moves,) = outlook.moves([planned], np.array(levels))
    for record in records:
        c = min(results.attrs["columns"].index(record["column"]), moves.shape[2] - 1)
        own = moves[problem.horizons.index(record["horizon"]), :, c]
        point = -1 if problem.loss == "squared" else levels.index(record.get("level", 0.5))
        compared = "forecast_mean" if problem.mean else "forecast"
        if problem.mean or "level" not in record:
            record[f"{ADDED}{compared.removeprefix('forecast_')}{BEFORE}"] = record[compared]
        places = {"forecast": point, "forecast_mean": -1, "forecast_lower": levels.index(tail)}
        floor = 0.0 if record["forecast_lower"] >= 0 else -np.inf
        for name, place in (places | {"forecast_upper": levels.index(1 - tail)}).items():
            if name in record:
                record[name] = max(record[name] + own[place], floor)
