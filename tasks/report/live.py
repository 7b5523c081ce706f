"""Draws what the published decisions cost, beside what was promised."""

from collections.abc import Iterator

from tasks.answer.promise import can_score
from tasks.publish.live import AT_ONCE, LiveCosts, live_costs
from tasks.reduce.results import Results
from tasks.report.canvas import Picture, legend, panels, picture, stroke

MOST_TICKS = 5


def live_and_promised(results: Results, scored: LiveCosts | None) -> Iterator[Picture]:
    """Draw the latest publications, once two of them have an outcome."""
    if not can_score(results) or len((live := scored or live_costs(results, AT_ONCE)).scored) < 2:
        return
    figure, (axes,) = panels(1, height=3.0)
    (real,) = axes.plot([entry.live for entry in live.scored], marker=".", **stroke(1))
    (promised,) = axes.plot([entry.promised for entry in live.scored], color="grey", linestyle="--")
    ticks = range(0, len(live.scored), -(-len(live.scored) // MOST_TICKS))
    axes.set_xticks(ticks, [live.scored[k].publication.last_period[:16] for k in ticks])
    axes.set(xlabel="last period known", ylabel="total cost")
    legend(axes, [(real, "live"), (promised, "promised")])
    yield picture(figure, "What the published decisions cost", live.verdict())
