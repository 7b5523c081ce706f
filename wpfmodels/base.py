"""What every model and problem has in common."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PositiveInt

from wpfmodels.arrays import Bools, Floats, Ints
from wpfmodels.memo import Memo
from wpfmodels.scoring import Scoring
from wpfmodels.series import Series

# Variable name to array, with one row per origin. The flags "degenerate" and "fallback" go into
# the cell's status.
Variables = dict[str, NDArray[Any]]
# A metric's name to what each origin adds to its numerator, and to its denominator.
Measures = dict[str, tuple[Floats, Floats]]


def _as_list(given: Any) -> Any:
    return given if isinstance(given, list) else [given]


def _rising(values: list[Any]) -> list[Any]:
    return sorted(set(values))


Level = Annotated[float, Field(gt=0, lt=1)]
_Listed = BeforeValidator(_as_list), AfterValidator(_rising), Field(min_length=1, max_length=1000)
Levels = Annotated[list[Level], _Listed[0], _Listed[1], _Listed[2]]
Horizons = Annotated[list[PositiveInt], _Listed[0], _Listed[1], _Listed[2]]


class Settings(BaseModel):
    """Validated, immutable settings: the fields are the keys of a table in the sweep file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    # For an abstract method, a more general one that a subclass may define in its place.
    _instead: ClassVar[dict[str, str]] = {}

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        owner = next(base for base in cls.__mro__ if "_instead" in vars(base))
        replaced = {k for k, v in cls._instead.items() if getattr(cls, v) is not getattr(owner, v)}
        cls.__abstractmethods__ = cls.__abstractmethods__ - replaced


@dataclass(frozen=True)
class Output:
    """A variable that each cell stores.

    `axes` maps each dimension beyond the cell's to its labels. The labels of "column" and
    "observation" come from the data, and are given as None.
    """

    description: str
    axes: dict[str, NDArray[Any] | None] = field(default_factory=dict)
    dtype: str = "float64"
    fill: float = np.nan


@dataclass(frozen=True)
class DataNeeds:
    """What a problem makes of a user's columns.

    Attributes:
        returns: They are returns, so none is ever carried forward.
        assets: Each may start and end in its own time, and is NaN while it is not traded.
        truth: One more may hold the truth.
        keeps_unobserved: It heeds `Series.observed`. Otherwise such periods are left out.
        stock: A file of today's stock may come with them.
    """

    returns: bool = False
    assets: bool = False
    truth: bool = False
    keeps_unobserved: bool = True
    stock: bool = False


@dataclass(frozen=True)
class Inputs:
    """What a model reads beside the targets, so that a change outdates only the cells that used it.

    Attributes:
        calendar: The places and dates of periods, coming ones included.
        covariates: Their names, or None for all.
        supplied: The sources of decisions made elsewhere.
        panel: Every other series, up to the origin.
    """

    calendar: bool = False
    covariates: tuple[str, ...] | None = ()
    supplied: tuple[str, ...] = ()
    panel: bool = False

    def __or__(self, other: "Inputs") -> "Inputs":
        names = None
        if self.covariates is not None and other.covariates is not None:
            names = tuple(sorted({*self.covariates, *other.covariates}))
        supplied = tuple(sorted({*self.supplied, *other.supplied}))
        return Inputs(self.calendar or other.calendar, names, supplied, self.panel or other.panel)


class Model(Settings):
    """A way of estimating from history. Subclass one of the families, not this class."""

    # Keys that accept "auto", each with a classmethod auto_<key>(observations, settings).
    automatic: ClassVar[tuple[str, ...]] = ()
    # Keys whose value is a list, and so is not swept.
    listed: ClassVar[tuple[str, ...]] = ()

    def inputs_used(self) -> Inputs:
        return Inputs()

    def has_decision_at(self, problem: Any, series: Series, origins: Ints) -> Bools | None:
        """The origins that it has a decision for; None for all."""
        return None

    def min_history(self) -> int:
        """The fewest periods from which the model can estimate."""
        return 1

    def outputs(self) -> dict[str, Output]:
        """What the model stores beside the problem's variables, such as fitted parameters."""
        return {}

    def check(self, series: Series, pooled: bool) -> None:
        """Raise a ValueError, before any work, if the series is beyond the model."""

    def seconds(self, periods: int, width: int, pooled: bool) -> float:
        """A rough time per cell. It sizes blocks and affects no result."""
        return 1e-3


class Problem(Settings):
    """Turns estimates into decisions, and decisions into costs.

    To write one: declare its parameters as fields, and say which families of model it `accepts`.
    Define `evaluate`, which workers run, and `outputs`, the variables that it gives. Override
    `scoring` unless the score is the mean cost one period ahead. Then add a line to the registry.
    """

    # Whether a period is a sample of readings, rather than a vector.
    pooled: ClassVar[bool] = False
    data_needs: ClassVar[DataNeeds] = DataNeeds()
    accepts: ClassVar[tuple[type[Model], ...]] = ()
    # Whether a cost depends on every earlier decision, as the cost of stock does.
    carries_over: ClassVar[bool] = False

    _gives_weights: bool = True

    def without_weights(self) -> Self:
        """Return a copy whose cells lack the variable "weights", which is slow to fill."""
        problem = self.model_copy()
        problem._gives_weights = False
        return problem

    @abstractmethod
    def evaluate(self, model: Any, series: Series, origins: Ints, memo: Memo) -> Variables:
        """The cells at these origins, each a rising count of periods known.

        "cost" is NaN where the outcome is not in the series yet.
        """

    def takes_columns_apart(self, model: Model) -> bool:
        """Whether `side_by_side` serves this model."""
        return False

    def side_by_side(
        self, model: Any, wide: Series, count: int, origins: Ints, memo: Memo
    ) -> Variables:
        """As `evaluate` for `count` series whose columns are joined, with a first axis of them."""
        raise NotImplementedError

    def scoring(self) -> Scoring:
        """How its costs are tuned on and compared."""
        return Scoring()

    def given_truth(self, known: bool) -> "Problem":
        """The problem, with the defaults that depend on whether the data comes with its truth."""
        return self

    def item_columns(self) -> dict[str, str]:
        """Return the keys that differ from series to series, each with the column that has it."""
        return {}

    def for_series(self, series: Series) -> Self:
        """Return the problem with this series' own numbers for those keys."""
        return self

    def backtest_defaults(self) -> dict[str, Any]:
        """Return the keys of [backtest] whose defaults are different for this problem."""
        return {}

    def periods_between_origins(self) -> int | None:
        """Return the one `backtest.step` under which its costs are right; None if any will do."""
        return None

    def can_blend(self, model_name: str) -> bool:
        """Return whether a blend can mix the decisions of the model with this registered name."""
        return True

    def is_history(self, model_name: str) -> bool:
        """Return whether the model only replays what was done, and so has nothing to recommend."""
        return False

    def decision_variable(self, model: Model) -> str:
        """Return the name of the variable that holds this model's decision."""
        return self.scoring().decision

    def min_history(self, model: Model) -> int:
        """The fewest periods known at an origin."""
        return model.min_history()

    def check(self, series: Series) -> None:
        """Raise a ValueError, before any work, if the problem makes no sense on the series."""

    def check_radius(self, series: Series) -> None:
        """Raise a ValueError, before any work, unless a method's `radius` can be heeded."""
        raise ValueError(
            "this problem has no robust form; remove radius. The portfolio, the newsvendor and "
            "the regression have one."
        )

    def sums_differ_by_item(self) -> bool:
        """Return whether the series' decisions cover sums of different numbers of periods."""
        return False

    def has_pointwise_errors(self) -> bool:
        """Return whether a cost is the mean of many errors, which `pointwise_errors` gives."""
        return False

    def warnings(self, series: Series) -> list[str]:
        """Return what a user should know before acting on the results for this series."""
        return []

    def unscored(self, series: Series, origins: Ints) -> Bools:
        """Return (origin,): whether one of its outcomes fell in a period that was not observed."""
        return np.zeros(len(origins), bool)

    def outputs(self, model: Model) -> dict[str, Output]:
        """The variables of a cell, apart from cost and status."""
        return model.outputs()

    def seconds(self, periods: int, width: int) -> float:
        """A rough time per cell, beyond the model's."""
        return 1e-3

    def observations(self, series: Series) -> Floats:
        """The points between which a weighting model measures distances."""
        return series.values

    def points_weighed(self, model: Model, series: Series) -> Floats:
        """The observations that this model would see."""
        return self.observations(series)

    def measures_at(self, cells: Variables, series: Series, origins: Ints, train: int) -> Measures:
        """Return metrics as (origin, any horizon), from the variables that `scoring` measures."""
        return {}

    def read_decision(
        self, cell: Variables, columns: list[str], levels: Floats
    ) -> list[dict[str, Any]]:
        """A stored cell's decision as records for people; `levels` are the quantiles asked for."""
        pairs = zip(columns, cell["decision"].tolist(), strict=False)
        return [{"column": name, "value": value} for name, value in pairs if not np.isnan(value)]


class UnloadedProblem(Problem):
    """Stands for a user's problem where a cube is read, which runs no code that it names."""

    def evaluate(self, model: Any, series: Series, origins: Ints, memo: Memo) -> Variables:
        raise ValueError("The problem's own code is not loaded.")
