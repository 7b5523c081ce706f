"""The subcommands that ask a cube free questions."""

from typing import Annotated, Any, Literal

from typer import Argument, Option

from flows.cli import options as opt


def query(
    cube: opt.Cube,
    methods: opt.Methods = None,
    series: opt.Series = None,
    where: Annotated[
        list[str] | None, Option(metavar="KEY=VALUES", help="Such as penalty=10,20 or size=12:48.")
    ] = None,
    first: opt.First = None,
    last: opt.Last = None,
    variable: Annotated[str, Option(help="What to read, such as decision or gap.")] = "cost",
    reduce: Annotated[
        Literal["mean", "median", "sum", "min", "max", "std"] | None,
        Option(help="Reduce over the origins, or over --over."),
    ] = None,
    over: Annotated[list[str] | None, Option(metavar="DIMENSION", help="May be repeated.")] = None,
    rank: Annotated[bool, Option("--rank", help="Lowest first, by default by the mean.")] = False,
    top: Annotated[int | None, Option(min=1, help="Rank, and keep this many per series.")] = None,
    weights: Annotated[
        bool, Option("--weights", help="The weights behind the last selected decision.")
    ] = False,
    everything: Annotated[
        bool, Option("--all", help="Also the cells that only earlier sweeps asked for.")
    ] = False,
    flows: Annotated[
        bool, Option("--flows", help="WPF's flows behind the last selected decision.")
    ] = False,
    picture: opt.Picture = None,
    style: opt.Rows = None,
    out: opt.File = None,
) -> None:
    """Select, reduce and rank stored cells, or print the weights behind a decision."""
    from flows.reading import read_query
    from tasks.answer.frames import emit
    from tasks.publish.inputs import check_output

    check_output(out, cube)
    if flows or picture is not None:
        from flows.querying import read_flows
        from storage.errors import InputError

        if not flows or weights or reduce or over or rank or top or variable != "cost":
            raise InputError("--flows takes --method, --series, --where, --to and --picture alone.")
        cell: dict[str, Any] = {"method": methods, "series": series, "where": where, "origin": last}
        frame = read_flows(cube, **cell, picture=picture)
        emit(frame, style, out, frame.attrs.pop("notes"))
        return
    frame = read_query(
        cube,
        method=methods,
        series=series,
        where=where,
        first=first,
        last=last,
        variable=variable,
        reduce=reduce,
        over=over,
        rank=rank,
        top=top,
        weights=weights,
        all=everything,
    )
    emit(frame, style, out, frame.attrs.pop("notes", ()))


def sql(
    cube: opt.Cube,
    statement: Annotated[
        str | None, Argument(metavar="[QUERY]", help="One SELECT. Leave it out to list the tables.")
    ] = None,
    style: opt.Rows = None,
    out: opt.File = None,
) -> None:
    """Run a DuckDB query on the cells, the data, the summary or the publications."""
    from flows.querying import print_sql

    print_sql(cube, statement, style, out)


def diff(
    first: Annotated[str, Argument(metavar="A", help="A cube.")],
    second: Annotated[str, Argument(metavar="B", help="Another cube.")],
    style: opt.Rows = None,
    out: opt.File = None,
) -> None:
    """List what differs in the sweep, the data, the versions, the scores and the answers."""
    from flows.querying import read_diff
    from tasks.answer.frames import emit
    from tasks.publish.inputs import check_output

    check_output(out, first)
    check_output(out, second)
    frame = read_diff(first, second)
    emit(frame, style, out, frame.attrs.pop("notes"))


def explore(
    cube: opt.Cube,
    port: Annotated[
        int, Option(min=0, max=65535, help="On 127.0.0.1; 0 takes any free one.")
    ] = 8765,
) -> None:
    """Serve pages to look around a cube or a campaign in a browser, until stopped."""
    from flows.explorer.server import serve

    serve(cube, port)
