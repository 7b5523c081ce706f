"""Starts a temporary Prefect server for a run, if none is configured.

It runs in a child process with a fresh home, listens on loopback only, wants a password that only
the run knows, and ends when its parent's end of the pipe closes, so that even a killed run leaves
no server behind.
"""

import asyncio
import gc
import http.client
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path

from flows.orchestration.configured import NO_ANALYTICS, check_answers, configured_api
from flows.process.environment import bypassing_proxies, environment_defaults

START_SECONDS = 600  # a first start compiles byte code, and a busy machine may be slow
# A server that schedules nothing starts sooner without these steps. See `_create_tables`.
SKIPPED_SETUP = {
    "PREFECT_API_DATABASE_MIGRATE_ON_START": "false",
    "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
    "PREFECT_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
}


class TemporaryServer:
    """A Prefect server in a child process.

    It starts at once, in the background. With `scheduling` it also runs the services that a
    schedule needs.
    """

    def __init__(self, scheduling: bool) -> None:
        self.home = Path(tempfile.mkdtemp(prefix="wpfsweep-prefect-"))
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_")}
        settings = {**NO_ANALYTICS, "PREFECT_HOME": str(self.home), "PREFECT_UI_ENABLED": "false"}
        if not scheduling:
            settings |= SKIPPED_SETUP
        self.password = settings["PREFECT_SERVER_API_AUTH_STRING"] = f"run:{secrets.token_hex()}"
        settings |= {"no_proxy": "*"}  # it talks only to itself
        with (self.home / "server.log").open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, "scheduling" if scheduling else "ephemeral"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env={**inherited, **settings},
                cwd=self.home,
                start_new_session=True,  # Ctrl-C is for the run, which still has to report to it
            )

    @cached_property
    def port(self) -> int:
        """Return the port that the server has chosen, or 0 if it died before choosing."""
        assert self._process.stdout is not None
        return int(self._process.stdout.readline() or 0)

    def wait(self) -> None:
        """Wait until the server answers. Raise a ConnectionError if it does not start."""
        deadline = time.monotonic() + START_SECONDS
        while self._process.poll() is None and time.monotonic() < deadline:
            connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=5)
            with suppress(OSError, http.client.HTTPException):
                connection.request("GET", "/api/health")
                if connection.getresponse().status == 200:
                    connection.close()
                    return
            time.sleep(0.05)
        log = (self.home / "server.log").read_text(errors="replace").strip()[-500:]
        raise ConnectionError(f"Prefect's temporary server did not start ({log}); try --direct")

    def stop(self) -> None:
        """Kill the server, and delete its home folder."""
        self._process.kill()
        self._process.communicate()
        shutil.rmtree(self.home, ignore_errors=True)


@contextmanager
def prefect_api(scheduling: bool = False) -> Iterator[Callable[[], str]]:
    """Start a temporary server, unless one is configured.

    Yields a function that waits for it, points Prefect at it, and returns its address. What is
    done before calling that overlaps the server's start.
    """
    configured = configured_api()
    server = None if configured else TemporaryServer(scheduling)
    defaults = {**NO_ANALYTICS, "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL"}

    def connect() -> str:
        home = {} if server is None else {"PREFECT_HOME": str(server.home)}
        stack.enter_context(environment_defaults(defaults | home))
        import prefect.flow_engine  # noqa: F401  (slow, so done while the server starts)
        from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

        url = str(configured) if server is None else f"http://127.0.0.1:{server.port}/api"
        stack.enter_context(temporary_settings({PREFECT_API_URL: url}))
        if server is None:
            check_answers(url)
        else:
            stack.enter_context(bypassing_proxies("127.0.0.1"))
            stack.enter_context(temporary_settings({PREFECT_API_AUTH_STRING: server.password}))
            server.wait()
            stack.callback(_send_what_is_queued)
        return url

    with ExitStack() as stack:
        if server is not None:
            stack.callback(server.stop)
        yield connect


def _send_what_is_queued() -> None:
    """Send the logs and events now, or Prefect would try the stopped server when Python exits.

    A thread does it, because within an event loop, as in a notebook, `drain_all` does not wait.
    """
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    with ThreadPoolExecutor(1) as thread:
        for worker in (APILogWorker, EventsWorker):
            thread.submit(worker.drain_all, timeout=10).result()


async def _create_tables() -> None:
    """Create Prefect's tables directly, in their current form.

    Replaying every migration would take half of the server's time to start.
    """
    from prefect.server.database import provide_database_interface
    from sqlalchemy.schema import CreateIndex, CreateTable

    database = provide_database_interface()
    engine = await database.engine()
    async with engine.begin() as connection:
        for table in database.Base.metadata.tables.values():
            await connection.execute(CreateTable(table))
            # Two indexes may share a name, so the unique one is created first.
            for index in sorted(table.indexes, key=lambda index: not index.unique):
                await connection.execute(CreateIndex(index, if_not_exists=True))
    await engine.dispose()


def _serve(scheduling: bool) -> None:
    """Print a free port and serve on it, until the parent goes. The child process runs this."""
    listener = socket.create_server(("127.0.0.1", 0))
    print(listener.getsockname()[1], flush=True)
    os.dup2(2, 1)  # the parent reads only the port, so later output goes to the log

    def follow_parent() -> None:
        os.read(0, 1)  # this returns when the parent's end of the pipe closes
        shutil.rmtree(os.environ["PREFECT_HOME"], ignore_errors=True)
        os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()
    gc.disable()  # while the libraries load
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=not scheduling, final=True)
    if not scheduling:
        asyncio.run(_create_tables())
    gc.freeze()
    gc.enable()
    uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="on")).run([listener])


if __name__ == "__main__":
    _serve(sys.argv[1] == "scheduling")
