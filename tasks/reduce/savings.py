"""What each method saves on the rule of thumb, and whether any saves enough on a blend."""

import numpy as np

from tasks.reduce.judge import Judge
from tasks.sweep.file import Sweep
from wpfmodels.arrays import Floats
from wpfmodels.stats.saving import Saving, mean_saving, tested_saving

# Savings are keyed by the values of the keys that split a leaderboard, and then by method.
Savings = dict[tuple[str, ...], dict[str, Saving]]


def rules_of_thumb(sweep: Sweep) -> list[str]:
    """Return the names of the methods that are a rule of thumb."""
    return [method.name for method in sweep.methods if method.model == "naive"]


def reference_method(sweep: Sweep) -> str:
    """Return the method that savings are measured on: a rule of thumb, or else the baseline."""
    rules = rules_of_thumb(sweep)
    return rules[0] if rules and sweep.baseline not in rules else sweep.baseline


def blends(sweep: Sweep) -> list[str]:
    """Return the names of the methods that are blends."""
    return [method.name for method in sweep.methods if not method.stored]


def savings_on_reference(
    sweep: Sweep, judge: Judge, methods: list[str], losses: Floats
) -> dict[str, Saving]:
    """Return the saving of each other method, from their tested losses as (method, occasion).

    A sole blend is the recommendation unless the tests rule it out, so its comparison is planned.
    Any other method is recommended only with hindsight, so the methods share the size of its test
    (Bonferroni).
    """
    name, scoring = reference_method(sweep), sweep.scoring
    if name not in methods:
        return {}
    reference = losses[methods.index(name)]
    positive = scoring.is_error or (not scoring.risk_aversion and losses.min() >= 0)
    relative = bool(positive and reference.mean() > 0)
    rivals = {rival: row for rival, row in zip(methods, losses, strict=True) if rival != name}
    if len(reference) < judge.needs()[0]:
        return {rival: mean_saving(row, reference, relative) for rival, row in rivals.items()}
    savings = {}
    for rival, row in rivals.items():
        size = (1 - sweep.backtest.level) / (1 if blends(sweep) == [rival] else len(rivals))
        savings[rival] = tested_saving(row, reference, relative, judge.pvalues, size)
    return savings


def outdone_blends(sweep: Sweep, judge: Judge, methods: list[str], losses: Floats) -> list[str]:
    """Return the blends on which some method is shown to save more than backtest.min_gain.

    `losses` is (method, occasion). A method is tested against the blend's losses less that share,
    because a saving that is only estimated to be so large crosses the line night after night.
    """
    min_gain = sweep.backtest.min_gain
    if min_gain is None or losses.shape[1] < judge.needs()[0]:
        return []
    outdone = []
    for name in (name for name in blends(sweep) if name in methods):
        blend = losses[methods.index(name)]
        to_beat = blend - min_gain * (blend if blend.min() >= 0 else abs(blend.mean()))
        better = losses[losses.mean(axis=1) < to_beat.mean()]
        size = 1 - sweep.backtest.level
        if len(better) and judge.pvalues(better, np.tile(to_beat, (len(better), 1))).min() < size:
            outdone.append(name)
    return outdone
