"""One air for the paced boards of several processes.

All the radios are kept in one locked file, and whichever process looks runs them all. So a chip acks on time
while its own process is late, as silicon does, until its FIFO is full.
"""

import fcntl
import math
import os
import secrets
import time
import zlib
from pathlib import Path

import msgspec

from drivers.board import DeviceError
from drivers.sim.air import Air, Weather, World
from drivers.sim.board import SimulatedBoard

LOCK_WAIT_S = 2.0
LOCK_POLL_S = 0.2e-3
ROLL_CALL_S = 0.1
LARGEST_FILE = 1 << 16


class _Shared(msgspec.Struct, array_like=True):
    world: World = msgspec.field(default_factory=World)
    weather: dict[str, Weather] = {}  # by member


class SharedAir(Air):
    """The worst weather that any member sets holds for all. `heard` has only what this member carried."""

    def __init__(self, folder: Path | str, seed: int = 0) -> None:
        super().__init__(seed)
        self._folder = Path(folder)
        self._member = secrets.token_hex(4)
        self._shared = _Shared(self.world)
        self._decoder = msgspec.msgpack.Decoder(_Shared)
        self._stored = b""
        self._roll_call_s = -math.inf
        try:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._file = os.open(self._folder / "air", os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
            # The kernel drops this lock when the process dies, however it dies.
            self._presence = os.open(self._presence_path(self._member), os.O_RDWR | os.O_CREAT, 0o600)
            fcntl.flock(self._presence, fcntl.LOCK_EX)
        except OSError as error:
            raise DeviceError(
                f"The simulated air cannot be kept in {folder}: {error.strerror}. Choose another folder."
            ) from error

    def close(self) -> None:
        """Take this member's radios off the air."""
        with self._lock:
            if self._file >= 0:
                self._presence_path(self._member).unlink(missing_ok=True)
                os.close(self._presence)
                os.close(self._file)
                self._file = -1

    def join(self, board: SimulatedBoard) -> str:
        if not board.paced:
            raise ValueError("only paced boards can share an air between processes")
        return super().join(board)

    def _name(self, number: int) -> str:
        return f"{self._member}.{number}"

    def _presence_path(self, member: str) -> Path:
        return self._folder / f"{member}.member"

    def _weather(self) -> Weather:
        members = self._shared.weather.values()
        return Weather(
            max(weather.loss for weather in members),
            max(weather.ack_loss for weather in members),
            max(weather.burst for weather in members),
            any(weather.down for weather in members),
            {channel for weather in members for channel in weather.noisy_channels},
        )

    def _fetch(self) -> None:
        if self._file >= 0:
            self._lock_file()
            stored = os.pread(self._file, LARGEST_FILE, 0)
            if stored != self._stored:
                self._stored = stored
                self._adopt(stored)
            if time.monotonic() >= self._roll_call_s:
                self._roll_call()
        self._shared.weather[self._member] = super()._weather()

    def _store(self) -> None:
        if self._file < 0:
            return
        try:
            body = msgspec.msgpack.encode(self._shared)
            stored = len(body).to_bytes(4) + zlib.crc32(body).to_bytes(4) + body
            if not self._stored.startswith(stored):
                os.pwrite(self._file, stored, 0)
                self._stored = stored + self._stored[len(stored) :]
        except OSError as error:
            raise DeviceError(
                f"The simulated air in {self._folder} cannot be written: {error.strerror}."
            ) from error
        finally:
            fcntl.flock(self._file, fcntl.LOCK_UN)

    def _lock_file(self) -> None:
        deadline_s = time.monotonic() + LOCK_WAIT_S
        while not _try_lock(self._file):
            if time.monotonic() > deadline_s:
                raise DeviceError(
                    f"A suspended process holds the simulated air in {self._folder}. Resume or end it."
                )
            time.sleep(LOCK_POLL_S)

    def _adopt(self, stored: bytes) -> None:
        """Take the file's world. If a kill tore it, or another version wrote it, ours stands."""
        body = stored[8 : 8 + int.from_bytes(stored[:4])]
        if zlib.crc32(body).to_bytes(4) != stored[4:8]:
            return
        try:
            shared = self._decoder.decode(body)
        except msgspec.DecodeError:
            return
        for name, radio in self.world.radios.items():
            if name.startswith(self._member):
                shared.world.radios.setdefault(name, radio)
        self._shared, self.world, self.next_s = shared, shared.world, -math.inf

    def _roll_call(self) -> None:
        """Forget the members that have died, whose radios would answer in place of their successors."""
        self._roll_call_s = time.monotonic() + ROLL_CALL_S
        world = self.world
        for member in [member for member in self._shared.weather if not self._lives(member)]:
            del self._shared.weather[member]
            world.radios = {
                name: radio for name, radio in world.radios.items() if not name.startswith(member)
            }
            world.fading.intersection_update(world.radios)
            world.flying.clear()  # their times may be those of an earlier boot

    def _lives(self, member: str) -> bool:
        path = self._presence_path(member)
        try:
            with path.open("rb") as presence:
                if not _try_lock(presence.fileno()):
                    return True
                path.unlink()
        except FileNotFoundError:
            pass
        return False


def _try_lock(file: int) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
