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
