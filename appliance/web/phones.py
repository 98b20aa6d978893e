"""The browsers that have been let in, each with a secret of its own, and the file that keeps them."""

import asyncio
import contextlib
import datetime
import hashlib
import logging
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from appliance.errors import RunError
from appliance.files import write_atomically

log = logging.getLogger(__name__)

MAX_PHONES = 50
MAX_NAME_CHARACTERS = 40
_MAX_FILE_BYTES = 1 << 16
_DEVICES = {
    "iPhone": "iPhone",
    "iPad": "iPad",
    "Android": "Android device",
    "Windows": "Windows computer",
    "Macintosh": "Mac or iPad",
    "Linux": "Linux computer",
}


class Phone(msgspec.Struct, frozen=True):
    id: str
    name: str
    secret_sha256: str
    way: Literal["button", "token"]
    added: datetime.date
    kiosk_only: bool = False


class _File(msgspec.Struct):
    format: Literal[1]
    token_sha256: str
    phones: Annotated[list[Phone], msgspec.Meta(max_length=MAX_PHONES)]


def device_name(user_agent: str) -> str:
    return next((name for word, name in _DEVICES.items() if word in user_agent), "Browser")


class Phones:
    """The list, oldest first. It belongs to one token, so a new token shuts every browser out."""

    def __init__(self, path: Path | None, token: str) -> None:
        """With no path, the list ends with the process."""
        self.path = path
        self._token_sha256 = _digest(token)
        self.all = self._load(path) if path else []
        self._connections: dict[asyncio.Task[object] | None, tuple[str, asyncio.Transport]] = {}
        self._changing = asyncio.Lock()

    def find(self, secret: str) -> Phone | None:
        digest = _digest(secret)
        return next((phone for phone in self.all if phone.secret_sha256 == digest), None)

    def is_connected(self, phone: Phone) -> bool:
        return any(phone_id == phone.id for phone_id, _ in self._connections.values())

    @contextlib.contextmanager
    def serving(self, phone: Phone, transport: asyncio.Transport) -> Iterator[None]:
        """Wraps each request, so that a live view or a download ends when its phone's access does."""
        self._connections[asyncio.current_task()] = (phone.id, transport)
        try:
            yield
        finally:
            del self._connections[asyncio.current_task()]

    async def add(
        self, name: str, way: Literal["button", "token"], former: Phone | None, *, kiosk_only: bool = False
    ) -> str:
        """Gives the new phone's secret. `former` is the entry that the same browser had."""
        secret = secrets.token_urlsafe(24)
        phone = Phone(secrets.token_hex(8), name, _digest(secret), way, datetime.date.today(), kiosk_only)
        async with self._changing:
            leaving = former if former in self.all else None
            if not leaving and len(self.all) >= MAX_PHONES:
                # Whoever came with the token can come again, and some browsers forget their cookie daily.
                leaving = next(
                    (each for each in self.all if each.way == "token" and not each.kiosk_only), None
                )
                if not leaving:
                    raise RunError(f"{MAX_PHONES} phones are let in already. Shut one out first.")
            phones = [*(each for each in self.all if each is not leaving), phone]
            await self._save(phones, "The phone was not let in.")
            self.all = phones
            if leaving:
                self._disconnect(leaving.id)
        return secret

    async def shut_out(self, phone_id: str) -> None:
        async with self._changing:
            await self._narrow(phone_id, [phone for phone in self.all if phone.id != phone_id])

    async def limit_to_kiosk(self, phone_id: str) -> None:
        async with self._changing:
            phones = [
                msgspec.structs.replace(phone, kiosk_only=True) if phone.id == phone_id else phone
                for phone in self.all
            ]
            await self._narrow(phone_id, phones)

    async def _narrow(self, phone_id: str, phones: list[Phone]) -> None:
        """Access is taken away at once, even if the card is full."""
        self.all = phones
        self._disconnect(phone_id)
        await self._save(phones, "The change holds only until the unit restarts.")

    def _disconnect(self, phone_id: str) -> None:
        for task, (owner, transport) in self._connections.items():
            if owner == phone_id and task is not asyncio.current_task():  # A phone may shut itself out.
                transport.abort()

    async def _save(self, phones: list[Phone], consequence: str) -> None:
        content = msgspec.json.format(msgspec.json.encode(_File(1, self._token_sha256, phones)))
        try:
            if self.path:
                await asyncio.to_thread(write_atomically, self.path, content, 0o600)
        except OSError as error:
            raise RunError(f"Cannot store the list of phones: {error.strerror}. {consequence}") from None

    def _load(self, path: Path) -> list[Phone]:
        try:
            with path.open("rb") as file:
                stored = msgspec.json.decode(file.read(_MAX_FILE_BYTES), type=_File)
        except (FileNotFoundError, NotADirectoryError):
            return []
        except (OSError, ValueError, RecursionError, msgspec.DecodeError) as error:
            log.warning("Cannot read %s: %s. Each phone must be let in again.", path, error)
            with contextlib.suppress(OSError):  # A later release may have written it.
                path.replace(path.with_suffix(".unread"))
            return []
        return stored.phones if stored.token_sha256 == self._token_sha256 else []


def _digest(secret: str) -> str:
    """A phone's secret is long and random, so it needs no salt and no slow hash."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
