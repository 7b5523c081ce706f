"""The sweep file's tables that have fixed keys; see docs/sweep-file.md."""

import datetime as dt
import re
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, PositiveInt, field_validator, model_validator

from storage.tables.sheet import ReadOptions
from wpfmodels.base import Settings
from wpfmodels.calendars import Calendar
from wpfmodels.fiscal import calendar_of
from wpfmodels.units import CHANGES_OF

PERIOD = re.compile(r"([1-9][0-9]{0,4})? ?(min|h|H|D|d|W|M|MS|ME|Q|QS|QE|Y|YS|YE)")
CLASSICAL_KEYS = ("dm_variance", "dm_lag", "small_sample", "block_length")


def _checked_split(value: object) -> object:
    """Return a valid count, fraction or date as a `Split`, with a date as ISO text."""
    if isinstance(value, dt.date):
        return value.isoformat()
    if isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d(-\d\d([T ].+)?)?", value):
        dt.datetime.fromisoformat(value if len(value) > 7 else f"{value}-01")  # raises if invalid
        return value
    if (type(value) is int and value >= 1) or (isinstance(value, float) and 0 < value < 1):
        return value
    raise ValueError("give a count, a fraction between 0 and 1, or a date such as 2020-01-31")


# A number of periods: a count, a fraction of the series, or those up to and including a date.
Split = Annotated[int | float | str, BeforeValidator(_checked_split)]


class FileData(ReadOptions):
    """The [data] table of a sweep that reads a user's table."""

    path: str | None = None
    history: Literal["file", "cube"] = "file"
    stock: str | None = None
    stock_columns: dict[str, str] = {}
    negative_stock: Literal["error", "zero"] = "error"
    each_column: bool | None = None
    series_as_columns: bool = False
    frequency: str | PositiveInt | None = None
    open_days: list[str] | None = Field(None, min_length=1)
    open_hours: str | None = None
    missing: Literal["error", "drop", "unobserved", "fill", "zero"] | None = None
    leading_blanks: Literal["skip", "zero"] = "skip"
    duplicates: Literal["error", "first", "last", "mean", "sum", "keep"] | None = None
    gaps: Literal["error", "ignore", "unobserved", "fill", "zero"] = "error"
    first_period: Literal["auto", "complete", "unfinished"] = "auto"
    last_period: Literal["auto", "complete", "unfinished"] = "auto"
    values_are: Literal["levels", "changes", "returns", "log_returns"] = "levels"
    keep_above: float | None = Field(None, allow_inf_nan=False)
    scale: float = Field(1.0, gt=0, allow_inf_nan=False)
    transform: Literal["none", "log", "return", "log_return", "diff", "boxcox"] = "none"
    boxcox_periods: PositiveInt | None = None
    period: str | PositiveInt | None = None
    timezone: str | None = None
    min_share: float = Field(0.0, ge=0, le=1)
    baseline_days: PositiveInt | None = None
    holidays: str | None = None
    holiday_effects: bool = False
    past_covariates: list[str] = []
    wild: Literal["warn", "set_aside", "ignore"] = "warn"
    vouch: list[str] = []
    exclude: list[str] = []
    floor: float | None = Field(None, allow_inf_nan=False)
    ceiling: float | None = Field(None, allow_inf_nan=False)
    shut_ahead: bool = False
    restart_at_launch: bool = False
    totals: list[str] = []
    attributes: str | None = None
    like: dict[str, str] = {}
    succeeds: dict[str, str] = {}

    @field_validator("totals", mode="before")
    @classmethod
    def _crossed_as_text(cls, levels: Any) -> Any:
        """Take one level in place of a list, and a list of columns in place of "a/b"."""
        levels = levels if isinstance(levels, list | tuple) else [levels]
        return ["/".join(map(str, each)) if isinstance(each, list) else each for each in levels]

    @property
    def periods_are_numbered(self) -> bool | None:
        """Return whether periods are numbered, not dated; None if no key states their length."""
        length = self.frequency or self.period
        return None if length is None else calendar_of(length).unit == "n"

    @property
    def zone(self) -> str | None:
        return self.timezone

    def policies(self, pooled: bool) -> dict[str, str]:
        """Return the policies for "missing", "gaps" and "duplicates", with defaults filled in.

        "fill" is an older name for "unobserved". A reading that was not observed is no part of a
        pooled period's sample, so it is dropped.
        """
        missing = self.missing or ("drop" if pooled else "error")
        if missing in ("fill", "unobserved"):
            missing = "drop" if pooled else "unobserved"
        return {
            "missing": missing,
            "gaps": "unobserved" if self.gaps == "fill" else self.gaps,
            "duplicates": self.duplicates or ("keep" if pooled else "error"),
        }

    @field_validator("frequency")
    @classmethod
    def _check_frequency(cls, frequency: str | int | None) -> str | int | None:
        if frequency is not None:
            calendar_of(frequency)
        return frequency

    @model_validator(mode="after")
    def _check_calendar(self) -> "FileData":
        if self.frequency is not None:
            calendar_of(self.frequency, self.open_days, self.open_hours)
        elif self.open_days or self.open_hours:
            raise ValueError("open_days and open_hours need frequency; set it")
        return self

    @model_validator(mode="after")
    def _check_transform(self) -> "FileData":
        if self.values_are != "levels" and self.transform != "none":
            raise ValueError(
                f"a transform needs levels, and values_are is {self.values_are!r}; remove one"
            )
        return self

    @field_validator("vouch", "exclude", mode="before")
    @classmethod
    def _entries_as_text(cls, entries: Any) -> Any:
        """Take one entry in place of a list, and a date or a number in place of its text."""
        entries = entries if isinstance(entries, list | tuple) else [entries]
        return [str(each) if isinstance(each, dt.date | int) else each for each in entries]

    @model_validator(mode="after")
    def _check_keys_of_levels(self) -> "FileData":
        if self.floor is not None and self.ceiling is not None and self.floor >= self.ceiling:
            raise ValueError("floor must be under ceiling; correct one")
        has_bound = self.floor is not None or self.ceiling is not None
        if has_bound and (self.transform in CHANGES_OF or self.baseline_days):
            raise ValueError(
                "floor and ceiling bound the values, and cannot bound their changes or what a "
                "baseline leaves; remove them, or transform and baseline_days"
            )
        if self.holiday_effects and self.holidays is None:
            raise ValueError("holiday_effects needs holidays; name a country, or remove it")
        for key in ("shut_ahead", "restart_at_launch", "holiday_effects"):
            if getattr(self, key) and (self.transform != "none" or self.baseline_days):
                raise ValueError(
                    f"{key} needs the data's own 0; remove it, or transform and baseline_days"
                )
        return self

    @field_validator("period")
    @classmethod
    def _check_period(cls, period: str | int | None) -> str | int | None:
        if isinstance(period, str) and not PERIOD.fullmatch(period):
            raise ValueError('give a length such as "30min", "1h", "1D", "1W", "1M", "1Q" or "1Y"')
        if period is not None:
            Calendar.of(period)
        return period

    @field_validator("holidays")
    @classmethod
    def _check_region(cls, region: str | None) -> str | None:
        if region is None:
            return None
        from holidays import country_holidays, list_supported_countries

        country, dash, subdivision = region.strip().partition("-")
        if country.upper() not in list_supported_countries():
            raise ValueError('give a country\'s ISO code, as "DE", or with a subdivision, "DE-BW"')
        subdivisions = country_holidays(country.upper()).subdivisions
        spellings = {name.upper(): name for name in subdivisions}
        if dash and subdivision.upper() not in spellings:
            choices = (
                f"choose from {', '.join(subdivisions)}"
                if subdivisions
                else "give the country alone"
            )
            raise ValueError(f"{country.upper()} has no such subdivision; {choices}")
        return country.upper() + dash + spellings.get(subdivision.upper(), "")

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str | None) -> str | None:
        try:
            return name and ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            raise ValueError('give a time zone such as "Europe/London"') from None


class GeneratedData(Settings):
    """The [data] table of a simulation. `settings` has the generator's keys."""

    generator: str
    replications: int = Field(1, ge=1)
    seed: int = Field(0, ge=0)
    settings: dict[str, Any] = {}


class Backtest(Settings):
    """The [backtest] table: where the origins lie, and how to tune and test."""

    train: Split = 0.7
    warm_up: Split | None = None
    origins: list[Split] | None = Field(None, min_length=1)
    lead_in: PositiveInt | None = None
    step: PositiveInt = 1
    short_series: Literal["error", "skip", "delay", "forecast"] = "error"
    tuning: Literal["rolling", "ex_post", "holdout"] | None = None
    tuning_window: PositiveInt | None = None
    holdout_end: Split | None = None
    tune_by: str | list[str] = "series"
    phases: list[list[str]] = []
    baseline: str | None = None
    max_pull: float | None = Field(None, ge=1, allow_inf_nan=False)
    smooth_levels: bool = False
    min_gain: float | None = Field(None, ge=0, lt=1)
    level: float = Field(0.9, gt=0, lt=1)
    tests: Literal["calibrated", "classical"] | None = None
    dm_variance: Literal["bartlett", "acf"] | None = None
    dm_lag: int | None = Field(None, ge=0)
    small_sample: bool = False
    bootstrap: int = Field(1000, ge=100, le=100_000)
    block_length: PositiveInt | None = None
    seed: int = Field(0, ge=0)

    def _classical_keys(self) -> list[str]:
        """Return the keys of the classical tests that differ from their defaults."""
        fields = type(self).model_fields
        return [key for key in CLASSICAL_KEYS if getattr(self, key) is not fields[key].default]

    @property
    def classical(self) -> bool:
        """Return whether the classical tests are asked for, by name or by one of their keys."""
        return self.tests == "classical" or bool(self._classical_keys())

    @model_validator(mode="after")
    def _one_kind_of_test(self) -> "Backtest":
        if self.tests == "calibrated" and (keys := self._classical_keys()):
            raise ValueError(f'{keys[0]} belongs to tests = "classical"; set that, or remove it')
        return self

    @property
    def tuning_keys(self) -> list[str] | None:
        """Return the keys in which series must agree to be tuned together.

        An empty list tunes all the series together, and None tunes each series alone.
        """
        if isinstance(self.tune_by, list):
            return self.tune_by
        return {"series": None, "panel": []}.get(self.tune_by, [self.tune_by])


class OutputOptions(Settings):
    """The [output] table: what a run stores and writes."""

    weights: bool | Literal["solved"] = True
    weights_every: PositiveInt = 1
    precision: Literal["double", "single"] = "double"
    by_horizon: bool = True
    report: bool = True
    audit: Literal["warn", "withhold", "off"] = "warn"
    tested: bool | None = None
    forecast: str | None = None
    keep_publications: PositiveInt | None = None


class Limits(Settings):
    """The [run] table. It affects no result, so it is not stored in the cube."""

    stall_seconds: float = Field(1800.0, gt=0)
    deadline_seconds: float | None = Field(None, gt=0)


class Guard(Settings):
    """The [guard] table, which says how far the data may change overnight.

    It is not stored in the cube.
    """

    action: Literal["stop", "warn", "off"] = "stop"
    max_lost: float = Field(0.2, ge=0, le=1)
    max_revised: float = Field(0.25, ge=0, le=1)
    max_jump: float = Field(30.0, gt=1)
    max_age_days: float | None = Field(None, gt=0)


class Cluster(Settings):
    """The [cluster] table. It may hold secrets, so it is never stored in the cube."""

    cluster_class: str = Field(alias="class")
    workers: PositiveInt = 1
    timeout: float = Field(600.0, gt=0)
    options: dict[str, Any] = {}
