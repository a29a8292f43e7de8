"""Serves the page and its requests, on this machine only."""

import asyncio
import inspect
import json
import logging
import os
import secrets
import socket
import threading
import webbrowser
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import orjson
import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from estiblocks import explorer
from estiblocks.blocks.errors import EstiblocksError, LimitError, ParameterError
from estiblocks.editor import analyst
from estiblocks.editor.document import OverwriteError
from estiblocks.editor.guard import Guard
from estiblocks.editor.session import Session
from estiblocks.editor.worker import StoppedError, Worker

MAX_UPLOAD_BYTES, MAX_REQUEST_BYTES = 50_000_000, 2_000_000
_WEB, _SHARED = Path(__file__).parent / "web", Path(explorer.__file__).parent / "web"
# The methods of a Session that the page calls as they are.
_PLAIN = ("catalogue", "view", "edit", "step", "copy", "open", "save", "picture", "record_note")


class _TooLargeError(LimitError):
    pass


def _json(content: Any, status: int = 200) -> Response:
    try:
        body = orjson.dumps(content, option=orjson.OPT_SERIALIZE_NUMPY)
    except TypeError:
        # orjson takes no named tuples, and no text that is not valid Unicode.
        body = json.dumps(content).encode()
    return Response(body, status, media_type="application/json")


async def _body(request: Request, most: int) -> bytes:
    body, announced = bytearray(), int(request.headers.get("content-length", 0))
    if announced <= most:
        async for chunk in request.stream():
            body += chunk
            if len(body) > most:
                break
    if max(announced, len(body)) > most:
        raise _TooLargeError(
            f"The editor takes at most {most // 10**6} MB. Give a larger file to `estiblocks run`."
        )
    return bytes(body)


def _answering(handler: Callable[[Request], Awaitable[Response]]) -> Callable[[Request], Awaitable[Response]]:
    """Turns any failure into a message for the page, which stays usable."""

    async def answer(request: Request) -> Response:
        try:
            return await handler(request)
        except StoppedError:
            return _json({"stopped": True})
        except EstiblocksError as error:
            status = {OverwriteError: 409, _TooLargeError: 413}.get(type(error), 400)
            return _json({"error": str(error)}, status)
        except Exception as error:
            logging.getLogger(__name__).exception("The editor could not answer a request.")
            return _json(
                {"error": f"That failed with {type(error).__name__}. The terminal has the details."}, 500
            )

    return answer


def _bound(method: Callable[..., Any], arguments: Any, *first: Any) -> Callable[[], Any]:
    try:
        inspect.signature(method).bind(*first, **arguments)
    except TypeError as error:
        raise ParameterError(f"The request is malformed: {error}. Reload the page.") from None
    return partial(method, *first, **arguments)


class Editor:
    """The web application of one session."""

    def __init__(self, session: Session, port: int) -> None:
        self._session, self._worker, self._analyst = session, Worker(), analyst.Analyst()
        self._compiling = threading.Thread(
            target=self._analyst.ask, args=(analyst.compile_solvers,), daemon=True
        )
        self._compiling.start()
        self.token = secrets.token_urlsafe(24)
        self.address = f"http://127.0.0.1:{port}/?token={self.token}"
        routes = [
            Route("/api/upload", _answering(self._upload), methods=["POST"]),
            Route("/api/{call}", _answering(self._call), methods=["POST"]),
            Mount("/shared", StaticFiles(directory=_SHARED)),
            Mount("/", StaticFiles(directory=_WEB)),
        ]
        application = Starlette(routes=[Route("/", self._page), Mount(f"/{self.token}", routes=routes)])
        self.application: ASGIApp = Guard(application, self.token, port)

    def close(self) -> None:
        self._worker.stop()
        self._analyst.close()

    async def _page(self, request: Request) -> Response:
        return HTMLResponse(
            (_WEB / "index.html").read_text(encoding="utf-8").replace("{{token}}", self.token)
        )

    async def _on_worker(self, job: Callable[[], Any]) -> Any:
        return await asyncio.wrap_future(self._worker.submit(job))

    async def _upload(self, request: Request) -> Response:
        given = {**request.query_params, "content": await _body(request, MAX_UPLOAD_BYTES)}
        self._worker.stop()
        return _json(await self._on_worker(_bound(self._session.upload, given)))

    async def _call(self, request: Request) -> Response:
        call, session, worker = request.path_params["call"], self._session, self._worker
        body = await _body(request, MAX_REQUEST_BYTES)
        try:
            given = orjson.loads(body or b"{}")
        except ValueError:
            raise ParameterError("The request is not JSON. Reload the page.") from None
        if call in ("edit", "step", "open", "stop"):
            worker.stop()
        if call in _PLAIN:
            return _json(await self._on_worker(_bound(getattr(session, call), given)))
        match call:
            case "run" if self._compiling.is_alive():
                # The page asks again. Requests that waited would use up the browser's few connections.
                return _json({"compiling": True})
            case "run":
                future = worker.submit_run(lambda report: _bound(session.run, given, report)())
                return _json(await asyncio.wrap_future(future))
            case "progress" | "stop":
                return _json({"share": worker.share})
            case "equations" | "error":
                question = await self._on_worker(_bound(getattr(session, f"{call}_question"), given))
                if "note" in question:
                    return _json(question)
                function = analyst.equations if call == "equations" else analyst.exact_error
                return _json(await run_in_threadpool(self._analyst.ask, function, **question))
            case "export":
                name, content = await self._on_worker(_bound(session.export, given))
                headers = {"content-disposition": f'attachment; filename="{name}"'}
                return Response(content, headers=headers, media_type="application/octet-stream")
        return _json({"error": "There is no such request. Reload the page."}, 404)


class _Server(uvicorn.Server):
    def __init__(self, editor: Editor) -> None:
        options: dict[str, Any] = {
            "log_level": "error",
            "lifespan": "off",
            "ws": "none",
            "proxy_headers": False,
        }
        super().__init__(uvicorn.Config(editor.application, timeout_graceful_shutdown=2, **options))
        self._editor = editor

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """A long run or analysis is ended first, or its request would be waited for."""
        self._editor.close()
        await super().shutdown(sockets)


def serve(session: Session, port: int, browse: bool) -> None:
    """Print the page's address, and serve until Ctrl-C. Port 0 is any free one."""
    # asyncio turns Nagle's algorithm off only if the protocol is named, and with it on each answer waits 40 ms.
    with socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP) as listener:
        try:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, os.name == "posix")
            listener.bind(("127.0.0.1", port))
            listener.listen()
        except OSError as error:
            raise ParameterError(
                f"Cannot use port {port}: {error.strerror}. Give another with --port."
            ) from None
        editor = Editor(session, listener.getsockname()[1])
        with suppress(KeyboardInterrupt):
            print(editor.address, flush=True)
            if browse:
                threading.Thread(target=webbrowser.open, args=(editor.address,), daemon=True).start()
            _Server(editor).run([listener])
