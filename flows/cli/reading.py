"""The subcommands that read a cube."""

from typing import Annotated, Literal

from typer import Option

from flows.cli import options as opt


def summary(
    cube: opt.Cube,
    style: Annotated[
        Literal["table", "json", "csv", "markdown", "latex"],
        Option("--format", help="How to print it."),
    ] = "table",
) -> None:
    """Tune and compare the methods, from stored cells alone."""
    from tasks.output import as_csv, as_json, render, tell
    from tasks.reduce.compare import compare
    from tasks.reduce.digest import summary_grids
    from tasks.reduce.results import Results
    from tasks.reduce.tune import tune

    results = Results(cube)
    found = compare(results, tune(results))
    if style in ("json", "csv"):
        print((as_json if style == "json" else as_csv)(found.records))
        for note in found.notes:
            tell(note)
    else:
        print(render(summary_grids(found), style))
