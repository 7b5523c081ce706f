"""Expands the lists and ranges of a sweep file into plain lists of values."""

import math
from typing import Any, Literal

import numpy as np
from pydantic import Field, model_validator

from storage.errors import InputError
from tasks.sweep.validation import validated
from wpfmodels.base import Settings

MAX_VALUES = 10_000


class Range(Settings):
    """Runs from `start` to `stop` inclusive, by `step` or in `num` values."""

    start: float
    stop: float
    step: float | None = Field(None, gt=0)
    num: int | None = Field(None, ge=1, le=MAX_VALUES)
    scale: Literal["linear", "log"] = "linear"

    @model_validator(mode="after")
    def _consistent(self) -> "Range":
        if (self.step is None) == (self.num is None):
            raise ValueError("give either step or num")
        if self.stop < self.start:
            raise ValueError("stop is below start; swap them")
        if self.scale == "log" and (self.num is None or self.start <= 0):
            raise ValueError("a log scale needs num, and a start above 0")
        if self.step is not None and (self.stop - self.start) / self.step >= MAX_VALUES:
            raise ValueError(f"that is over {MAX_VALUES:,} values; take a longer step")
        return self

    def values(self, whole: bool) -> list[Any]:
        """Return the range's values, to 12 significant digits.

        If the key takes `whole` numbers, the values of a range given by `num` are rounded up.
        """
        if self.step is not None:
            count = math.floor((self.stop - self.start) / self.step + 1e-9) + 1
            exact = self.start + self.step * np.arange(count)
        else:
            space = np.geomspace if self.scale == "log" else np.linspace
            exact = space(self.start, self.stop, self.num or 1)
        tidy = [float(f"{value:.12g}") for value in exact]
        return [math.ceil(value) for value in tidy] if whole and self.step is None else tidy


def is_grid(value: object) -> bool:
    """Return whether a key's value is a list or a range, and not a single value."""
    return isinstance(value, list | tuple | dict | range | np.ndarray)


def expand(value: Any, where: str, whole: bool = False) -> list[Any]:
    """Return the values of a range, or of a list of values and ranges.

    `where` names the key in messages, and `whole` says whether the key takes whole numbers.
    """
    values: list[Any] = []
    for part in [value] if isinstance(value, dict) else value:
        if isinstance(part, dict):
            values += validated(Range, part, where).values(whole)
        elif is_grid(part):
            raise InputError(f"{where} has a list inside its list; give plain values or ranges.")
        else:
            values.append(part.item() if isinstance(part, np.generic) else part)
        if len(values) > MAX_VALUES:
            raise InputError(f"{where} has over {MAX_VALUES:,} values; give 1 to {MAX_VALUES:,}.")
    if not values:
        raise InputError(f"{where} has 0 values; give 1 to {MAX_VALUES:,}.")
    return values
