"""Turns a sweep's tables into the text of its file, with comments beside the keys."""

import json
import re
from typing import Any

from wpfmodels import registry
from wpfmodels.calendars import DAY
from wpfmodels.fiscal import calendar_of

COMMENTS = {
    "path": "relative to this file; also a folder, a glob or an address",
    "history": "later files may hold only the latest days; the cube keeps the rest",
    "layout": "time runs across the columns, and each row is a series: across | down",
    "time": "the columns that hold the time",
    "series": "one independent series per value of these columns",
    "columns": "the targets",
    "covariates": "known in advance; rows after the last value carry the coming ones",
    "holidays": "a country's public holidays as covariates; a subdivision as DE-BW",
    "holiday_effects": "each holiday, and each day or week around it, gets a factor of its own",
    "past_covariates": "these are known only afterwards, so no method sees their coming values",
    "each_column": "each column is a series of its own",
    "series_as_columns": "the series are the assets of one portfolio",
    "frequency": "the length of a period; 1B is Monday to Friday, and 13/year fiscal periods",
    "open_days": "on other days there are no periods",
    "open_hours": "at other times there are no periods",
    "transform": "none | log | return | log_return | diff | boxcox",
    "values_are": "levels | changes | returns | log_returns; for all but levels, no change is 0",
    "keep_above": "rows with a value of this or less are dropped",
    "period": "readings are pooled into one sample per period",
    "min_share": "drop periods with under this share of the usual number of readings",
    "missing": "for a blank: error | unobserved (not scored) | fill | zero | drop",
    "leading_blanks": "for the blanks before a series' first value: skip | zero",
    "fill_down": "in these columns an empty cell stands for the label above it",
    "gaps": "the data skips periods: error | unobserved (not scored) | ignore | fill | zero",
    "duplicates": "periods have several rows: error | first | last | mean | sum",
    "short_series": "for series too short to test: error | skip | delay | forecast (all the same)",
    "kind": " | ".join(registry.PROBLEMS),
    "underage": "the cost of a unit too few",
    "overage": "the cost of a unit too many",
    "holding": "the cost of a unit left at a period's end; a column's name gives each item its own",
    "shortage": "the cost of a lost sale; with backorders, of a unit that waits one period",
    "review": "periods between orders",
    "backorders": "demand that is not met waits, and is not lost",
    "pack": "orders are multiples of it",
    "min_order": "the least that can be ordered",
    "available": "where this is false or 0, nothing could be bought, and demand is unobserved",
    "unavailable": "where this is true, nothing could be bought, and demand is unobserved",
    "stock": "today's stock: the series' keys, on_hand, due_1, due_2, ...",
    "negative_stock": "for a count under 0: error | zero",
    "only": "other rows are left out",
    "sign": "as_given | flipped | outflows (rows under 0 are sales, and the rest do not count)",
    "wild": "for a value far outside its series' past: set_aside | warn | ignore",
    "exclude": 'periods that are neither learnt from nor scored: "SERIES @ FIRST..LAST"',
    "floor": "no forecast or order is under it",
    "ceiling": "no forecast is above it",
    "restart_at_launch": "once an item sells steadily, the zeros before its launch are passed over",
    "shut_ahead": "coming periods in which an item is not available have no demand",
    "max_pull": "in shared tuning, a series counts at most this many times the next largest",
    "smooth_levels": "a service level is judged with its neighbours, so near ties do not flip it",
    "audit": "for an answer that a series' past cannot explain: withhold | warn | off",
    "tune_by": "series that agree in these keys are tuned together: series | panel | a key",
    "risk_aversion": "the weight of CVaR against the mean loss",
    "tail": "the share of worst losses that CVaR averages",
    "loss": "what tuning and the tests minimise; see docs/reference/models.md",
    "horizons": "periods ahead",
    "mean": "also give the mean, which adds up as the median does not",
    "sums": 'totals over the coming periods: a number of them, "week" or "month"',
    "totals": 'totals over series: "all", a column, or several as "store/category"',
    "mode": "in_sample labels with hindsight; walk_forward from the past alone",
    "train": "periods before the test: a count, a fraction or a date",
    "tuning_window": "each test origin takes the setting that was best over this many costs",
    "lead_in": "up to so many decisions before the test, for tuning and the blend to learn from",
    "step": "periods between origins; fewer is slower, and gives the blend more to learn from",
    "precision": "of the numbers in the cube: double | single",
    "by_horizon": "a run compares the mean over horizons; `summary --by-horizon` gives each",
    "shared_weights": "one solution at each origin serves every horizon",
    "shared": "what the blend's weights are learnt across: none | horizons | panel",
    "balanced": "each kind of base starts with an equal share of the blend",
    "context": "the most periods that the pretrained model reads",
    "first_origin": "it forecasts from this origin on; each one costs time",
    "first_fit": "the panel base learns from all series, first at this date",
    "parts": "its trees learn from so many parts of the series apart, which steadies them",
    "refit_every": "periods between its fits",
    "backtest_fits": "so many fits lie that far apart",
    "live_refit_every": "periods between the later fits, which the nightly runs make",
    "error_step": "periods between the origins whose errors are weighed",
    "lead_time": "an order covers the summed demand of this many periods",
    "base": "a plain forecast; the model weighs its past errors",
    "scale": "what those errors are measured in: none | root | base | volatility",
    "count_unit": "the size of one count, such as a pack",
    "season": 'periods in a cycle, or "year"; several as "24, 168"',
    "keep_zeros": "a place of the season that is always 0 is forecast as 0",
    "logs": "the base's effects multiply",
    "yearly": "waves in the structural base's yearly cycle",
    "unlike_season": "multiplies the weight of a period in another place of the season",
    "unlike_covariate": "multiplies it for each covariate that differs",
    "min_gain": "another method replaces the blend only if it is shown to save this share",
    "baseline": "the method that the others are compared with",
    "weights": "they would be large; `query --weights` solves for any that you ask for",
    "size": "a list or a range is swept, and tuned",
    "penalty": "small: follow the latest data; inf: weight all alike",
    "relative": "the penalty is per typical distance, so it holds in any units",
    "max_history": "periods in view; more is slower",
}
STOCK_LEAD_TIME = "  # an order is on the shelf so many periods later; 1 is the next"
DATA_SCALE = "  # every value is multiplied by it; 0.01 turns percent into fractions"


def _toml(value: Any) -> str:
    """Return a value as TOML. A long list that counts up from 1 is written as a range."""
    if isinstance(value, dict):
        keys = (key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _toml(key) for key in value)
        pairs = (f"{key} = {_toml(entry)}" for key, entry in zip(keys, value.values(), strict=True))
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list) and len(value) > 5 and value == list(range(1, len(value) + 1)):
        return _toml({"start": 1, "stop": len(value), "step": 1})
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, float):
        return repr(value)
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")


def _could_use_holidays(tables: dict[str, Any]) -> bool:
    """Return whether periods are days or shorter, a method has a base, and no holidays are set."""
    data = tables["data"]
    calendar = calendar_of(data.get("frequency") or 1)
    based = any("base" in method for method in tables["methods"].values())
    return based and calendar.unit == "us" and calendar.step <= DAY and "holidays" not in data


def sweep_text(tables: dict[str, Any], offered: list[str]) -> str:
    """Return the text of a sweep file, in which each key has its comment on first use.

    `offered` names the flags that the user may add to the covariates.
    """
    lines = ["# A starter sweep. Its choices are guesses from the data: read them over."]
    unused_comments = {key: f"  # {text}" for key, text in COMMENTS.items()}
    if tables["problem"]["kind"] == "inventory":
        unused_comments["lead_time"] = STOCK_LEAD_TIME
    methods = {f"methods.{name}": method for name, method in tables["methods"].items()}
    for name, table in {**tables, "methods": {}, **methods}.items():
        if table:
            lines += ["", f"[{name}]"]
        for key, value in table.items():
            comment = (
                DATA_SCALE if (key, name) == ("scale", "data") else unused_comments.pop(key, "")
            )
            lines.append(f"{key} = {_toml(value)}{comment}")
        if name == "data" and "history" not in table and tables["data"].get("time") is not False:
            lines.append(f'# history = "cube"  # {COMMENTS["history"]}')
        if name == "data" and offered:
            flags = _toml([*table.get("covariates", []), *offered])
            lines.append(f"# covariates = {flags}  # if all these are known in advance")
        if name == "data" and _could_use_holidays(tables):
            lines.append(f'# holidays = "DE"  # {COMMENTS["holidays"]}')
    return "\n".join(lines) + "\n"
