"""Seeded replications of a generator, as prepared series."""

import itertools
import math

import numpy as np

from storage.errors import InputError
from tasks.prepare.dataset import Dataset, check_size
from tasks.prepare.named_series import NamedSeries
from tasks.sweep.catalog import generator_class
from tasks.sweep.file import Sweep
from tasks.sweep.sections import GeneratedData
from tasks.sweep.validation import validated
from wpfmodels import registry
from wpfmodels.generators.base import Generator
from wpfmodels.series import Series
from wpfmodels.timeline import Timeline


def _drawn(generator: Generator, data: GeneratedData, replication: int, pooled: bool) -> Series:
    """Return one replication, and refuse what a user's generator has got wrong."""
    where = f"data.generator {data.generator!r}, in replication {replication},"
    try:
        drawn = generator.draw(np.random.default_rng([data.seed, replication]))
        values = drawn.values if isinstance(drawn, Series) else np.array(drawn, float)
    except Exception as error:  # a user's code may raise anything
        raise InputError(f"{where} raised {type(error).__name__}: {error}; mend `draw`.") from None
    if values.ndim not in (1, 2) or len(values) != generator.periods or not values.size:
        raise InputError(
            f"{where} drew the shape {values.shape}; return {generator.periods} rows, one for "
            "each of its `periods`."
        )
    if not np.isfinite(values).all():
        raise InputError(f"{where} drew a number that is not finite; mend `draw`.")
    if isinstance(drawn, Series):
        return drawn
    values = values.reshape(len(values), -1)
    return Series(np.sort(values) if pooled else values, np.arange(len(values), dtype=float))


def generated_dataset(sweep: Sweep, data: GeneratedData) -> Dataset:
    """Return a series for each setting of the generator and each replication.

    The random draws depend only on the seed and the replication's number.
    """
    cls = generator_class(data.generator, sweep.folder)
    if sweep.kind in registry.PROBLEMS and cls.serves and sweep.kind not in cls.serves:
        raise InputError(
            f"The generator {data.generator!r} does not serve the {sweep.kind} problem; "
            f"set problem.kind to {' or '.join(map(repr, cls.serves))}."
        )
    swept = {k: list(dict.fromkeys(v)) for k, v in data.settings.items() if isinstance(v, list)}
    count = math.prod(map(len, swept.values())) * data.replications
    check_size(count, 0, 0)
    generators: dict[str, Generator] = {}
    for values in itertools.product(*swept.values()):
        generator = validated(
            cls, {**data.settings, **dict(zip(swept, values, strict=True))}, "data"
        )
        check_size(count, generator.periods, count * generator.size())
        name = ",".join(f"{key}={getattr(generator, key)}" for key in swept)
        generators[name or data.generator] = generator
    items = []
    for group, generator in generators.items():
        labels = np.arange(1, generator.periods + 1)
        timeline = Timeline(labels)
        for replication in range(data.replications):
            drawn = _drawn(generator, data, replication, sweep.problem.pooled)
            check_size(count, generator.periods, count * drawn.values.size)
            series = Series.on(timeline, drawn.values, drawn.truth)
            items.append(NamedSeries(f"{group}/{replication}", group, labels, series))
    dataset = Dataset(items, None)
    if not sweep.problem.pooled:
        dataset.columns = [f"x{k + 1}" for k in range(dataset.width)]
    return dataset
