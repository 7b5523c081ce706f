"""Compiles Numba's kernels before the blocks need them."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

import numpy as np

from tasks.prepare.stage import Prepared
from wpfmodels import registry
from wpfmodels.rules import blend
from wpfmodels.scenarios.recipe import split_model, stored_base


@contextmanager
def announcing_compilation(log: Callable[[str], None]) -> Iterator[None]:
    """Log once that kernels are being compiled, so that the user knows why the run pauses."""
    from numba.core import event

    class Announcer(event.Listener):
        has_announced = False

        def on_start(self, started: Any) -> None:
            if not self.has_announced:
                self.has_announced = True
                log("Compiling kernels for their first use; this can take a minute.")

        def on_end(self, ended: Any) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield


def compile_kernels(prepared: "Prepared", methods: set[str]) -> None:
    """Run each built-in model once on a few periods, so that workers find its kernels cached."""
    sweep, series = prepared.sweep, prepared.dataset.panel[0].series
    models = {
        (method.model, recipe.base, recipe.unlike_season < 1, recipe.radius > 0): model
        for method in sweep.methods
        if method.name in methods
        for model in prepared.models[method.name]
        for recipe in [split_model(model)[1]]
    }
    for (name, *_), model in models.items():
        if (
            name in registry.MODELS
            and stored_base(model) is None
            and sweep.kind in registry.PROBLEMS
        ):
            known = min(sweep.problem.min_history(model) + 2, len(series))
            with suppress(Exception):  # a cell that fails is recorded when its block runs
                sweep.problem.evaluate(model, series.head(known + 1), np.array([known]), {})


def compile_on_two_cores(prepared: Prepared, methods: set[str], later: list[str]) -> None:
    """On WPF's first use, compile half its solver in a second process and the rest in this one.

    `later` names the modules that later stages need. They are imported in any time that is left.
    """
    sweep = prepared.sweep
    other_methods = {name for name in methods if sweep.method(name).model != "wpf"}
    if other_methods == methods:
        return
    from wpfmodels.wpf import precompile

    if not precompile.would_help():
        return
    command = [sys.executable, "-P", "-m", precompile.__name__]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL) as helper:
        try:
            precompile.compile_reading()
            compile_kernels(prepared, other_methods)
            if sweep.has_blend:
                blend.compile_mix()
            for name in later:
                import_module(name)
            helper.wait()
        finally:
            helper.kill()
