"""Bounds the connections, which aiohttp does not."""

import asyncio
import contextlib
from collections.abc import Callable
from typing import Any

from aiohttp import web

MAX_CONNECTIONS = 64
PATIENCE_S = 10.0
"""For a new connection to send a request that the guard lets in."""


class _TurnedAway(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        transport.close()


class Door:
    """Strangers give way to newcomers, so that silent connections cannot lock a user out."""

    def __init__(self) -> None:
        self._strangers: dict[Any, asyncio.TimerHandle] = {}

    def protocol_factory(self, server: web.Server) -> Callable[[], asyncio.Protocol]:
        def greet() -> asyncio.Protocol:
            known = [each for each in server.connections if each.transport and each not in self._strangers]
            if len(known) >= MAX_CONNECTIONS:
                return _TurnedAway()
            if len(known) + len(self._strangers) >= MAX_CONNECTIONS:
                self._dismiss(next(iter(self._strangers)))
            connection = server()
            self._strangers[connection] = asyncio.get_running_loop().call_later(
                PATIENCE_S, self._dismiss, connection
            )
            return connection

        return greet

    def welcome(self, connection: object) -> None:
        with contextlib.suppress(KeyError):
            self._strangers.pop(connection).cancel()

    def _dismiss(self, connection: Any) -> None:
        self._strangers.pop(connection).cancel()
        # Later, because one that came in this same burst has no transport yet.
        asyncio.get_running_loop().call_later(0.05, connection.force_close)
