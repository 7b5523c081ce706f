"""These subcommands look after a cube."""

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
    """Count the cells by status, and list the publications. Exits with 1 if any cell failed."""
    from tasks.output import as_json, render
    from tasks.publish.records import all_publications, publication_printouts
    from tasks.reduce.results import Results
    from tasks.reduce.status import cube_status, status_printout

    results = Results(cube)
    cells = cube_status(results)
    published = all_publications(results.location)
    if style == "json":
        print(as_json(cells | {"publications": [asdict(record) for record in published]}))
    else:
        print(render([status_printout(cells), *publication_printouts(published)]))
    if any(counts["failed"] for counts in cells["methods"].values()):
        raise typer.Exit(1)


def verify(cube: opt.Cube) -> None:
    """Find missing or damaged chunks, so that a rerun repairs them. Exits with 1 on finding any."""
    from storage.cubes.address import location_of
    from tasks.compute import repair
    from tasks.output import Printout, render

    inspection = repair.verify(location_of(cube))
    if not inspection.faults:
        print(f"All {inspection.groups} groups are sound.")
        return
    advice = "Run the sweep again: it computes these afresh and keeps the rest."
    rows = [list(pair) for pair in inspection.faults.items()]
    print(render([Printout(["Object", "Fault"], rows, notes=[advice])]))
    raise typer.Exit(1)
