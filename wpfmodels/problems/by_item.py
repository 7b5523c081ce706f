"""Lets a problem's keys differ from series to series, by columns of the data."""

from typing import Any, ClassVar, Self

from pydantic import model_validator

from wpfmodels.problems.apart import ColumnsApart
from wpfmodels.series import Series


class ItemProblem(ColumnsApart):
    """Lets some keys name a column of the data in place of a number.

    To write one, list those keys in `item_keys`. A key that names a column moves to `by_item`, each
    series carries its own number in `Series.terms`, and `for_series` gives the problem with those
    numbers. Where lead times differ, the sweep's own `lead_time` is the longest, so that a cost
    counts as final only when every series' cost is.
    """

    item_keys: ClassVar[tuple[str, ...]] = ()

    by_item: dict[str, str] = {}

    @model_validator(mode="before")
    @classmethod
    def _gather_columns(cls, table: Any) -> Any:
        """Move each key whose value is a column's name into `by_item`."""
        names = {k: v for k, v in table.items() if k in cls.item_keys and _is_name(v)}
        numbers = {key: value for key, value in table.items() if key not in names}
        return numbers | {"by_item": {**table.get("by_item", {}), **names}}

    @model_validator(mode="after")
    def _check_item_keys(self) -> Self:
        if wrong_keys := self.by_item.keys() - set(self.item_keys):
            key = next(iter(wrong_keys))
            raise ValueError(f"{key} cannot differ by item; only {', '.join(self.item_keys)} can")
        return self

    def item_columns(self) -> dict[str, str]:
        return self.by_item

    def for_series(self, series: Series) -> Self:
        if not series.terms:
            return self
        numbers = {k: int(v) if k == "lead_time" else v for k, v in series.terms.items()}
        return self.model_copy(update=numbers)


def _is_name(value: object) -> bool:
    """Return whether a key's value is text that is no number."""
    if not isinstance(value, str):
        return False
    try:
        float(value)
    except ValueError:
        return True
    return False
