"""The keys that put a base, a scale, a context and a ball around any weighting model."""

from collections.abc import Iterable
from functools import cache, cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, create_model, field_validator, model_validator

from wpfmodels import registry
from wpfmodels.arrays import Bools, Ints
from wpfmodels.base import Inputs, Model, Output, Settings
from wpfmodels.bases.base import Base
from wpfmodels.lazy import load
from wpfmodels.seasons import Season, check_dated
from wpfmodels.series import Series
from wpfmodels.weighting.base import WeightingModel

RADIUS = "radius"
OPTION = "regressor_"  # a key that starts so goes to the base's estimator


class Recipe(Settings):
    """A scenario is the base's forecast plus its scale times a past scaled error.

    Attributes:
        count_unit: The size of one count, such as a pack of 6. Only the scale "root" uses it.
        unlike_season: Multiplies the weight of a period in another place, for each season.
        unlike_covariate: Multiplies it for each covariate that differs.
        covariates: Those that the base and the context use, between commas; by default all.
        shared_weights: The weights that are found on the first horizon's errors serve every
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
        if name != "none" and name not in registry.BASES:
            raise ValueError(f"choose from none, {', '.join(registry.BASES)}")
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
        if self.unlike_season < 1 and self.season == 1:
            raise ValueError("unlike_season needs a season; set one, as season = 7")
        return self

    @property
    def covariate_names(self) -> tuple[str, ...] | None:
        """None for all."""
        names = (name.strip() for name in self.covariates.split(","))
        return None if self.covariates == "*" else tuple(filter(None, names))


class Conditioned(Model):
    """A weighting model under a recipe. `conditioned` makes the subclass with the keys of both."""

    plain: ClassVar[type[WeightingModel]]

    def _part(self, cls: type[Settings], **more: Any) -> Any:
        taken = set() if cls is self.plain else self.plain.model_fields.keys()
        keys = (
            cls.model_fields.keys() - taken - {"options"}
            if cls is not self.plain
            else cls.model_fields
        )
        return cls(**{key: getattr(self, key) for key in keys}, **more)

    @cached_property
    def weighting(self) -> WeightingModel:
        return self._part(self.plain)

    @cached_property
    def recipe(self) -> Recipe:
        return self._part(Recipe)

    @cached_property
    def forecaster(self) -> Base | None:
        if self.recipe.base == "none":
            return None
        cls = load(registry.BASES[self.recipe.base])
        if "options" not in cls.model_fields:
            return self._part(cls)
        given = (
            (key, value) for key, value in self if key.startswith(OPTION) and value is not None
        )
        return self._part(cls, options=tuple((k.removeprefix(OPTION), v) for k, v in given))

    def outputs(self) -> dict[str, Output]:
        return self.weighting.outputs()

    def min_history(self) -> int:
        return self.weighting.min_history()

    def inputs_used(self) -> Inputs:
        recipe, base = self.recipe, self.forecaster
        uses = recipe.unlike_covariate < 1 or (base is not None and base.takes_covariates)
        dated = bool(recipe.season != 1 or getattr(base, "yearly", 0))
        own = Inputs(dated, recipe.covariate_names if uses else ())
        return own if base is None else own | base.inputs_used()

    def has_decision_at(self, problem: Any, series: Series, origins: Ints) -> Bools | None:
        """Forecasts from a file give a decision only at its cutoffs."""
        if self.forecaster is None or not self.forecaster.inputs_used().supplied:
            return None
        premade = self.forecaster.premade(series, problem.decision_targets())
        return None if premade is None else np.isin(origins, premade.known)

    def check(self, series: Series, pooled: bool) -> None:
        self.weighting.check(series, pooled)
        check_dated(self.recipe.season, series.periods.calendar)
        if self.forecaster is not None:
            self.forecaster.check(series)
        given = series.covariates.names if series.covariates else ()
        for name in set(self.recipe.covariate_names or ()) - set(given):
            raise ValueError(f"it uses the covariate {name!r}; add that to data.covariates.")
        if self.recipe.unlike_covariate < 1 and not given:
            raise ValueError("unlike_covariate needs covariates; name them in data.covariates.")

    def seconds(self, periods: int, width: int, pooled: bool) -> float:
        own = 0.0 if self.forecaster is None else self.forecaster.seconds(periods) / 200
        context = 2e-9 * periods * (self.recipe.unlike_season * self.recipe.unlike_covariate < 1)
        return (
            self.weighting.seconds(periods, width, pooled)
            + own * (1 if pooled else width)
            + context
            + 1e-4 * (self.recipe.radius > 0)
        )


@cache
def base_fields() -> dict[str, Any]:
    """The keys of all bases."""
    own = (load(home).model_fields for home in registry.BASES.values())
    return {key: info for fields in own for key, info in fields.items() if key != "options"}


def recipe_defaults(own: Iterable[str] = ()) -> dict[str, Any]:
    """The keys that a recipe adds to a model, with their defaults. The model's own come first."""
    fields = base_fields() | Recipe.model_fields
    return {key: info.default for key, info in fields.items() if key not in own}


@cache
def _conditioned(cls: type[WeightingModel], options: tuple[str, ...]) -> type[Conditioned]:
    infos = base_fields() | Recipe.model_fields | cls.model_fields
    fields: dict[str, Any] = {key: (info.annotation, info) for key, info in infos.items()}
    fields |= dict.fromkeys(options, (bool | int | float | str | None, None))

    def complete(self: Conditioned) -> Conditioned:
        _ = self.weighting, self.forecaster
        return self

    checks: Any = {"complete": model_validator(mode="after")(complete)}
    made = create_model(cls.__name__, __base__=Conditioned, __validators__=checks, **fields)
    made.plain, made.automatic = cls, cls.automatic
    return made


def conditioned(cls: type[Model], keys: Iterable[str]) -> type[Model]:
    """The class that takes these keys: the model itself, unless some are not its own."""
    others = sorted(set(keys) - cls.model_fields.keys())
    if not others or not issubclass(cls, WeightingModel):
        return cls
    return _conditioned(cls, tuple(key for key in others if key.startswith(OPTION)))


def parts(model: Any) -> tuple[Any, Recipe, Base | None]:
    """The weighting model, its recipe and its base."""
    if isinstance(model, Conditioned):
        return model.weighting, model.recipe, model.forecaster
    return model, _plain(), None


@cache
def _plain() -> Recipe:
    return Recipe.model_validate({})


def idle_keys(given: dict[str, list[Any]], own: Iterable[str]) -> list[str]:
    """The keys of bases that a method sets, though it has no base that takes them."""
    bases = [load(registry.BASES[name]) for name in given.get("base", ()) if name in registry.BASES]
    taken = {*own, *Recipe.model_fields, *(key for base in bases for key in base.model_fields)}
    return [
        key
        for key in given
        if key not in taken and not (key.startswith(OPTION) and "options" in taken)
    ]
