"""What a driver needs from the computer. Pins have BCM numbers."""

from typing import Literal, Protocol

Pull = Literal["up", "down", "none"]
Edge = Literal["rising", "falling", "both"]


class DeviceError(Exception):
    """A chip, bus or pin does not work. The message gives what was got and wanted, and the likely cause."""


class Spi(Protocol):
    def transfer(self, data: bytes, hold_us: int = 0) -> bytes:
        """One exchange under one chip select, which stays low for `hold_us` after the last clock."""

    def close(self) -> None: ...


class Output(Protocol):
    def write(self, high: bool) -> None: ...

    def close(self) -> None: ...


class Input(Protocol):
    def read(self) -> bool: ...

    def edges(self, timeout_s: float) -> list[float]:
        """When each edge since the last call came. With none so far, waits this long for one.

        The times are on the board's clock, and do not depend on when this is called. An edge that the kernel
        dropped from a full buffer is still told, with the time of the oldest that it kept.
        Closing the pin ends a wait, with DeviceError.
        """

    def close(self) -> None: ...


class Board(Protocol):
    """Opening a bus or pin that is missing, forbidden or taken raises DeviceError."""

    def spi(self, bus: int, select: int, *, mode: int, speed_hz: int) -> Spi: ...

    def output(self, pin: int, *, high: bool = False) -> Output: ...

    def input(self, pin: int, *, pull: Pull = "none", edge: Edge | None = None) -> Input: ...

    def now_s(self) -> float:
        """Monotonic."""

    def sleep(self, seconds: float) -> None: ...
