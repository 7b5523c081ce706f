"""The `wpfsweep` command.

Each subcommand imports what it needs only when it runs, so that --help is quick.
"""

import atexit
import gc
import sys
from typing import Annotated

import typer

from flows.cli import answering, querying, reading, running, starting, upkeep
from flows.process.environment import GC_THRESHOLD
from flows.process.last_resort import owning_the_process
from flows.process.signals import stopping_on_signals
from storage.errors import InputError, UnfinishedError, redact

app = typer.Typer(
    help="Rolling-origin backtests of ways to estimate the next distribution of drifting data.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    running.demo,
    starting.init,
    running.run,
    running.reproduce,
    reading.summary,
    reading.report,
    answering.forecast,
    querying.query,
    querying.sql,
    querying.diff,
    querying.explore,
    upkeep.status,
    upkeep.verify,
    running.serve,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("wpfsweep"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the command, and print each expected error as one message.

    The exit code is 0 when done, 1 when cells failed or the run was cut short, and 2 on bad input.
    """
    gc.set_threshold(GC_THRESHOLD)
    atexit.register(gc.freeze)  # skip the slow search of the libraries' objects for garbage
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with stopping_on_signals(), owning_the_process():
            app(prog_name="wpfsweep")
    except Exception as error:
        from storage.cubes.groups import DamagedError
        from storage.cubes.location import SupersededError
        from tasks.output import tell

        if isinstance(error, InputError | DamagedError):
            tell(f"Error: {redact(str(error))}")
        elif isinstance(error, OSError | SupersededError):
            tell(
                f"Stopped: {redact(str(error))}. Finished blocks are kept; mend that and run again."
            )
        else:
            raise
        is_bad_input = isinstance(error, InputError) and not isinstance(error, UnfinishedError)
        sys.exit(2 if is_bad_input else 1)
