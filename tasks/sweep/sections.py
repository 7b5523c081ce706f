"""The sweep file's tables that have fixed keys; see docs/reference/keys.md."""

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
    """The [data] table of a sweep that reads a user's table.

    No step of preparation is taken unless you name it, and `forecast` undoes them. They come in the
    order of the keys from `keep_above` to `min_share`, and then Box-Cox.

    The Box-Cox exponent is fitted by maximum likelihood on the first `boxcox_periods` periods, by
    default the warm-up, and is kept within ±5. If raising the values to that power would give
    numbers under 0.0001, the values are first divided by their geometric mean, so that no precision
    is lost.

    Costs and scores are in prepared units. Anything that depends on where the data's zero lies uses
    the data's own units instead. That applies to the floor of 0 under orders and scenarios, the
    fill rate, the mean surplus, and decisions that you supply.

    No step looks ahead. `min_share` uses the modal number of readings that was known at the time,
    except that the first five periods are judged together. An origin is refused if it is earlier
    than the end of the data that a step learnt from. Set `boxcox_periods` if you mean to change the
    warm-up later. Otherwise a new warm-up changes the prepared data, and so every cell.

    Attributes:
        path: A file, a folder, a glob or an fsspec address, relative to the sweep file.
        history: With "cube", the cube keeps the rows of earlier exports.
        stock, stock_columns, negative_stock: The file of today's stock, and how to read it.
        shut_ahead: Expect no demand in coming periods that are marked as not on sale.
        each_column: Each column is a series of its own. This is the default for distribution and
            density problems, where `false` puts all columns' readings into one pooled period
            instead.
        series_as_columns: The reverse: the series become the columns of one, as prices by ticker
            must for a portfolio.
        frequency: "15min", "1h", "1D", "1B" (Monday to Friday), "1W" (from Monday), "1W-SUN" (up to
            Sunday), "1M", "1ME" (labelled by its end), "1Q", "1Y"; a count where periods are
            numbered; or a fiscal calendar.
        open_days, open_hours: Weekdays, and a span such as "09:00-17:00". By default always.
        missing: "error", "drop", "unobserved" (also called "fill") or "zero". The default is
            "error", or "drop" where periods are pooled, as those are still fair samples.
        leading_blanks: "skip" or "zero", for the blanks before a series' first value.
        duplicates: "error", "first", "last", "mean" or "sum". The default is "error", though an
            exact copy of a row is dropped. Where periods are pooled it is "keep".
        gaps: "error", "ignore", "unobserved" or "zero". Empty pooled periods simply do not exist.
        first_period, last_period: "complete" or "unfinished" overrules the judgement of an end.
        values_are: "changes", "returns" or "log_returns" makes the rule of thumb no change, and log
            returns compound as such. If a portfolio's values look like percent or prices, the run
            says so and gives no wealth or turnover.
        keep_above: Drop rows with a value at or under this threshold.
        scale: Multiply, as by 0.01 for returns in percent.
        wild: A wild value is named and learnt from ("warn"), "set_aside", or not looked for
            ("ignore").
        vouch, exclude: Periods that are right whatever they look like, and periods not to learn
            from.
        transform: "none", "log", "return", "log_return", "diff" or "boxcox". Where periods are
            pooled, returns and differences stay within a period.
        baseline_days: Subtract the mean for each weekday and time of day. The key gives the number
            of days, at the start of the data, over which the means are taken.
        period: Pool readings: "30min", "1h", "1D", "1W", "1M", "1Q", "1Y", or a count where times
            are numbers. Without it, rows with the same time are a period.
        timezone: The zone whose clock `period`, `frequency` and `baseline_days` follow, so a day
            may have 23 or 25 hours. Times without an offset are local already.
        min_share: Drop periods that have under this share of the modal (most common) number of
            readings, and name them.
        boxcox_periods: The periods on which the exponent is fitted.
        floor, ceiling: The least and the most that a period's value can be.
        restart_at_launch: The zeros before a launch are no demand.
        holidays: A country, as "DE", or a part of one, as "DE-BW".
        holiday_effects: Each holiday, and each day around it, gets a factor of its own.
        past_covariates: The covariates that are known only once their period has passed.
        totals: The levels to add up: "all", a key or attribute, or several crossed, as
            "state/category".
        attributes: A file with the series' keys, and a column for each further level.
        like, succeeds: For each new item, the older one whose history it borrows.
    """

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

    @property
    def only_scales(self) -> bool:
        """Return whether the prepared values are a multiple of the data."""
        return self.transform == "none" and not self.baseline_days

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
            if getattr(self, key) and not self.only_scales:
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
    """The [data] table of a simulation.

    Attributes:
        generator: A generator's name, in place of `path`. One of its keys given as a list makes a
            group of replications for each value. Under ex-post tuning each group is one comparison,
            whose tests run across replications. The defaults follow each paper's simulation.
        replications: The number of series drawn.
        seed: The seed of the draws.
        settings: The generator's own keys, which a sweep file writes directly in [data].
    """

    generator: str
    replications: int = Field(1, ge=1)
    seed: int = Field(0, ge=0)
    settings: dict[str, Any] = {}


class Backtest(Settings):
    """The [backtest] table: where the origins lie, and how to tune and test.

    A *split* is a count of periods, a fraction of each series (rounded down), or a date, which
    takes the periods up to and including it. Counts and dates stay put when rows are added.

    Attributes:
        train: The split that gives the periods before the test.
        warm_up: The split that gives the periods known at the first decision. By default there are
            no more decisions before the test than tuning needs.
        lead_in: In place of `warm_up`, up to this many origins before the test. `init` sets 300,
            for the blend to learn from.
        step: Decide at every k-th origin from the test's start, and at the last.
        origins: A list of splits: decide only there.
        tuning: "rolling", the default, takes at each origin the best setting over the latest final
            costs, as you could have done at the time. "holdout" chooses once, on the costs that are
            final by `holdout_end`. "ex_post" chooses with hindsight, over the test and all
            replications; it is the only choice for in-sample regimes.
        tuning_window: The costs that rolling tuning looks back on. The default, a quarter of
            `train` and at most 50, is enough to rank settings and short enough to follow drift.
        holdout_end: A split. The default, `train`, is the latest that sees none of the test.
        tune_by: "series" tunes each alone, and "panel", the default for stock, all together. A key
            of `data.series`, or a list of them, tunes together the series that agree in it.
            Amounts, such as money, are summed over the series. Errors are first divided by the
            series' mean over the settings, so that large series do not decide alone.
        phases: Lists of keys to tune one list after another. The keys of later lists stay at their
            first value until their turn.
        short_series: "error" refuses a series that is too short, and "skip" leaves it out and
            counts it. "delay" lets a late series begin its test as soon as its methods can decide
            and tune, or else skips it. "forecast" gives every series an answer. Under the last two,
            if periods are numbered, an integer `train` is the last training period's number.
        baseline: The method that the others are compared with; by default the first.
        min_gain: The share of the blend's cost that the tests must show another method to save,
            before it is recommended in the blend's place. `init` sets 0.02.
        max_pull: In shared tuning, a series counts at most this many times the next largest.
        smooth_levels: Judge each service level together with its neighbours.
        level: The confidence level of the Model Confidence Set.
        tests: "calibrated", the default, or "classical" for the papers' variants.
        bootstrap, seed: The draws behind the MCS and SPA. The default gives p-values to about 0.01.
        dm_lag, dm_variance, small_sample, block_length: Diebold-Mariano's lag and variance, the
            Harvey-Leybourne-Newbold correction, and the bootstrap's mean block length. Setting any
            of them selects the classical tests.
    """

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
    """The [output] table: what a run stores and writes.

    A method keeps the precision and the two settings for weights that it was first computed with.

    Attributes:
        weights: Store weighting models' weights. They are most of a cube's size. "solved" stores
            only the weights that need a solver, such as WPF's; `query --weights` works out the
            rest.
        weights_every: Store weights only where the number of periods known is a multiple of this
            value; elsewhere the weights read as 0.
        precision: "single" stores decisions and costs with seven digits, in half the room.
        by_horizon: With false, a run compares only the mean over the horizons, and the `summary`
            group holds only that. `summary --by-horizon` still works out each horizon.
        audit: For an answer that its past cannot explain: "warn", "withhold" or "off".
        tested: Whether forecasts have the column `tested`. If it is not set, `forecast` has it only
            while some series is too short to test, and the delivered file never does.
        report: Write `report.html` into the cube after each run.
        forecast: A file to which each run without a failed cell delivers its recommendation.
        keep_publications: How many of the latest publications the cube keeps.
    """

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
    """The [run] table. It affects no result, so it is not stored in the cube.

    Attributes:
        stall_seconds: A block fails after this long with no finished origin or setting. The default
            is far longer than one origin of any built-in model.
        deadline_seconds: The run stops after this long, and the next one takes up from there.
    """

    stall_seconds: float = Field(1800.0, gt=0)
    deadline_seconds: float | None = Field(None, gt=0)


class Guard(Settings):
    """The [guard] table, which says how far the data may change overnight.

    It is not stored in the cube.

    Attributes:
        action: "stop" exits with 2 and changes nothing. "warn", as in a sweep with no [guard], goes
            on with a warning in the log and the notice. "off" checks nothing.
        max_lost: The share of the current series that may be absent or stop early. It counts rows
            that `gaps = "zero"` has filled, but no group of series that has paused together before,
            as shops do on a holiday.
        max_revised: The share of the history that may be removed, or changed by over 1%.
        max_jump: The guard trips if, in a quarter of the series at once, a new value is this many
            times larger or smaller than the median. The value must also be over twice the series'
            largest, or under half its smallest. Where wild values are set aside, it takes three
            series.
        max_age_days: The days that may have passed since the last period ended.
    """

    action: Literal["stop", "warn", "off"] = "stop"
    max_lost: float = Field(0.2, ge=0, le=1)
    max_revised: float = Field(0.25, ge=0, le=1)
    max_jump: float = Field(30.0, gt=1)
    max_age_days: float | None = Field(None, gt=0)


class Cluster(Settings):
    """The [cluster] table. It may hold secrets, so it is never stored in the cube.

    Attributes:
        class: A Dask cluster class, which is started, scaled and closed with the run.
        workers: The number of workers to scale to.
        timeout: The seconds to wait for the first worker.
        options: The class's own arguments.
    """

    cluster_class: str = Field(alias="class")
    workers: PositiveInt = 1
    timeout: float = Field(600.0, gt=0)
    options: dict[str, Any] = {}
