"""Arguments that several subcommands share."""

from typing import Annotated

from typer import Argument, Option

Cube = Annotated[
    str, Argument(metavar="CUBE", help="A cube: a folder, or an address such as s3://...")
]
SweepFile = Annotated[str, Argument(metavar="SWEEP.toml", help="The sweep file.")]
Out = Annotated[str, Option(metavar="CUBE", help="The cube to make or extend.")]
Data = Annotated[str | None, Option(metavar="PATH", help="The data, in place of data.path.")]
Workers = Annotated[int | None, Option(help="Local worker processes; by default one per core.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Use this Dask scheduler's workers.")
]
Direct = Annotated[bool, Option("--direct", help="Run the same stages without Prefect.")]
DryRun = Annotated[bool, Option("--dry-run", help="Check and count, but write nothing.")]
StartOver = Annotated[bool, Option("--start-over", help="Discard what the cube holds.")]
