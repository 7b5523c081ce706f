"""The subcommands that look after a cube."""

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
    """Count the cells by status, and say how the last run went. Exits with 1 if any failed."""
    from tasks.output import as_json, render
    from tasks.reduce.results import Results
    from tasks.reduce.status import cube_status, status_printout

    found = cube_status(Results(cube))
    print(as_json(found) if style == "json" else render([status_printout(found)]))
    if any(counts["failed"] for counts in found["methods"].values()):
        raise typer.Exit(1)


def verify(cube: opt.Cube) -> None:
    """Find missing or damaged chunks, so that a rerun repairs them. Exits with 1 on finding any."""
    from storage.cubes.location import Location
    from tasks.compute import repair
    from tasks.output import Printout, render

    found = repair.verify(Location.of(cube))
    if not found.faults:
        print(f"All {found.groups} groups are sound.")
        return
    advice = "Run the sweep again: it computes these afresh and keeps the rest."
    print(
        render(
            [
                Printout(
                    ["Object", "Fault"],
                    [list(pair) for pair in found.faults.items()],
                    notes=[advice],
                )
            ]
        )
    )
    raise typer.Exit(1)
