"""This module draws seeded replications of a generator as prepared series."""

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


def generated_dataset(sweep: Sweep, data: GeneratedData) -> Dataset:
    """Return a series for each setting of the generator and each replication.

    The random draws depend only on the seed and the replication's number.
    """
    cls = generator_class(data.generator)
    if sweep.kind in registry.PROBLEMS and sweep.kind not in cls.serves:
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
            drawn = generator.draw(np.random.default_rng([data.seed, replication]))
            series = Series.on(timeline, drawn.values, drawn.truth)
            items.append(NamedSeries(f"{group}/{replication}", group, labels, series))
    dataset = Dataset(items, None)
    if not sweep.problem.pooled:
        dataset.columns = [f"x{k + 1}" for k in range(dataset.width)]
    return dataset
