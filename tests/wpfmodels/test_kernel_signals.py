"""Ctrl-C that strikes inside a kernel comes out as Ctrl-C, and not as an error to retry."""

import ast
import re
import signal

import numpy as np
import pytest

from support import ROOT
from wpfmodels.rules.blend import Feedback, Loss, mix

ORIGINS = 200_000


def blending():
    random = np.random.default_rng(0)
    offers = random.normal(size=(8, ORIGINS, 1))
    feedback = Feedback(int(Loss.SQUARED), random.normal(size=(ORIGINS, 1)), np.ones(1), np.ones(1))
    return lambda: mix(offers, feedback, np.arange(ORIGINS))


def test_a_signal_within_a_kernel_that_returns_a_tuple_stays_a_signal():
    work = blending()
    work()  # compiles
    handler = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        for _ in range(5):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_VIRTUAL, 0.005)  # of work, not of the clock
                for _ in range(1000):
                    work()
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, handler)


def test_every_such_kernel_that_python_can_call_is_wrapped():
    wrapped = {}
    for path in (ROOT / "wpfmodels").rglob("*.py"):
        source = path.read_text("utf-8")
        for node in ast.walk(ast.parse(source)):
            decorators = {ast.unparse(each) for each in getattr(node, "decorator_list", ())}
            if decorators & {"kernel", "summing_kernel"} and re.match(
                r"tuple\[.*(Floats|Ints|Bools)", ast.unparse(node.returns)
            ):
                at_the_call = f"passing_signals({node.name})" in source
                wrapped[path.name, node.name] = "passing_signals" in decorators or at_the_call
    assert ("blend.py", "mix") in wrapped
    assert [name for name, is_wrapped in wrapped.items() if not is_wrapped] == []
