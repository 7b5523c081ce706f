"""Solves many origins in one call.

Handing the state to a kernel costs as much as a warm solve.

One kernel optimises a batch of origins and lists their arcs; another breaks the ties and certifies
each flow. Neither calls the other, so two processes can compile them at the same time.
"""

from typing import NamedTuple

import numpy as np

from wpfmodels.arrays import Floats, Ints
from wpfmodels.jit import kernel, unallocating_kernel, view_kernel
from wpfmodels.wpf.active_set import OPTIMAL, optimise
from wpfmodels.wpf.certificate import certify
from wpfmodels.wpf.forest import HI, LO, Forest, node_count, retire
from wpfmodels.wpf.geometry import Geometry, table_holds
from wpfmodels.wpf.laplacian import Laplacian
from wpfmodels.wpf.newton import NewtonTarget
from wpfmodels.wpf.pricing import Shortlist
from wpfmodels.wpf.start import starts_warm
from wpfmodels.wpf.ties import append_forest, drop_dust, favour_latest, idle_tight_arcs

MAX_ORIGINS = 64
LEAST_STEPS = 100  # an origin gets this many steps in one call, however little work is left


class Batch(NamedTuple):
    """A batch holds the flows of successive origins, as lists of arcs numbered as in `ties`."""

    tail: Ints
    head: Ints
    flow: Floats
    first: Ints  # origin k has the arcs from first[k] up to first[k + 1]
    idle: Ints  # how many of each origin's arcs are tight but outside the forest


def empty_batch(arcs: int) -> Batch:
    """Return a batch with room for this many arcs."""
    tail, head = np.empty((2, arcs), np.int64)
    first, idle = np.zeros((2, MAX_ORIGINS + 1), np.int64)
    return Batch(tail, head, np.empty(arcs), first, idle)


@view_kernel
def _record(
    forest: Forest, geometry: Geometry, shortlist: Shortlist, batch: Batch, penalty: float, k: int
) -> bool:
    """List an optimal flow as the arcs of origin k, and return whether they fit.

    If they do not, first[k + 1] is the room that the batch needs.
    """
    start = batch.first[k]
    stop = idle_tight_arcs(forest, geometry, shortlist, penalty, batch.tail, batch.head, start)
    batch.idle[k], batch.first[k + 1] = stop - start, stop + node_count(forest)
    if batch.first[k + 1] > len(batch.flow):
        return False
    batch.first[k + 1] = append_forest(forest, batch.tail, batch.head, batch.flow, start, stop)
    return True


@unallocating_kernel  # counting references would cost a tenth
def optimise_origins(
    forest: Forest,
    geometry: Geometry,
    shortlist: Shortlist,
    graph: Laplacian,
    target: NewtonTarget,
    batch: Batch,
    penalty: float,
    oldest: Ints,
    stops: Ints,
    work: int,
    careful: bool,
    stale: bool,
) -> tuple[int, int, int]:
    """Optimise and record the flow on oldest[k]..stops[k], for k = 0, 1, ... while that is cheap.

    The present flow must be a start for the first origin. The call ends when `work`, in steps times
    observations, is spent. It also ends before an origin that should start cold, or that would
    overwrite distances that the certificates need. The flow is feasible wherever the call ends.

    Returns how many origins were recorded, and the outcome and steps of the last origin tried.
    """
    done, outcome, steps = 0, OPTIMAL, 0
    while done < len(stops):
        lo, hi = oldest[done], stops[done]
        warm = starts_warm(forest.counts[LO], forest.counts[HI], lo, hi)
        if done and not (work > 0 and warm and table_holds(geometry, hi - oldest[0])):
            break
        if lo > forest.counts[LO]:
            retire(forest, lo, target.mass)
        size = hi - lo
        budget = work // size + LEAST_STEPS
        outcome, steps = optimise(
            forest, geometry, shortlist, graph, target, penalty, lo, hi, budget, careful, stale
        )
        if outcome != OPTIMAL or not _record(forest, geometry, shortlist, batch, penalty, done):
            break
        work -= size * (steps + size // 4)  # the scans and the certificate are quadratic
        done, stale = done + 1, False
    return done, outcome, steps


@kernel
def certify_origins(
    geometry: Geometry,
    batch: Batch,
    penalty: float,
    oldest: Ints,
    stops: Ints,
    weights: Floats,
    ends: Ints,
    objectives: Floats,
    gaps: Floats,
) -> None:
    """Apply the tie rule to each recorded flow, and certify the flow that results.

    Fills `weights`, which is (origin, observation in play) and starts as zeros. Also fills, for
    each origin, where its arcs now end, its objective and its gap. They are not returned, since a
    signal that meets Numba while it builds a tuple of arrays comes out as a SystemError.
    """
    for k in range(len(stops)):
        start, stop, lo, hi = batch.first[k], batch.first[k + 1], oldest[k], stops[k]
        tail, head, flow = batch.tail[start:stop], batch.head[start:stop], batch.flow[start:stop]
        if batch.idle[k]:
            favour_latest(hi - lo, tail, head, flow)
        kept = drop_dust(tail, head, flow)
        ends[k] = start + kept
        objectives[k], gaps[k] = certify(
            geometry, lo, hi, penalty, tail[:kept], head[:kept], flow[:kept], weights[k]
        )
