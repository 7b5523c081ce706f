"""The subcommands that look after a cube."""

from dataclasses import asdict
from typing import Annotated, Literal

import typer
from typer import Option

from flows.cli import options as opt


def status(
    cube: opt.Cube,
    style: Annotated[
        Literal["table", "json"], Option("--format", help="How to print it.")
    ] = "table",
) -> None:
    """Show a run's progress, the cells by status and the publications. Exits with 1 on failures."""
    from flows.campaigns.reading import campaign_status, campaign_status_printout, points_of
    from tasks.output import as_json, render
    from tasks.publish.records import all_publications, publication_printouts
    from tasks.reduce.results import Results
    from tasks.reduce.status import cube_status, status_printout, usage_printouts

    if (points := points_of(cube)) is not None:
        state = campaign_status(cube, points)
        tables = [campaign_status_printout(points, state), *usage_printouts(state["last_run"])]
        print(as_json(state) if style == "json" else render(tables))
        raise typer.Exit(1 if state["last_run"].get("failed") else 0)
    results = Results(cube)
    cells = cube_status(results)
    published = all_publications(results.location)
    if style == "json":
        print(as_json(cells | {"publications": [asdict(record) for record in published]}))
    else:
        usage = usage_printouts(cells["last_run"])
        print(render([status_printout(cells), *usage, *publication_printouts(published)]))
    if any(counts["failed"] for counts in cells["methods"].values()):
        raise typer.Exit(1)


def verify(cube: opt.Cube) -> None:
    """Find missing or damaged chunks, so that a rerun repairs them. Exits with 1 on finding any."""
    from flows.campaigns.reading import verify_cubes
    from tasks.output import Printout, render

    inspection = verify_cubes(cube)
    if not inspection.faults:
        print(f"All {inspection.groups} groups are sound.")
        return
    advice = "Run the sweep again: it computes these afresh and keeps the rest."
    rows = [list(pair) for pair in inspection.faults.items()]
    print(render([Printout(["Object", "Fault"], rows, notes=[advice])]))
    raise typer.Exit(1)
