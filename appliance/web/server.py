"""Puts the page's parts together, and runs them until it is told to end."""

import asyncio
import contextlib
import logging
import signal
import socket
from collections.abc import AsyncIterator
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler, Middleware

from appliance.errors import InputError, RunError
from appliance.web.access import ACCESS, Access
from appliance.web.access_routes import AccessRoutes
from appliance.web.connection_limiter import IDLE_TIMEOUT_S, ConnectionLimiter
from appliance.web.feed import Feed
from appliance.web.guard import Guard, add_headers
from appliance.web.recording_routes import RecordingRoutes
from appliance.web.recording_store import NoSuchRecordingError
from appliance.web.reports import Reports
from appliance.web.routes import Routes
from appliance.web.unit_link import UnitLink

MAX_BODY_BYTES = 16_384

log = logging.getLogger(__name__)
# Anyone can send what is not HTTP, and must not fill the journal with it.
log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))


def serve(
    listener: socket.socket,
    control_socket: str | None,
    out: Path,
    guard: Guard,
    lifeline_fd: int | None = None,
) -> None:
    """Serve the page until a signal comes, or the other end of `lifeline_fd` is closed."""

    async def until_ended() -> None:
        ended, loop = asyncio.Event(), asyncio.get_running_loop()
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, ended.set)
        if lifeline_fd is not None:
            loop.add_reader(lifeline_fd, ended.set)
        async with serving(listener, control_socket, out, guard):
            await ended.wait()

    asyncio.run(until_ended())


@contextlib.asynccontextmanager
async def serving(
    listener: socket.socket, control_socket: str | None, out: Path, guard: Guard
) -> AsyncIterator[web.Application]:
    unit, feed = UnitLink(control_socket), Feed(control_socket)
    limiter, reports = ConnectionLimiter(), Reports()
    app = web.Application(middlewares=[_checks(guard, limiter)], client_max_size=MAX_BODY_BYTES)
    app.on_response_prepare.append(add_headers)
    runner = web.AppRunner(
        app,
        logger=log,
        access_log=None,  # It would hold the token.
        shutdown_timeout=0.2,
        keepalive_timeout=IDLE_TIMEOUT_S,
        lingering_time=1,
        auto_decompress=False,
        max_headers=48,
        max_field_size=4096,
    )
    async with contextlib.AsyncExitStack() as stack:
        stack.callback(reports.forget)
        app.add_routes(Routes(unit, feed).table())
        app.add_routes(RecordingRoutes(unit, out, reports).table())
        app.add_routes(AccessRoutes(unit, guard).table())
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        assert runner.server
        factory = limiter.protocol_factory(runner.server)
        stack.callback((await asyncio.get_running_loop().create_server(factory, sock=listener)).close)
        tasks = await stack.enter_async_context(asyncio.TaskGroup())
        stack.callback(tasks.create_task(feed.run()).cancel)
        yield app


def _checks(guard: Guard, limiter: ConnectionLimiter) -> Middleware:
    @web.middleware
    async def checked(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            return await _answer(request, handler, guard, limiter)
        except NoSuchRecordingError:
            raise web.HTTPNotFound(text="There is no such recording or file.") from None
        except InputError as error:
            raise web.HTTPBadRequest(text=_sendable(error)) from None
        except (RunError, OSError) as error:
            raise web.HTTPServiceUnavailable(text=_sendable(error)) from None

    return checked


async def _answer(
    request: web.Request, handler: Handler, guard: Guard, limiter: ConnectionLimiter
) -> web.StreamResponse:
    if (refusal := await guard.check(request)) is not None:
        return refusal
    if request[ACCESS] is Access.NONE:  # Strangers may ask to be let in, but may hold no connection.
        response = await handler(request)
        response.force_close()
        return response
    limiter.admit(request.protocol)
    if request.transport and (phone := guard.phone_of(request)):
        with guard.phones.serving(phone, request.transport):
            return await handler(request)
    return await handler(request)


def _sendable(error: Exception) -> str:
    return str(error).encode(errors="replace").decode()
