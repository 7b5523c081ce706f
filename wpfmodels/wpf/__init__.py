"""Wasserstein Probability Flows (Anderson and Keehan, 2025), and how they are solved.

Split observation j into in(j) and out(j). With p_j the flow through it, out(j) supplies p_j and
in(j) demands it; the source supplies 1 and the sink demands 1. Arcs from the source and to the sink
are free, and out(i) → in(j), for i earlier than j, costs λ d(i, j). For fixed p this is a
transportation problem, so some optimal flow lives on a forest. At the optimum there are potentials
u with u(out j) - u(in j) = 1 / p_j, and u(head) ≥ u(tail) - cost on every arc, with equality on the
arcs that carry flow.

The solver keeps a feasible flow on a forest, and repeats:

1. Within a tree the potentials are fixed up to an offset. A Newton step for the offsets is one
  sparse Laplacian system, with a node per tree (`newton.py`, `laplacian.py`).
2. The flows follow from leaves to root. Move along the Newton step until an arc's flow reaches 0,
  and drop that arc. If a longer step gives a higher objective, leap past many such arcs at once,
  and then restore the conservation of flow (`leap.py`).
3. Bring in the arcs whose inequality is violated, and pivot wherever a new arc closes a cycle. The
  candidates come from a short list of arcs for each observation, which a vectorised scan renews
  (`pricing.py`).

A cold solve starts from greedy chains of near neighbours (`start.py`). A warm solve starts from the
solution at the previous origin or penalty, which is easy to keep feasible. A new observation enters
without arcs to other observations, an observation that is dropped hands its flow to the source, and
the feasible set does not depend on λ. A warm solve costs a few steps for each new observation, so a
solve on T observations starts cold if more than √(2T) of them are new. Beyond 3,000 observations no
table of distances is kept, and memory is linear in T. A distance matrix that you supply is kept in
memory in full.

Origins that start warm are solved in batches of up to 64 (`batch.py`). One kernel optimises them in
turn and lists their arcs; a second breaks the ties and certifies each. A batch ends after a fixed
amount of work, and so does each call within a large solve, so Python can handle signals such as
Ctrl-C however many origins there are. `rolling_wpf` works at most one batch ahead of the code that
iterates over it.

In the kernels, a range lo..hi includes lo and excludes hi.
"""
