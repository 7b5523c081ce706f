"""Blocks are short in a small sweep, longer in one that could fill a cluster, and fit in memory."""

import math

import numpy as np
import pytest

from storage.cubes.layout import Layout, Variable
from tasks.compute.layouts import choose_chunks

CELL = ("series", "penalty", "origin")


def cells_per_block(series, cell_seconds, observations=0):
    coords = {"series": np.arange(series), "penalty": np.arange(100), "origin": np.arange(200)}
    variables = {"status": Variable(CELL, "uint8", 0), "cost": Variable(CELL, "float64", np.nan)}
    if observations:
        coords["observation"] = np.arange(observations)
        variables["weights"] = Variable((*CELL, "observation"), "float64", 0.0)
    chunks = choose_chunks(Layout(coords, variables, {}, {}), cell_seconds, rolling=False)
    return math.prod(chunks[dim] for dim in CELL)


@pytest.mark.parametrize(("series", "seconds"), [(1, 2), (400, 2), (1000, 5), (9000, 10)])
def test_blocks_grow_with_the_sweep(series, seconds):
    assert cells_per_block(series, 1e-3) * 1e-3 == pytest.approx(seconds)


def test_stored_weights_bound_a_block():
    assert 16e6 < 8 * 2000 * cells_per_block(9000, 1e-3, observations=2000) <= 32e6


def test_a_slow_cell_is_a_block_of_its_own():
    assert cells_per_block(1, 60) == 1
