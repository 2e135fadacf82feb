"""Answers HTTP requests; docs/monitoring.md describes each path."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files

from aiohttp import web
from pydantic_core import to_json

from cell_link.messages import parse
from cell_link.requests import QUESTIONS, Answer, Request
from cell_model import limits
from cell_model.errors import InputError, LimitError, quote
from cell_model.orders.words import UnclearWordsError, stated_meanings
from cell_model.validation import validate
from controller.core.core import Core
from controller.node import Controller
from controller.reporting.report import state_of
from controller.storage.journal import JournalError
from controller.web import access as guard
from controller.web import views
from controller.web.cell_view import cell_view
from controller.web.device_use import DeviceUse
from controller.web.metrics import failing, metrics_view
from controller.web.outlook import outlook_view
from controller.web.pacing import CachedView, ForecastView, Pacer
from controller.web.people import board_view, unattended_view
from controller.web.planned_bars import PlanHistory
from controller.web.uploads import read_orders

UPLOAD_BYTES = limits.REQUEST_BYTES
PREVIEWED = 50
STATE_FRESH_S, OUTLOOK_FRESH_S, METRICS_FRESH_S = 0.2, 0.8, 0.5
BOARD_FRESH_S, UNATTENDED_FRESH_S = 1, 5
_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}

Handler = Callable[[web.BaseRequest], Awaitable[web.Response]]


class Api:
    def __init__(
        self,
        controller: Controller,
        record: DeviceUse,
        plans: PlanHistory,
        token: str,
        now: Callable[[], float],
    ) -> None:
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self.on_action: Callable[[Request, Answer], None] = lambda _request, _answer: None
        self._controller, self._token, self._now = controller, token, now
        self._boot = secrets.token_hex(4)
        self._pacer = Pacer(lambda: controller.clock(self._now()))
        self._thread = ThreadPoolExecutor(1)
        self._uploading = asyncio.Lock()
        self._files = {file.name: file.read_bytes() for file in (files(__package__) / "static").iterdir()}
        state = views.StateView(controller, record)
        self._cell = CachedView(lambda: self._json(lambda: cell_view(controller)), 3600)
        self._state = CachedView(lambda: self._json(state), STATE_FRESH_S)
        self._outlook = CachedView(
            lambda: self._in_two_steps(lambda: outlook_view(controller, record, plans)), OUTLOOK_FRESH_S
        )
        self._metrics = CachedView(
            lambda: self._in_two_steps(lambda: metrics_view(controller, record)), METRICS_FRESH_S
        )
        self._board = self._forecast(board_view, BOARD_FRESH_S)
        self._unattended = self._forecast(unattended_view, UNATTENDED_FRESH_S)
        self._routes: dict[str, tuple[str, Handler]] = {
            "/healthz": ("GET", self._health),
            "/metrics": ("GET", _send(self._metrics, "text/plain; version=0.0.4")),
            "/api/cell": ("GET", _send(self._cell)),
            "/api/state": ("GET", _send(self._state)),
            "/api/outlook": ("GET", _send(self._outlook)),
            "/api/tasks": ("GET", _send(self._board)),
            "/api/unattended": ("GET", _send(self._unattended)),
            "/api/parts": ("GET", self._parts),
            "/api/part": ("GET", self._part),
            "/api/token": ("POST", self._token_is_right),
            "/api/requests": ("POST", self._request),
            "/api/orders": ("POST", self._upload),
            **dict.fromkeys(
                [*guard.PAGES, *(f"/static/{name}" for name in self._files)], ("GET", self._file)
            ),
        }

    async def failed(self) -> None:
        """Raises an error that left a request half done, after which the controller must not go on."""
        await self._failure

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)
        self._board.close()
        self._unattended.close()

    async def answer(self, request: web.BaseRequest) -> web.Response:
        try:
            response = await self._route(request)
        except UnclearWordsError as error:
            response = _respond(
                to_json({"ok": False, "text": str(error), "unclear": error.choices}), status=400
            )
        except InputError as error:
            status = 503 if isinstance(error, JournalError) else 413 if isinstance(error, LimitError) else 400
            response = _refuse(status, str(error))
        except (ConnectionError, web.RequestPayloadError):
            response = _refuse(400, "The request broke off. Send it again.")
        except Exception as error:
            self._controller.log.error("the page failed to answer", path=request.path, cause=repr(error))
            response = _refuse(500, "The controller failed to answer. Its log has the cause.")
        response.headers.update(guard.HEADERS)
        response.headers["Unjam-Boot"] = self._boot
        return response

    async def _route(self, request: web.BaseRequest) -> web.Response:
        denial = guard.denial(request, self._token)
        if denial or request.method != "POST":  # An operator's action waits behind no reader.
            await self._pacer.admit()
        if denial:
            response = _refuse(*denial)
            if denial.status == 401:
                if request.path in guard.PAGES:  # The empty page, which asks for the token.
                    response = await self._file(request)
                response.set_status(401)
                response.headers["WWW-Authenticate"] = "Bearer"
            return response
        if request.path not in self._routes:
            return _refuse(404, f"There is nothing at {quote(request.path)}. See docs/monitoring.md.")
        method, handler = self._routes[request.path]
        if request.method.replace("HEAD", "GET") != method:
            response = _refuse(405, f"Use {method} for {request.path}.")
            response.headers["Allow"] = method
            return response
        return await handler(request)

    # Reading

    async def _json(self, read: Callable[[], object]) -> bytes:
        return await self._pacer.look(lambda: to_json(read()))

    async def _in_two_steps(self, copy: Callable[[], Callable[[], views.Json | bytes]]) -> bytes:
        finish = await self._pacer.look(copy)
        return await asyncio.get_running_loop().run_in_executor(
            self._thread, lambda: v if isinstance(v := finish(), bytes) else to_json(v)
        )

    def _forecast(self, view: Callable[[Core], Generator[None, None, bytes]], fresh_s: float) -> ForecastView:
        controller = self._controller

        def steps() -> Generator[None, None, bytes]:
            controller.clock(self._now())
            return view(controller.core)

        return ForecastView(steps, lambda: controller.journal.seq, fresh_s)

    async def _file(self, request: web.BaseRequest) -> web.Response:
        name = guard.PAGES.get(request.path) or request.path.rpartition("/")[2]
        return _respond(self._files[name], _TYPES[name.rpartition(".")[2]])

    async def _health(self, _: web.BaseRequest) -> web.Response:
        controller = self._controller
        cause = failing(controller)
        health = {
            "ok": not cause,
            "state": state_of(controller.core),
            "alarms": len(controller.publisher.alarms),
        }
        return _respond(to_json(health | {"text": cause or "ok"}), status=503 if cause else 200)

    async def _parts(self, request: web.BaseRequest) -> web.Response:
        search = request.query.get("search", "")
        return _respond(await self._json(lambda: views.parts_view(self._controller, search)))

    async def _part(self, request: web.BaseRequest) -> web.Response:
        if not (part := request.query.get("id")):
            raise InputError("id: is missing. Write /api/part?id=PART.")
        or_scrapped = request.query.get("scrapped", "0") not in ("0", "false")
        try:
            return _respond(
                await self._json(lambda: views.part_view(self._controller, part, or_scrapped=or_scrapped))
            )
        except InputError as error:
            return _refuse(404, str(error))

    # Acting

    async def _token_is_right(self, _: web.BaseRequest) -> web.Response:
        return _respond(to_json({"ok": True, "text": "The token is right."}))

    async def _request(self, request: web.BaseRequest) -> web.Response:
        body = await _body(request, limits.REQUEST_BYTES)
        return await self._carry_out(parse(Request, body, limits.REQUEST_BYTES))

    async def _upload(self, request: web.BaseRequest) -> web.Response:
        controller, name = self._controller, request.query.get("name", "the order file")[:200]
        asked = validate(Request, {"id": request.query.get("id") or secrets.token_hex(8), "action": "status"})
        means = stated_meanings(request.query.getall("means", []))
        data = await _body(request, UPLOAD_BYTES)
        async with self._uploading:
            now = controller.clock(self._now()) / controller.ledger.scale
            orders, remarks = await read_orders(data, name, controller.cell, now, means)
        if request.query.get("check", "0") in ("0", "false"):
            answer = self._act(asked.model_copy(update={"action": "add", "orders": orders}))
            found, status = answer.model_dump(exclude_none=True), 200 if answer.ok else 409
        else:
            found, status = {"ok": True, "text": "Nothing is added yet.", "orders": orders[:PREVIEWED]}, 200
            found |= {"count": len(orders), "parts": sum(order.quantity for order in orders)}
        # Also in the text, which is all that some clients show.
        found |= {"text": "\n".join([found["text"], *remarks]), "remarks": remarks}
        return _respond(to_json(found), status=status)

    async def _carry_out(self, request: Request) -> web.Response:
        if request.action in QUESTIONS:
            answer = await self._pacer.look(lambda: self._controller.ask(request, self._now()))
        else:
            answer = self._act(request)
        return _respond(answer.model_dump_json(exclude_none=True).encode(), status=200 if answer.ok else 409)

    def _act(self, request: Request) -> Answer:
        controller = self._controller
        is_new = request.id not in controller.ledger.answers
        try:
            answer = controller.ask(request, self._now())
            controller.journal.commit()
        except Exception as error:
            if not self._failure.done():
                self._failure.set_exception(error)
            raise
        finally:
            controller.poke()
        if is_new:
            self.on_action(request, answer)
        for shared in (self._state, self._outlook, self._metrics, self._board, self._unattended):
            shared.expire()
        return answer


async def _body(request: web.BaseRequest, limit_bytes: int) -> bytes:
    too_large = LimitError(f"larger than the limit of {limit_bytes >> 20} MiB. Split the orders.")
    if (request.content_length or 0) > limit_bytes:
        raise too_large
    if request.headers.get("Expect", "").lower() == "100-continue":
        await request.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
    body = bytearray()
    async for chunk in request.content.iter_any():
        body += chunk
        if len(body) > limit_bytes:
            raise too_large
    return bytes(body)


def _send(shared: CachedView[bytes] | ForecastView, content_type: str = "application/json") -> Handler:
    async def handle(_: web.BaseRequest) -> web.Response:
        return _respond(await shared.get(), content_type)

    return handle


def _respond(body: bytes, content_type: str = "application/json", status: int = 200) -> web.Response:
    return web.Response(body=body, status=status, headers={"Content-Type": f"{content_type}; charset=utf-8"})


def _refuse(status: int, text: str) -> web.Response:
    return _respond(to_json({"ok": False, "text": text}), status=status)
