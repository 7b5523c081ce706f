"""A method: a model with its fixed parameters and its grid."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np

from storage.errors import InputError
from tasks.sweep import catalog
from tasks.sweep.grids import expand, is_grid
from tasks.sweep.validation import validated
from wpfmodels import registry
from wpfmodels.base import Model
from wpfmodels.scenarios.recipe import (
    RADIUS,
    Conditioned,
    names_forecaster,
    recipe_defaults,
    unused_keys,
)

AUTO = "auto"
MAX_SETTINGS = 100_000
# The cube uses these names, so no swept key may have one.
RESERVED = {"series", "origin", "observation", "column", "horizon", "cost", "status", "method"}


def to_json(value: Any) -> Any:
    """Return a nested value with each infinity as text, since JSON has no infinity."""
    if isinstance(value, dict):
        return {key: to_json(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(part) for part in value]
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def from_json(value: Any) -> Any:
    """Return a nested value with "inf" and "-inf" as numbers again. This undoes `to_json`."""
    if isinstance(value, dict):
        return {key: from_json(part) for key, part in value.items()}
    if isinstance(value, list):
        return [from_json(part) for part in value]
    return float(value) if value in ("inf", "-inf") else value


@dataclass
class Method:
    """A model with a grid of parameters, and one row of the summary.

    Attributes:
        name: The name that the user gave it.
        model: The model's name in the registry, or a user's "package.module:Class".
        fixed: Every parameter that is not swept, defaults included.
        grid: The values of each swept key, in the order in which ties are settled. An "auto" key
            has no values until the data has been read.
        bounds: By "auto" key and series name, the lowest and highest finite value that the series
            uses. A series that uses all the values is not listed.
    """

    name: str
    model: str
    fixed: dict[str, Any]
    grid: dict[str, list[Any]]
    bounds: dict[str, dict[str, list[float]]] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        """Return the number of values of each swept key."""
        return tuple(len(values) for values in self.grid.values())

    @property
    def stored(self) -> bool:
        """Return whether the method has cells in the cube, unlike a blend of other methods."""
        return self.model not in registry.REDUCTIONS

    @property
    def classes(self) -> list[str]:
        """Return the names of its model, and of any forecaster that is its base."""
        return [self.model, *filter(names_forecaster, self.values("base"))]

    def model_class(self, folder: str | None) -> type[Model]:
        """Return the class that takes the method's keys. `folder` may hold a user's module."""
        where = f"methods.{self.name}.model"
        return catalog.model_class(self.model, where, folder, self.fixed | self.grid)

    def values(self, key: str) -> list[Any]:
        """Return the values that a key takes, whether it is swept or fixed.

        A method with no base or context has the keys of these at their defaults.
        """
        if key in self.grid or key in self.fixed:
            return self.grid[key] if key in self.grid else [self.fixed[key]]
        return [recipe_defaults().get(key)]

    def settings(self) -> Iterator[dict[str, Any]]:
        """Yield each point of the grid. The last key varies fastest."""
        for values in itertools.product(*self.grid.values()):
            yield dict(zip(self.grid, values, strict=True))

    def setting(self, index: int) -> dict[str, Any]:
        """Return the point of the grid at this index, in the order of `settings`."""
        places = np.unravel_index(index, self.shape) if self.grid else ()
        return {key: values[k] for (key, values), k in zip(self.grid.items(), places, strict=True)}

    def used_by(self, series: str) -> np.ndarray:
        """Return a mask, in the grid's shape, of the settings that the named series uses."""
        used = np.ones(self.shape, bool)
        for axis, (key, values) in enumerate(self.grid.items()):
            if series in self.bounds.get(key, {}):
                low, high = self.bounds[key][series]
                inside = [low <= value <= high or math.isinf(value) for value in values]
                used &= np.reshape(inside, [-1 if k == axis else 1 for k in range(used.ndim)])
        return used

    def models(self, folder: str) -> list[Model]:
        """Return a validated model for each point of the grid."""
        where = f"methods.{self.name}"
        if math.prod(self.shape) > MAX_SETTINGS:
            raise InputError(
                f"{where} has {math.prod(self.shape):,} settings; the limit is {MAX_SETTINGS:,}. "
                "Thin the grid."
            )
        cls = self.model_class(folder)
        return [validated(cls, {**self.fixed, **setting}, where) for setting in self.settings()]


def read_method(name: str, table: object, folder: str) -> Method:
    """Validate a [methods.name] table, and give its values the types of the model's fields."""
    where = f"methods.{name}"
    if not isinstance(table, dict) or not name.strip():
        raise InputError(
            f'{where} must be a named table, such as [methods.saa] with model = "saa".'
        )
    parameters = {key: value for key, value in table.items() if key != "model"}
    cls = catalog.model_class(table.get("model"), f"{where}.model", folder, parameters)
    renamed = {key: new for key, new in cls.swept_as.items() if is_grid(parameters.get(key))}
    parameters = {renamed.get(key, key): value for key, value in parameters.items()}
    grid: dict[str, list[Any]] = {}
    for key, value in parameters.items():
        if isinstance(value, str) and value == AUTO and key in cls.automatic:
            grid[key] = []
        elif is_grid(value) and key not in cls.listed:
            annotation = cls.model_fields[key].annotation if key in cls.model_fields else None
            grid[key] = expand(value, f"{where}.{key}", _is_whole(annotation))
    first_setting = {
        **parameters,
        **{key: values[0] if values else 1 for key, values in grid.items()},
    }
    model = validated(cls, first_setting, where)
    for key, values in grid.items():
        if key in RESERVED or key in model.outputs():
            rename = ", or rename the field in your class" if ":" in table["model"] else ""
            raise InputError(
                f"{where}.{key} cannot be swept, as the cube uses that name; give one value, and "
                f"write a method for each of the others{rename}."
            )
        values = [
            getattr(validated(cls, {**first_setting, key: value}, where), key) for value in values
        ]
        if key == "season" and any(isinstance(value, str) for value in values):
            values = [str(value) for value in values]  # a cube's labels are all of one kind
        if len({isinstance(value, str) for value in values}) > 1 or None in values:
            raise InputError(f"{where}.{key} mixes kinds of value; make them separate methods.")
        grid[key] = list(dict.fromkeys(values))
    fixed = {key: value for key, value in model.model_dump().items() if key not in grid | renamed}
    for key, value in fixed.items():
        if not isinstance(value, str | int | float | None) and key not in cls.listed:
            raise InputError(f"{where}.{key} is {value!r}; a parameter is a number or a text.")
    method = Method(name, table["model"], fixed, grid)
    if isinstance(model, Conditioned):
        if RADIUS in grid and RADIUS not in model.plain.model_fields:
            # The radius goes last, so that neighbouring settings share their weights.
            grid[RADIUS] = grid.pop(RADIUS)
        values_by_key = {key: method.values(key) for key in parameters}
        if idle := unused_keys(values_by_key, model):
            raise InputError(
                f"{where}.{idle[0]} is a key of no base that it has; set base, or remove it."
            )
    return method


def _is_whole(annotation: Any) -> bool:
    """Return whether a field's type is `int`, or contains it as `int | None` does."""
    return annotation is int or any(_is_whole(part) for part in get_args(annotation))
