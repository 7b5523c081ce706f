"""The keys of a recipe, which any weighting model can take.

They set a base, a scale, a context and the radius of a Wasserstein ball.
"""

from collections.abc import Iterable
from functools import cache, cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, create_model, field_validator, model_validator

from wpfmodels import registry
from wpfmodels.arrays import Bools, Ints
from wpfmodels.base import Inputs, Model, Output, Settings
from wpfmodels.bases.base import Base
from wpfmodels.bases.stored import ForecasterBase, StoredBase
from wpfmodels.forecasters.base import Forecaster
from wpfmodels.lazy import load
from wpfmodels.seasons import Season, check_dated
from wpfmodels.series import Series
from wpfmodels.weighting.base import WeightingModel
from wpfmodels.weighting.saa import SAA

RADIUS = "radius"
OPTION = "regressor_"  # a key with this prefix goes to the base's estimator
Forecasters = tuple[tuple[str, type[Forecaster]], ...]  # each with its name in the sweep file


def names_forecaster(base: object) -> bool:
    """Return whether a value of the key `base` names a forecaster: a built-in one, or a user's."""
    return isinstance(base, str) and (base in registry.FORECASTERS or ":" in base)


def is_stored(base: object) -> bool:
    """Return whether a value of the key `base` names one that the learn stage makes."""
    return base == "panel" or names_forecaster(base)


class Recipe(Settings):
    """A recipe says how scenarios are made and weighted.

    A scenario is the base's forecast plus its scale times a past scaled error.

    Attributes:
        base: The forecast whose errors are weighed. Its own keys become the method's.
        scale: The unit in which those errors are measured.
        volatility_rate: How fast the scale "volatility" forgets.
        season: A number of periods, "year", or several between commas.
        count_unit: The size of one count, such as a pack of 6. Only the scale "root" uses it.
        unlike_season: Multiplies a period's weight, once for each seasonal cycle in which its
            place differs from the target's.
        unlike_covariate: Multiplies a period's weight, once for each covariate that differs.
        covariates: The names that the base and the context use, between commas; by default all.
        shared_weights: The weights that are fitted to the first horizon's errors serve every
            horizon. Weights that go by age are the same at each anyway.
        radius: The decision is the best in the worst case within this Wasserstein distance.
    """

    base: str = "none"
    scale: Literal["none", "root", "base", "volatility"] = "none"
    volatility_rate: float = Field(0.06, gt=0, lt=1)
    count_unit: float = Field(1.0, gt=0)
    season: Season = 1
    unlike_season: float = Field(1.0, ge=0, le=1)
    unlike_covariate: float = Field(1.0, ge=0, le=1)
    covariates: str = "*"
    shared_weights: bool = False
    radius: float = Field(0.0, ge=0)

    @field_validator("base")
    @classmethod
    def _known_base(cls, name: str) -> str:
        if name != "none" and name not in registry.BASES and not names_forecaster(name):
            built_in = ", ".join([*registry.BASES, *registry.FORECASTERS])
            raise ValueError(f"choose from none, {built_in}, or name a forecaster as module:Class")
        return name

    @model_validator(mode="after")
    def _consistent(self) -> "Recipe":
        if self.scale in ("root", "base") and self.base == "none":
            raise ValueError(f'the scale {self.scale!r} needs a base; set one, as base = "last"')
        if self.base == "panel" and (self.scale != "none" or self.covariates != "*"):
            raise ValueError(
                "the panel base has its own scale, and reads every covariate; "
                "remove scale and covariates"
            )
        if names_forecaster(self.base) and self.covariates != "*":
            raise ValueError("a forecaster is shown every covariate; remove covariates")
        if self.unlike_season < 1 and self.season == 1:
            raise ValueError("unlike_season needs a season; set one, as season = 7")
        return self

    @property
    def covariate_names(self) -> tuple[str, ...] | None:
        """Return the names of the covariates to use, or None if all are used."""
        names = (name.strip() for name in self.covariates.split(","))
        return None if self.covariates == "*" else tuple(filter(None, names))


class Conditioned(Model):
    """A weighting model combined with a recipe and a base.

    Do not subclass it by hand: `conditioned` makes the subclass that has the keys of all three, and
    sets `plain` to the weighting model's class and `forecasters` to those that `base` may name.
    """

    plain: ClassVar[type[WeightingModel]]
    forecasters: ClassVar[dict[str, type[Forecaster]]]

    def _part(self, cls: type[Settings], **more: Any) -> Any:
        """Build the weighting model, the recipe or the base from this model's keys.

        A key that the weighting model declares goes to that model alone.
        """
        keys: Iterable[str] = cls.model_fields
        if cls is not self.plain:
            keys = cls.model_fields.keys() - self.plain.model_fields.keys() - {"options"}
        return cls(**{key: getattr(self, key) for key in keys}, **more)

    @cached_property
    def weighting(self) -> WeightingModel:
        """Return the weighting model, without the recipe."""
        return self._part(self.plain)

    @cached_property
    def recipe(self) -> Recipe:
        """Return the recipe that this model's keys describe."""
        return self._part(Recipe)

    @cached_property
    def base_model(self) -> Base | None:
        """Return the base, or None if the recipe has no base."""
        if self.recipe.base == "none":
            return None
        if self.recipe.base in self.forecasters:
            return ForecasterBase(forecaster=self._part(self.forecasters[self.recipe.base]))
        cls = load(registry.BASES[self.recipe.base])
        if "options" not in cls.model_fields:
            return self._part(cls)
        options = (
            (key, value) for key, value in self if key.startswith(OPTION) and value is not None
        )
        return self._part(cls, options=tuple((k.removeprefix(OPTION), v) for k, v in options))

    def outputs(self) -> dict[str, Output]:
        return self.weighting.outputs()

    def min_history(self) -> int:
        return self.weighting.min_history()

    def inputs_used(self) -> Inputs:
        recipe = self.recipe
        base = self.base_model
        uses_covariates = recipe.unlike_covariate < 1 or (
            base is not None and base.takes_covariates
        )
        dated = bool(recipe.season != 1 or getattr(base, "yearly", 0))
        inputs = Inputs(dated, recipe.covariate_names if uses_covariates else ())
        return inputs if base is None else inputs | base.inputs_used()

    def has_decision_at(self, problem: Any, series: Series, origins: Ints) -> Bools | None:
        """Return a mask of the origins that have a decision, or None if all have.

        Forecasts from a file give a decision only at that file's cutoffs. A forecaster gives one
        once it has made an error at every horizon.
        """
        if isinstance(self.base_model, ForecasterBase):
            forecaster, reach = self.base_model.forecaster, problem.decision_targets()[-1].reach
            return origins >= forecaster.first_known(series) + reach + forecaster.origin_step - 1
        if self.base_model is None or not self.base_model.inputs_used().supplied:
            return None
        premade = self.base_model.premade(series, problem.decision_targets())
        return None if premade is None else np.isin(origins, premade.known)

    def check(self, series: Series, pooled: bool) -> None:
        self.weighting.check(series, pooled)
        check_dated(self.recipe.season, series.periods.calendar)
        if self.base_model is not None:
            self.base_model.check(series)
        available = series.covariates.names if series.covariates else ()
        if missing := set(self.recipe.covariate_names or ()) - set(available):
            name = min(missing)
            raise ValueError(f"it uses the covariate {name!r}; add that to data.covariates.")
        if self.recipe.unlike_covariate < 1 and not available:
            raise ValueError("unlike_covariate needs covariates; name them in data.covariates.")

    def seconds(self, periods: int, width: int, pooled: bool) -> float:
        base_seconds = 0.0 if self.base_model is None else self.base_model.seconds(periods) / 200
        has_context = self.recipe.unlike_season * self.recipe.unlike_covariate < 1
        context_seconds = 2e-9 * periods if has_context else 0.0
        return (
            self.weighting.seconds(periods, width, pooled)
            + base_seconds * (1 if pooled else width)
            + context_seconds
            + (1e-4 if self.recipe.radius > 0 else 0.0)
        )


@cache
def base_fields() -> dict[str, Any]:
    """Return the pydantic fields of all the bases, by key."""
    by_base = (load(home).model_fields for home in registry.BASES.values())
    return {key: info for fields in by_base for key, info in fields.items() if key != "options"}


def recipe_defaults(model_keys: Iterable[str] = ()) -> dict[str, Any]:
    """Return the keys that a recipe adds to a model, with their defaults.

    `model_keys` are left out, because the model's meaning of a key takes precedence.
    """
    fields = base_fields() | Recipe.model_fields
    return {key: info.default for key, info in fields.items() if key not in model_keys}


@cache
def _conditioned(
    cls: type[WeightingModel], options: tuple[str, ...], forecasters: Forecasters
) -> type[Conditioned]:
    """Make the subclass of `Conditioned` for a model class and the base estimator's options."""
    own_fields = {key: info for _, each in forecasters for key, info in each.model_fields.items()}
    infos = base_fields() | Recipe.model_fields | own_fields | cls.model_fields
    fields: dict[str, Any] = {key: (info.annotation, info) for key, info in infos.items()}
    fields |= dict.fromkeys(options, (bool | int | float | str | None, None))

    def complete(self: Conditioned) -> Conditioned:
        _ = self.weighting, self.base_model  # building the parts validates their keys
        return self

    checks: Any = {"complete": model_validator(mode="after")(complete)}
    subclass = create_model(cls.__name__, __base__=Conditioned, __validators__=checks, **fields)
    subclass.plain = cls
    subclass.forecasters = dict(forecasters)
    subclass.automatic = cls.automatic
    return subclass


def conditioned(
    cls: type[Model], keys: Iterable[str], forecasters: Forecasters = ()
) -> type[Model]:
    """Return the model class that takes `keys`, and the keys of the `forecasters` that are bases.

    That is `cls` itself, unless it is a weighting model that lacks some of the keys.
    """
    others = sorted(set(keys) - cls.model_fields.keys())
    if not others or not issubclass(cls, WeightingModel):
        return cls
    return _conditioned(cls, tuple(key for key in others if key.startswith(OPTION)), forecasters)


def split_model(model: Any) -> tuple[Any, Recipe, Base | None]:
    """Return a model's weighting model, recipe and base.

    A model without a recipe is returned as it is, with the default recipe and no base. A
    forecaster is its own base, whose errors have equal weights.
    """
    if isinstance(model, Forecaster):
        return SAA(), _default_recipe(), ForecasterBase(forecaster=model, as_given=True)
    if isinstance(model, Conditioned):
        return model.weighting, model.recipe, model.base_model
    return model, _default_recipe(), None


@cache
def _default_recipe() -> Recipe:
    return Recipe.model_validate({})


def unused_keys(grid: dict[str, list[Any]], model: Conditioned) -> list[str]:
    """Return the keys in a method's grid that neither its model, the recipe nor its bases take."""
    bases = [load(registry.BASES[name]) for name in grid.get("base", ()) if name in registry.BASES]
    bases += model.forecasters.values()
    taken = {
        *model.plain.model_fields,
        *Recipe.model_fields,
        *(key for base in bases for key in base.model_fields),
    }
    return [
        key
        for key in grid
        if key not in taken and not (key.startswith(OPTION) and "options" in taken)
    ]


def stored_base(model: Any) -> StoredBase | None:
    """Return the model's base if its forecasts are made beforehand."""
    base = split_model(model)[2]
    return base if isinstance(base, StoredBase) else None
