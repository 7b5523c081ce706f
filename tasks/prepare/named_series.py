"""One prepared series with its name and labels."""

from dataclasses import dataclass

import numpy as np

from storage.cubes.layout import Array
from wpfmodels.series import Series


def label_text(label: object) -> str:
    """Return a period's label as text, leaving out a time of midnight."""
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, unit="s")).removesuffix("T00:00:00")
    return str(label)


def same_labels(first: Array, second: Array) -> bool:
    """Return whether two arrays of labels are equal."""
    return first is second or np.array_equal(first.view(np.int64), second.view(np.int64))


@dataclass
class NamedSeries:
    """An item: a series with its name, key and labels.

    Attributes:
        group: The generator setting that a replication belongs to, or else the name.
        labels: (period,): the date or number of each period.
        learnt: How many first periods the preparation learnt from, and the key of [data] that made
            it do so. No decision may be made before they have passed.
        key: The item's text in each column that names a series.
    """

    name: str
    group: str
    labels: Array
    series: Series
    learnt: tuple[int, str] = (0, "")
    key: tuple[str, ...] = ()
