"""The solver's main loop: Newton steps on a forest, as arcs enter and leave."""

from wpfmodels.jit import view_kernel
from wpfmodels.wpf import newton, pricing
from wpfmodels.wpf.forest import HI, LO, Forest, admit, label
from wpfmodels.wpf.geometry import Geometry, tabulate
from wpfmodels.wpf.laplacian import Laplacian
from wpfmodels.wpf.leap import leap
from wpfmodels.wpf.newton import NewtonTarget
from wpfmodels.wpf.pricing import Shortlist

OPTIMAL, UNFINISHED, NO_ROOM = range(3)

SLACK = 1e-12  # violations under this share of the sink's potential are rounding
CONVERGED = 1e-9  # after a Newton step this small the error is its square
ROUGH = 0.3  # arcs may enter once the Newton step is this small
RESCAN = 0.1  # scan again once the worst violation has fallen to this share
PATIENCE = 8  # steps without progress before arcs move one at a time


@view_kernel  # inlined, since a call would have its machine code generated twice
def optimise(
    forest: Forest,
    geometry: Geometry,
    shortlist: Shortlist,
    graph: Laplacian,
    target: NewtonTarget,
    penalty: float,
    lo: int,
    hi: int,
    budget: int,
    careful: bool,
    stale: bool,
) -> tuple[int, int]:
    """Improve the flow on lo..hi for at most `budget` steps. Return the outcome and the steps.

    Observations that are not yet in play are admitted first. The flow stays feasible throughout, so
    a call can take up where another stopped. `stale` says that the shortlists are empty or belong
    to another penalty.

    To prevent cycling, steps that get nowhere tighten the tolerance for entering, and then make
    arcs enter and leave one at a time. When `careful`, the first violated arc enters, as in Bland's
    rule.
    """
    old = forest.counts[HI]
    if old < hi:
        tabulate(geometry, lo, old, hi)
        admit(forest, hi)
        pricing.scan(forest, geometry, shortlist, penalty, old)
    sink, stalled = 2 * len(forest.mass) + 1, 0
    tolerance = CONVERGED if careful else ROUGH
    trees, changed, worst_at_scan = 0, True, 0.0
    for steps in range(1, budget + 1):
        if changed:
            trees = label(forest, penalty)
        if not newton.shift_trees(forest, graph, trees):
            return NO_ROOM, steps
        change, fall = newton.aim(forest, target)
        singly = careful or stalled > PATIENCE
        step = 1.0 if fall < 0.4 else 1 / (1 + fall)  # every mass stays positive
        if not singly and leap(forest, target, penalty, step):
            changed, stalled = True, 0
            continue
        step, changed = newton.advance(forest, target, step, not singly)
        stalled = stalled + 1 if step == 0 else 0 if change > CONVERGED else stalled
        if changed or change > tolerance:
            if stalled > 2:
                tolerance = max(0.1 * tolerance, CONVERGED)
            continue
        slack = SLACK * max(forest.potential[sink] - forest.potential[sink - 1], 1.0)
        worst = pricing.worst_violation(forest, shortlist, penalty)
        if stale or worst < RESCAN * worst_at_scan or (worst <= slack and change <= CONVERGED):
            pricing.scan(forest, geometry, shortlist, penalty, forest.counts[LO])
            worst = worst_at_scan = pricing.worst_violation(forest, shortlist, penalty)
            stale = False
            if worst <= slack and change <= CONVERGED:
                return OPTIMAL, steps
        if worst > slack:
            floor = slack if careful else worst if singly else max(pricing.BATCH * worst, slack)
            pricing.enter(forest, shortlist, penalty, floor, slack, 1 if singly else sink)
            changed = True
    return UNFINISHED, budget
