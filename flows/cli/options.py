"""The arguments that several subcommands share."""

from typing import Annotated, Literal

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
Methods = Annotated[list[str] | None, Option("--method", help="Only this method; may be repeated.")]
Series = Annotated[list[str] | None, Option("--series", help="Only this series; may be repeated.")]
First = Annotated[str | None, Option("--from", metavar="DATE", help="The first origin.")]
Last = Annotated[str | None, Option("--to", metavar="DATE", help="The last origin.")]
Rows = Annotated[
    Literal["table", "csv", "json", "parquet", "xlsx"] | None,
    Option("--format", help="By default a table, or what --out ends in."),
]
Picture = Annotated[
    str | None, Option(metavar="FILE", help="Also draw it, into a .png, .svg or .pdf file.")
]
File = Annotated[str | None, Option("--out", metavar="FILE", help="Write to this file.")]
