"""Kernels are compiled once, and again whenever any of their sources changes."""

import subprocess
import sys

import pytest

OUTER = """
from shop.middle import inner
from wpfmodels.jit import kernel

@kernel
def outer():
    return inner()
"""
INNER = """
from shop import constants
from wpfmodels.jit import lean_kernel

FACTOR = constants.FACTOR

@lean_kernel
def inner():
    return {} * FACTOR
"""
CALL = "from shop.outer import outer; print(outer(), len(outer.stats.cache_hits))"


@pytest.mark.slow
def test_a_kernel_follows_the_files_that_it_imports_and_no_others(tmp_path):
    package = tmp_path / "shop"
    package.mkdir()

    def result_and_cache_hits(**sources):
        for name, source in sources.items():
            (package / f"{name}.py").write_text(source)
        command = [sys.executable, "-B", "-c", CALL]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    first = {"__init__": "", "outer": OUTER, "middle": "from shop.inner import inner"}
    assert result_and_cache_hits(**first, inner=INNER.format(1), constants="FACTOR = 1") == [*"10"]
    assert result_and_cache_hits(unrelated="x = 1") == ["1", "1"]
    assert result_and_cache_hits(inner=INNER.format(2)) == ["2", "0"]
    assert result_and_cache_hits(constants="FACTOR = 3") == ["6", "0"]
    assert len(list(package.glob("__pycache__/outer.outer-*.nbc"))) == 1


SLOW_TO_COMPILE = """
import numpy as np
from wpfmodels.jit import kernel

@kernel
def one():
    return np.sort(np.arange(3))[1]
"""
TOGETHER = """
import pathlib, sys, time
from shop.kernels import one
pathlib.Path(f"ready-{sys.argv[1]}").touch()
while len(list(pathlib.Path().glob("ready-*"))) < 3:
    time.sleep(0.01)
print(one(), len(one.stats.cache_misses))
"""


@pytest.mark.slow
def test_of_several_processes_only_one_compiles_a_kernel(tmp_path):
    (tmp_path / "shop").mkdir()
    (tmp_path / "shop/__init__.py").touch()
    (tmp_path / "shop/kernels.py").write_text(SLOW_TO_COMPILE)
    commands = ([sys.executable, "-c", TOGETHER, str(k)] for k in range(3))
    processes = [subprocess.Popen(each, cwd=tmp_path, stdout=subprocess.PIPE) for each in commands]
    printed = sorted(process.communicate(timeout=400)[0].split() for process in processes)
    assert printed == [[b"1", b"0"], [b"1", b"0"], [b"1", b"1"]]
