"""The base classes that all models and all problems share."""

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

# Maps a variable's name to its array, as (origin, ...). The flags "degenerate" and "fallback" go
# into the cell's status.
Variables = dict[str, NDArray[Any]]
# Maps a metric's name to what each origin adds to its numerator, and to its denominator.
Measures = dict[str, tuple[Floats, Floats]]


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _sorted_distinct(values: list[Any]) -> list[Any]:
    return sorted(set(values))


Level = Annotated[float, Field(gt=0, lt=1)]
_ONE_OR_LIST = BeforeValidator(_as_list)
_SORTED = AfterValidator(_sorted_distinct)
_LENGTH = Field(min_length=1, max_length=1000)
Levels = Annotated[list[Level], _ONE_OR_LIST, _SORTED, _LENGTH]
Horizons = Annotated[list[PositiveInt], _ONE_OR_LIST, _SORTED, _LENGTH]


class Settings(BaseModel):
    """The validated, immutable keys of one table in the sweep file.

    To write one, declare each key as an annotated field.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    # Maps an abstract method to a more general method that a subclass may define in its place.
    _instead: ClassVar[dict[str, str]] = {}

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """Stop requiring each abstract method whose alternative the subclass defines."""
        owner = next(base for base in cls.__mro__ if "_instead" in vars(base))
        replaced = {
            abstract
            for abstract, general in cls._instead.items()
            if getattr(cls, general) is not getattr(owner, general)
        }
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
    """How a problem wants a user's columns to be read.

    Attributes:
        returns: The columns are returns, so no value is ever carried forward.
        assets: Each column may start and end in its own time, and is NaN while it is not traded.
        truth: One more column, data.truth, may give each period's true regime.
        keeps_unobserved: The problem heeds `Series.observed`. Otherwise unobserved periods are left
            out.
        stock: A file of today's stock may come with the data.
    """

    returns: bool = False
    assets: bool = False
    truth: bool = False
    keeps_unobserved: bool = True
    stock: bool = False


@dataclass(frozen=True)
class Inputs:
    """Lists what a model reads beside the targets.

    A change to the data then outdates only the cells that used the changed part.

    Attributes:
        calendar: Whether it reads the places and dates of periods, coming ones included.
        covariates: The names of the covariates that it reads, or None for all.
        supplied: The sources of the decisions made elsewhere that it reads.
        panel: Whether it reads every other series, up to the origin.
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
    """A way to estimate what comes next from history.

    To write one, subclass a family and not this class: `WeightingModel`, `QuantileModel`,
    `DensityModel`, `RegimeModel` or `Rule`. Each says what to define. The methods here are
    optional.
    """

    # Keys that accept "auto", each with a classmethod auto_<key>(observations, settings).
    automatic: ClassVar[tuple[str, ...]] = ()
    # Keys whose value is a list, and so is not swept.
    listed: ClassVar[tuple[str, ...]] = ()
    # A key whose name the cube uses itself takes this other name when it is swept.
    swept_as: ClassVar[dict[str, str]] = {}

    def inputs_used(self) -> Inputs:
        """Return what the model reads beside the targets."""
        return Inputs()

    def has_decision_at(self, problem: Any, series: Series, origins: Ints) -> Bools | None:
        """Return whether the model has a decision at each origin, as (origin,); None for all."""
        return None

    def min_history(self) -> int:
        """Return the fewest periods from which the model can estimate."""
        return 1

    def outputs(self) -> dict[str, Output]:
        """Return what the model stores beside the problem's variables, such as its parameters."""
        return {}

    def check(self, series: Series, pooled: bool) -> None:
        """Raise a ValueError, before any work, if the model cannot handle the series."""

    def seconds(self, periods: int, width: int, pooled: bool) -> float:
        """Return a rough time per cell. The time sizes blocks, and affects no result."""
        return 1e-3


class Problem(Settings):
    """Turns a model's estimates into decisions, and decisions into costs.

    If the decision is one number per column, subclass `DecisionProblem`, which is simpler.

    Otherwise, declare the problem's parameters as fields, and define three things:

    - `accepts`: the families of model that it takes.
    - `evaluate`: its decisions and costs, which the workers compute.
    - `outputs`: a description of each variable that `evaluate` returns beside "cost".

    Then add a line to `registry.py`. Every other method is optional. The most often needed is
    `scoring`, whose default is the mean cost one period ahead.
    """

    # The families of model that the problem takes.
    accepts: ClassVar[tuple[type[Model], ...]] = ()
    # Whether a period is a sample of readings, rather than a vector.
    pooled: ClassVar[bool] = False
    data_needs: ClassVar[DataNeeds] = DataNeeds()
    # Whether a cost depends on every earlier decision, as the cost of stock does.
    carries_over: ClassVar[bool] = False

    _gives_weights: bool = True

    # Required: computing the cells, and describing them.

    @abstractmethod
    def evaluate(self, model: Any, series: Series, origins: Ints, memo: Memo) -> Variables:
        """Return the variables of the cells at these origins, each as (origin, ...).

        `origins` holds rising numbers of periods known. The variable "cost" is NaN where the
        outcome is not in the series yet.
        """

    def outputs(self, model: Model) -> dict[str, Output]:
        """Describe the variables of a cell, apart from cost and status. Include the model's."""
        return model.outputs()

    # Optional: scoring the costs.

    def scoring(self) -> Scoring:
        """Return how the costs are tuned on and compared."""
        return Scoring()

    def unscored(self, series: Series, origins: Ints) -> Bools:
        """Return whether an outcome of each origin fell in an unobserved period, as (origin,)."""
        return np.zeros(len(origins), bool)

    def measures_at(self, cells: Variables, series: Series, origins: Ints, train: int) -> Measures:
        """Return each further metric's numerator and denominator, as (origin, any horizon).

        `cells` holds the variables in `Scoring.measured`, and `train` is the number of periods
        known at the first origin of the test.
        """
        return {}

    def has_pointwise_errors(self) -> bool:
        """Return whether a cost is the mean of many errors, which `pointwise_errors` gives."""
        return False

    # Optional: defaults and checks, before any work starts.

    def with_truth_defaults(self, has_truth: bool) -> "Problem":
        """Return the problem with the defaults that depend on whether the data has its truth."""
        return self

    def backtest_defaults(self) -> dict[str, Any]:
        """Return the keys of [backtest] whose defaults are different for this problem."""
        return {}

    def periods_between_origins(self) -> int | None:
        """Return the only `backtest.step` under which the costs are right; None if any will do."""
        return None

    def min_history(self, model: Model) -> int:
        """Return the fewest periods that must be known at an origin, with this model."""
        return model.min_history()

    def check(self, series: Series) -> None:
        """Raise a ValueError, before any work, if the problem makes no sense on the series."""

    def check_radius(self, series: Series) -> None:
        """Raise a ValueError, before any work, unless a method's `radius` can be heeded."""
        raise ValueError(
            "this problem has no robust form; remove radius. The portfolio, the newsvendor and "
            "the regression have one."
        )

    def can_blend(self, model_name: str) -> bool:
        """Return whether a blend can mix the decisions of the model with this registered name."""
        return True

    # Optional: what a weighting model is shown.

    def observations(self, series: Series) -> Floats:
        """Return the points that a weighting model weights, as (observation, coordinate)."""
        return series.values

    def points_weighed(self, model: Model, series: Series) -> Floats:
        """Return the observations that this model would see, as (observation, coordinate)."""
        return self.observations(series)

    # Optional: keys that differ from item to item. `ItemProblem` defines the first two.

    def item_columns(self) -> dict[str, str]:
        """Return the keys that differ from series to series, each with the column that has it."""
        return {}

    def for_series(self, series: Series) -> Self:
        """Return the problem with this series' own numbers for the keys in `item_columns`."""
        return self

    def sums_differ_by_item(self) -> bool:
        """Return whether the series' decisions cover sums of different numbers of periods."""
        return False

    # Optional: showing a decision to people.

    def decision_variable(self, model: Model) -> str:
        """Return the name of the variable that holds this model's decision."""
        return self.scoring().decision

    def read_decision(
        self, cell: Variables, columns: list[str], levels: Floats
    ) -> list[dict[str, Any]]:
        """Return a stored cell's decision as records. `levels` are the quantiles asked for."""
        pairs = zip(columns, cell["decision"].tolist(), strict=False)
        return [{"column": name, "value": value} for name, value in pairs if not np.isnan(value)]

    def is_history(self, model_name: str) -> bool:
        """Return whether the model only replays what was done, and so has nothing to recommend."""
        return False

    def warnings(self, series: Series) -> list[str]:
        """Return what a user should know before acting on the results for this series."""
        return []

    # Optional: speed. None of these changes a decision or a cost.

    def seconds(self, periods: int, width: int) -> float:
        """Return a rough time per cell, beyond the model's. The time sizes blocks."""
        return 1e-3

    def without_weights(self) -> Self:
        """Return a copy whose cells lack the variable "weights", which is slow to fill."""
        problem = self.model_copy()
        problem._gives_weights = False
        return problem

    def takes_columns_apart(self, model: Model) -> bool:
        """Return whether `side_by_side` can evaluate this model on many series at once."""
        return False

    def side_by_side(
        self, model: Any, wide: Series, count: int, origins: Ints, memo: Memo
    ) -> Variables:
        """Evaluate `count` series whose columns are joined in `wide`, as (series, origin, ...)."""
        raise NotImplementedError


class UnloadedProblem(Problem):
    """Stands for a user's problem when a cube is read, so that no user's code runs."""

    def evaluate(self, model: Any, series: Series, origins: Ints, memo: Memo) -> Variables:
        raise ValueError("The problem's own code is not loaded.")
