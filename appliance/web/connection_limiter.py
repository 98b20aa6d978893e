"""Bounds the connections, which aiohttp does not."""

import asyncio
import contextlib
from collections.abc import Callable
from typing import Any

from aiohttp import web

MAX_CONNECTIONS = 64
IDLE_TIMEOUT_S = 10.0
"""The time that a new connection has to send a request that passes the guard."""


class _Refused(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        transport.close()


class ConnectionLimiter:
    """Connections that have not passed the guard give way to new ones, so silent ones lock no user out."""

    def __init__(self) -> None:
        self._unchecked: dict[Any, asyncio.TimerHandle] = {}

    def protocol_factory(self, server: web.Server) -> Callable[[], asyncio.Protocol]:
        def accept() -> asyncio.Protocol:
            known = [each for each in server.connections if each.transport and each not in self._unchecked]
            if len(known) >= MAX_CONNECTIONS:
                return _Refused()
            if len(known) + len(self._unchecked) >= MAX_CONNECTIONS:
                self._drop(next(iter(self._unchecked)))
            connection = server()
            self._unchecked[connection] = asyncio.get_running_loop().call_later(
                IDLE_TIMEOUT_S, self._drop, connection
            )
            return connection

        return accept

    def admit(self, connection: object) -> None:
        with contextlib.suppress(KeyError):
            self._unchecked.pop(connection).cancel()

    def _drop(self, connection: Any) -> None:
        self._unchecked.pop(connection).cancel()
        # Later, because one that came in this same burst has no transport yet.
        asyncio.get_running_loop().call_later(0.05, connection.force_close)
