"""The explorer's server. It only reads, listens on loopback, and its pages run no script."""

import copy
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route

from flows.campaigns.reading import points_of
from flows.explorer import details, overviews
from flows.explorer.page import Page, PageTable, Request
from flows.summaries import Question
from storage.cubes.address import location_of
from storage.cubes.groups import DamagedError
from storage.cubes.root import read_root
from storage.cubes.steady import state_at_rest
from storage.errors import InputError, redact
from tasks.answer.frames import file_content
from tasks.reduce.results import Results
from tasks.report.canvas import drawing
from tasks.report.templates import filled

HOST = "127.0.0.1"
KEPT_PAGES, KEPT_CUBES = 50, 4
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; img-src data:; style-src 'unsafe-inline'; form-action 'self'; "
        "frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
VIEWS: dict[str, Callable[[Results, Request], Page]] = {
    "/": overviews.leaderboard,
    "/method": overviews.method_grid,
    "/list": overviews.series_list,
    "/series": details.series,
    "/origin": details.origin,
    "/reasons": details.answer_reasons,
}
RUNNING = "A run is under way, so this is the last whole state that was shown."
WAIT = "A run is under way, and this view was not opened before it began; reload when it has ended."


def _keep(kept: dict[Any, Any], key: Any, value: Any, most: int) -> None:
    kept.pop(key, None)
    kept[key] = value
    if len(kept) > most:
        del kept[next(iter(kept))]


class Explorer:
    """Makes the pages of one cube or campaign, one at a time, each from one whole state."""

    def __init__(self, cube: Any) -> None:
        self._store, self._lock = location_of(cube), threading.Lock()
        self._opened: dict[Any, Any] = {}  # by the state and the point
        self._pages: dict[Any, tuple[Any, Page]] = {}  # by address, each with its state
        if points_of(cube) is None:
            read_root(self._store)  # refuses a place that holds no cube

    def _view(self, request: Request, state: Any) -> Page:
        points, name = points_of(self._store), request.get("point")
        cubes = {point.name: point.cube(self._store) for point in points or ()}
        if name and name not in cubes:
            raise InputError(f"There is no point {name!r}; choose one on the first page.")
        is_campaign = points is not None and not name
        if (state, name) not in self._opened:
            if is_campaign:
                opened: Any = Question(overall=True).ask(self._store)
            else:
                opened = Results(cubes.get(name, self._store))
                _ = opened.span, opened.groups, opened.sharing_groups  # its copies share these
            _keep(self._opened, (state, name), opened, KEPT_CUBES)
        if is_campaign:
            return overviews.campaign(self._opened[state, name], request)
        results = copy.copy(self._opened[state, name])  # a view may restrict it
        results.sweep = copy.copy(results.sweep)
        page = VIEWS[request.path](results, request)
        page.notes[:0] = [str(point) for point in points or () if point.name == name]
        return page

    def page(self, request: Request) -> tuple[Page, int]:
        """Return a page and its HTTP status."""
        address = request.path, tuple(sorted(request.fields.items()))
        kept_state, kept = self._pages.get(address, (None, None))
        if (state := state_at_rest(self._store)) is not None:
            if kept is not None and state == kept_state:
                return kept, 200
            try:
                with drawing():
                    page, status = self._view(request, state), 200
            except (InputError, DamagedError, OSError) as error:
                page, status = (
                    Page(redact(str(error))),
                    400 if isinstance(error, InputError) else 500,
                )
            except Exception:
                if state_at_rest(self._store) == state:
                    raise
            if state_at_rest(self._store) == state:
                if status == 200:
                    _keep(self._pages, address, (state, page), KEPT_PAGES)
                return page, status
        return (
            (Page(WAIT), 503)
            if kept is None
            else (replace(kept, notes=[RUNNING, *kept.notes]), 200)
        )

    def respond(self, asked: Any) -> Response:
        """Return a page, or with the field csv one of its tables."""
        fields = {key: value for key, value in asked.query_params.items() if value}
        download, request = fields.pop("csv", None), Request(asked.url.path, fields)
        with self._lock:
            page, status = self.page(request)
            tables = {
                str(k): block for k, block in enumerate(page.blocks) if isinstance(block, PageTable)
            }
            if download in tables:
                attachment = {"Content-Disposition": 'attachment; filename="wpfsweep.csv"'}
                content = file_content(tables[download].frame, "csv")
                return Response(content, headers=HEADERS | attachment, media_type="text/csv")
            name, is_campaign = (
                self._store.url.rpartition("/")[2],
                points_of(self._store) is not None,
            )
            text = filled(
                "explorer.html", page=page, request=request, name=name, campaign=is_campaign
            )
        return HTMLResponse(text, status, HEADERS)


def serve(cube: Any, port: int) -> None:
    """Serve the explorer until the process is stopped."""
    explorer = Explorer(cube)
    try:
        listener = socket.create_server((HOST, port))
    except OSError as error:
        raise InputError(
            f"Cannot listen on port {port} ({error.strerror}); choose another."
        ) from None
    with suppress(InputError, DamagedError):
        explorer.page(Request("/", {}))
    routes = [Route(path, explorer.respond, methods=["GET"]) for path in VIEWS]
    hosts = Middleware(TrustedHostMiddleware, allowed_hosts=[HOST, "localhost"])
    print(f"http://{HOST}:{listener.getsockname()[1]}/", flush=True)
    config = uvicorn.Config(
        Starlette(routes=routes, middleware=[hosts]), log_level="warning", ws="none"
    )
    with listener, suppress(KeyboardInterrupt):
        uvicorn.Server(config).run([listener])
