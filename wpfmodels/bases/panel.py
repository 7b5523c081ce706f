"""The panel base is learnt from all series together, in a stage before the cells."""

import hashlib
from functools import cached_property
from typing import Any, ClassVar, Literal

from pydantic import Field, PositiveInt, field_validator, model_validator

from wpfmodels.base import Inputs
from wpfmodels.bases.estimators import check_estimator
from wpfmodels.bases.stored import StoredBase
from wpfmodels.forecasters.base import check_label
from wpfmodels.series import Series

# These keys are in a base's digest only if they are set, so that older cubes keep their fits.
LATER_KEYS = ("parts", "backtest_fits", "live_refit_every")


class Panel(StoredBase):
    """A learner that corrects a mix of plain filters, and predicts the size of its errors.

    Attributes:
        learner: "mixed" is mostly "boosted" with some "linear"; "regressor" is the one that the
            key of that name gives; and "none" leaves the filters as they are.
        first_fit: The date, or the period's number, of the first fit. By default it is
            `refit_every` periods after the panel starts.
        refit_every: The number of periods between fits.
        backtest_fits: With `live_refit_every`, the number of fits that lie `refit_every` apart.
        live_refit_every: The number of periods between the fits after those.
        error_step: The number of periods between the origins whose errors are weighed, counted
            from the first fit.
        sample_rows: About the most examples that one fit draws.
        parts: The boosted trees are the mean of this many fits, each to a part of the series.
        panel_weight: The number of a series' errors that weigh as much as the panel's errors.
    """

    takes_covariates: ClassVar[bool] = True

    learner: Literal["mixed", "boosted", "linear", "regressor", "none"] = "mixed"
    regressor: str = "sklearn.linear_model:Ridge"
    options: tuple[tuple[str, Any], ...] = ()
    first_fit: int | str | None = None
    refit_every: PositiveInt = 50
    backtest_fits: PositiveInt | None = None
    live_refit_every: PositiveInt | None = None
    error_step: PositiveInt = 1
    sample_rows: int = Field(120_000, ge=1000, le=5_000_000)
    parts: int = Field(1, ge=1, le=100)
    panel_weight: float = Field(100.0, ge=0)

    @field_validator("first_fit", mode="before")
    @classmethod
    def _date_as_text(cls, date: Any) -> Any:
        return date.isoformat() if hasattr(date, "isoformat") else date

    @model_validator(mode="after")
    def _whole_schedule(self) -> "Panel":
        if (self.backtest_fits is None) != (self.live_refit_every is None):
            raise ValueError("backtest_fits and live_refit_every go together; set both, or neither")
        return self

    @cached_property
    def key(self) -> str:
        """Return a digest that names what is learnt.

        It leaves out `panel_weight`, so methods that differ only in that key share their fits.
        """
        unset = (key for key in LATER_KEYS if getattr(self, key) == Panel.model_fields[key].default)
        left_out = {"panel_weight", *unset}
        settings = self.model_dump_json(exclude=left_out)
        return hashlib.sha256(settings.encode()).hexdigest()[:16]

    @property
    def needs_own_errors(self) -> bool:
        return False  # the panel's errors serve until the series has its own

    def inputs_used(self) -> Inputs:
        return Inputs(calendar=True, panel=True)

    def check(self, series: Series) -> None:
        if self.learner == "regressor":
            check_estimator(self.regressor, self.options)
        check_label("first_fit", self.first_fit, series)
