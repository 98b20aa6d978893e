"""A link to a Bluetooth Low Energy device, through bleak and BlueZ. It imports them late."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from typing import Any, Protocol

from drivers.board import DeviceError

SEARCH_S = 5.0
CONNECT_S = 15.0
_GATHER_S = 1.0  # The first to be heard need not be the only one.
_LOOK_EVERY_S = 0.1
_NO_BLUEZ = "BlueZ is not running. Run `sudo apt install bluez` and `sudo systemctl enable --now bluetooth`."
_FORBIDDEN = "This user may not use Bluetooth. Run `sudo usermod -aG bluetooth $USER`, and log in again."
_OFF = "Bluetooth is off. Run `sudo rfkill unblock bluetooth` and `bluetoothctl power on`."
_TAKEN = "Another program has the headset. Close it, or if that is the service, use `pineal start`."
_NO_ADAPTER = "There is no Bluetooth adapter. Plug one in, or take dtoverlay=disable-bt out of config.txt."


class Link(Protocol):
    name: str
    address: str

    @property
    def is_connected(self) -> bool: ...

    def has(self, uuid: str) -> bool: ...

    async def subscribe(self, uuid: str, take: Callable[[str, bytes], None]) -> None: ...

    async def write(self, uuid: str, data: bytes) -> None: ...


class NotFoundError(DeviceError):
    pass


class _BleakLink:
    def __init__(self, client: Any, name: str) -> None:
        self._client, self.name, self.address = client, name, client.address

    @property
    def is_connected(self) -> bool:
        return bool(self._client.is_connected)

    def has(self, uuid: str) -> bool:
        return self._client.services.get_characteristic(uuid) is not None

    async def subscribe(self, uuid: str, take: Callable[[str, bytes], None]) -> None:
        await self._client.start_notify(uuid, lambda _, data: take(uuid, bytes(data)))

    async def write(self, uuid: str, data: bytes) -> None:
        await self._client.write_gatt_char(uuid, data, response=False)


@contextlib.asynccontextmanager
async def connected(fits: Callable[[str, str], bool]) -> AsyncIterator[Link]:
    """To the one device whose name and address fit. Every fault, also of the link's use, is a DeviceError."""
    from bleak import BleakClient
    from bleak.exc import BleakError
    from dbus_fast.errors import DBusFastError

    try:
        devices = await _advertising(fits) or await _left_connected(fits)
        if not devices:
            raise NotFoundError
        if len(devices) > 1:
            names = ", ".join(sorted(f"{device.name!r} ({device.address})" for device in devices))
            raise DeviceError(f"Several are in reach: {names}. Add the name or address of one to the source.")
        async with BleakClient(devices[0], timeout=CONNECT_S) as client:
            yield _BleakLink(client, devices[0].name or devices[0].address)
    except (BleakError, DBusFastError, OSError, EOFError) as error:
        raise DeviceError(_explained(error)) from error


async def _advertising(fits: Callable[[str, str], bool]) -> list[Any]:
    from bleak import BleakScanner

    def found() -> list[Any]:
        return [device for device in scanner.discovered_devices if fits(device.name or "", device.address)]

    async with BleakScanner() as scanner:
        for _ in range(round(SEARCH_S / _LOOK_EVERY_S)):
            await asyncio.sleep(_GATHER_S if (is_heard := bool(found())) else _LOOK_EVERY_S)
            if is_heard:
                break
        return found()


async def _left_connected(fits: Callable[[str, str], bool]) -> list[Any]:
    """BlueZ keeps the link of a program that was killed, and a device that is linked does not advertise.

    BlueZ does end that program's subscriptions, so a link that has any belongs to a program that still runs.
    """
    from bleak.backends.device import BLEDevice
    from dbus_fast import BusType, Message, unpack_variants
    from dbus_fast.aio import MessageBus

    bus = await MessageBus(bus_type=BusType.SYSTEM).connect()
    try:
        reply = await bus.call(
            Message("org.bluez", "/", "org.freedesktop.DBus.ObjectManager", "GetManagedObjects")
        )
    finally:
        bus.disconnect()
    objects = {} if reply.error_name else unpack_variants(reply.body[0])
    linked = {
        path: BLEDevice(device["Address"], device.get("Name"), {"path": path, "props": device})
        for path, interfaces in objects.items()
        if (device := interfaces.get("org.bluez.Device1"))
        and device.get("Connected")
        and fits(device.get("Name", ""), device["Address"])
    }
    subscribed = [
        path
        for path, each in objects.items()
        if each.get("org.bluez.GattCharacteristic1", {}).get("Notifying")
    ]
    left = [device for path, device in linked.items() if not any(s.startswith(path) for s in subscribed)]
    if linked and not left:
        raise DeviceError(_TAKEN)
    return left


def _explained(error: Exception) -> str:
    reason, text = getattr(getattr(error, "reason", None), "name", ""), str(error)
    if reason.startswith("DENIED") or "AccessDenied" in text or isinstance(error, PermissionError):
        return _FORBIDDEN
    if reason == "POWERED_OFF" or "NotReady" in text:
        return _OFF
    if reason:
        return _NO_ADAPTER
    if isinstance(error, FileNotFoundError | ConnectionRefusedError) or "DBus.Error.Serv" in text:
        return _NO_BLUEZ
    cause = text.rstrip(".") or type(error).__name__
    return f"The Bluetooth link failed ({cause}). Bring the device nearer, or switch it off and on."
