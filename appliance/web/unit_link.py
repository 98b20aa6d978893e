"""The page's requests to the running Pineal, which wait in a thread and so hold up no other request."""

import asyncio
from typing import Any

from appliance.runtime.control.client import ask

BRIEF_S = 2.0


class UnitLink:
    def __init__(self, socket: str | None) -> None:
        self._socket = socket

    async def ask(self, command: str, **arguments: Any) -> dict[str, Any]:
        """Waits as long as a start or a stop can take."""
        return await asyncio.to_thread(ask, self._socket, command, **arguments)

    async def ask_briefly(self, command: str, **arguments: Any) -> dict[str, Any]:
        """Gives up soon, so it suits what the unit answers at once."""
        return await asyncio.to_thread(ask, self._socket, command, BRIEF_S, **arguments)
