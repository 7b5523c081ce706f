"""What every model and problem has in common."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from wpfmodels.arrays import Floats, Ints
from wpfmodels.series import Series

# Variable name to array, with one row per origin. The flags "degenerate" and "fallback" go into
# the cell's status.
Results = dict[str, NDArray[Any]]
# Scratch space shared by the cells of one series within a block. It may only save time.
Memo = dict[Any, Any]


class Settings(BaseModel):
    """Validated, immutable settings: the fields are the keys of a table in the sweep file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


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
class Intake:
    """What a problem makes of a user's columns.

    Attributes:
        returns: They are returns, so none is ever carried forward.
        assets: Each may start and end in its own time, and is NaN while it is not traded.
        truth: One more may hold the truth.
    """

    returns: bool = False
    assets: bool = False
    truth: bool = False


class Model(Settings):
    """A way of estimating from history. Subclass one of the families, not this class."""

    # Keys that accept "auto", each with a classmethod auto_<key>(observations, settings).
    automatic: ClassVar[tuple[str, ...]] = ()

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
    """Turns estimates into decisions, and decisions into costs."""

    # Whether a period is a sample of readings, rather than a vector.
    pooled: ClassVar[bool] = False
    intake: ClassVar[Intake] = Intake()
    accepts: ClassVar[tuple[type[Model], ...]] = ()
    # The variable that holds the decision or forecast.
    decision: ClassVar[str] = "decision"
    # Whether that is in the units of the prepared data.
    in_data_units: ClassVar[bool] = False
    # Variables whose first axis is "observation".
    by_observation: ClassVar[tuple[str, ...]] = ("weights",)
    # Variables whose test-period means stand beside the score.
    metrics: ClassVar[tuple[str, ...]] = ()

    def given_truth(self, known: bool) -> "Problem":
        """The problem, with the defaults that depend on whether the data comes with its truth."""
        return self

    def score_name(self) -> str:
        """What the summary's score is."""
        return "mean cost"

    def in_sample(self) -> bool:
        """Whether there is one origin, the last, which is scored on the data it has seen."""
        return False

    def horizon_labels(self) -> Ints | None:
        """The horizons, if costs have that dimension."""
        return None

    def delays(self) -> Ints:
        """For each horizon, the periods that must pass after an origin before its cost is final."""
        return np.ones(1, np.int64)

    def min_history(self, model: Model) -> int:
        """The fewest periods known at an origin."""
        return model.min_history()

    def check(self, series: Series) -> None:
        """Raise a ValueError, before any work, if the problem makes no sense on the series."""

    def outputs(self, model: Model) -> dict[str, Output]:
        """The variables of a cell, apart from cost and status."""
        return model.outputs()

    def seconds(self, periods: int, width: int) -> float:
        """A rough time per cell, beyond the model's."""
        return 1e-3

    def observations(self, series: Series) -> Floats:
        """The points between which a weighting model measures distances."""
        return series.values

    def evaluate(self, model: Any, series: Series, origins: Ints, memo: Memo) -> Results:
        """The cells at these origins, each a rising count of periods known.

        "cost" is NaN where the outcome is not in the series yet.
        """
        raise NotImplementedError

    def losses(self, costs: Floats) -> Floats:
        """Per-period losses, along the last axis. Tuning and the tests compare their means."""
        return costs

    def in_table_units(self, costs: Floats) -> Floats:
        """The costs as the summary's score counts them."""
        return costs

    def read_decision(
        self, cell: Results, columns: list[str], levels: Floats
    ) -> list[dict[str, Any]]:
        """A stored cell's decision as records for people; `levels` are the quantiles asked for."""
        pairs = zip(columns, cell[self.decision].tolist(), strict=False)
        return [{"column": name, "value": value} for name, value in pairs if not np.isnan(value)]

    def has_pointwise_errors(self) -> bool:
        """Whether a cost is the mean of errors at many points, which `pointwise_errors` gives."""
        return False

    def pointwise_errors(self, series: Series, known: int, h: int, forecast: Floats) -> Floats:
        """The errors of a stored forecast for the h-th horizon."""
        raise NotImplementedError

    def remarks(self, periods: int) -> list[str]:
        """Caveats on a test of this many periods."""
        return []
