"""A model of BlueZ's D-Bus interface on a bus of its own, with models of Muses in reach."""

import asyncio
import contextlib
import subprocess
import threading

from dbus_fast import Message, MessageType, Variant
from dbus_fast.aio import MessageBus

from drivers.sim.muse import UUIDS

ADAPTER = "/org/bluez/hci0"
_BUS = """<busconfig><listen>unix:path={}</listen><auth>EXTERNAL</auth><policy context="default">
<allow user="*"/><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>
{}</policy></busconfig>"""
_SIGNATURES = {bool: "b", str: "s", int: "n", list: "as", bytes: "ay"}


@contextlib.contextmanager
def private_bus(folder, policy=""):
    """Gives its address."""
    (folder / "bus.conf").write_text(_BUS.format(folder / "bus", policy))
    command = ["dbus-daemon", "--nofork", "--print-address", f"--config-file={folder / 'bus.conf'}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as daemon:
        try:
            yield daemon.stdout.readline().strip()
        finally:
            daemon.terminate()


def _variants(properties):
    return {
        key: Variant("o" if key in ("Adapter", "Device", "Service") else _SIGNATURES[type(value)], value)
        for key, value in properties.items()
    }


class BlueZ:
    """As the real one, it keeps the link but not the subscriptions of a client that has gone.

    It hears no device that is linked.
    """

    def __init__(self, address, muses, uuids=UUIDS):
        self.in_reach, self._uuids = list(muses), uuids
        adapter = {"Address": "B8:27:EB:00:00:01", "Powered": True, "Roles": ["central"]}
        self.objects = {ADAPTER: {"org.bluez.Adapter1": adapter}}
        self._muses = {f"{ADAPTER}/dev_{muse.address.replace(':', '_')}": muse for muse in muses}
        self._is_discovering = self._is_closing = False
        self._subscribers = {}
        ready = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(address, ready)), daemon=True)
        self._thread.start()
        assert ready.wait(60)

    def close(self):
        self._is_closing = True
        self._thread.join()

    def is_linked(self, muse):
        path = next(path for path, each in self._muses.items() if each is muse)
        return self.objects.get(path, {}).get("org.bluez.Device1", {}).get("Connected", False)

    async def _serve(self, address, ready):
        self._bus = await MessageBus(address).connect()
        self._bus.add_message_handler(self._answer)
        await self._bus.request_name("org.bluez")
        daemon = ("org.freedesktop.DBus", "/org/freedesktop/DBus", "org.freedesktop.DBus")
        await self._bus.call(Message(*daemon, "AddMatch", signature="s", body=["member='NameOwnerChanged'"]))
        self._calls = asyncio.Queue()
        ready.set()
        async with contextlib.AsyncExitStack() as stack:
            for muse in self._muses.values():
                await stack.enter_async_context(muse.switched_on())
            while not self._is_closing:
                with contextlib.suppress(TimeoutError):
                    await (await asyncio.wait_for(self._calls.get(), 0.05))
                self._listen()
        self._bus.disconnect()
        await self._bus.wait_for_disconnect()

    def _listen(self):
        for path, muse in self._muses.items():
            if muse not in self.in_reach:
                self._unlink(path)
            elif self._is_discovering and path not in self.objects:
                names = {"Name": muse.name, "Alias": muse.name, "Address": muse.address, "Adapter": ADAPTER}
                self._add(path, "Device1", **names, Connected=False, ServicesResolved=False, RSSI=-60)
            elif self._is_discovering and not self.is_linked(muse):
                self._change(path, "Device1", RSSI=-61)

    def _answer(self, call):
        if call.member == "NameOwnerChanged":
            for path in self._subscribers.pop(call.body[0], ()):
                self._change(path, "GattCharacteristic1", Notifying=False)
        if call.message_type is not MessageType.METHOD_CALL:
            return None
        path, member = call.path, call.member
        if member == "GetManagedObjects":
            objects = {p: {i: _variants(v) for i, v in each.items()} for p, each in self.objects.items()}
            return Message.new_method_return(call, "a{oa{sa{sv}}}", [objects])
        muse = self._muses.get("/".join(path.split("/")[:5]))
        if member in ("StartDiscovery", "StopDiscovery"):
            self._is_discovering = member == "StartDiscovery"
        elif member == "Connect":
            self._link(path)
        elif member == "Disconnect":
            self._unlink(path)
        elif muse and not self.is_linked(muse):
            return Message.new_error(call, "org.bluez.Error.Failed", "Not connected")
        elif muse:
            uuid = self.objects[path]["org.bluez.GattCharacteristic1"]["UUID"]
            if member == "WriteValue":
                self._calls.put_nowait(muse.write(uuid, bytes(call.body[0])))
            elif member == "StartNotify":
                self._subscribers.setdefault(call.sender, []).append(path)
                self._change(path, "GattCharacteristic1", Notifying=True)
                self._calls.put_nowait(
                    muse.subscribe(
                        uuid, lambda _, data: self._change(path, "GattCharacteristic1", Value=data)
                    )
                )
        return Message.new_method_return(call)

    def _link(self, path):
        self._change(path, "Device1", Connected=True)
        service = f"{path}/service000c"
        self._add(service, "GattService1", UUID="0000fe8d-0000-1000-8000-00805f9b34fb", Device=path)
        for number, uuid in enumerate(self._uuids):
            flags = ["notify", *["write-without-response"] * (number == 0)]
            place = f"{service}/char{13 + 3 * number:04x}"
            self._add(place, "GattCharacteristic1", UUID=uuid, Service=service, Flags=flags)
        self._change(path, "Device1", ServicesResolved=True)

    def _unlink(self, path):
        if self.is_linked(muse := self._muses[path]):
            muse.is_streaming = False
            self._change(path, "Device1", ServicesResolved=False, Connected=False)

    def _add(self, path, kind, **properties):
        self.objects[path] = {f"org.bluez.{kind}": properties}
        body = [path, {f"org.bluez.{kind}": _variants(properties)}]
        self._signal("/", "ObjectManager", "InterfacesAdded", "oa{sa{sv}}", body)

    def _change(self, path, kind, **properties):
        self.objects[path][f"org.bluez.{kind}"] |= properties
        body = [f"org.bluez.{kind}", _variants(properties), []]
        self._signal(path, "Properties", "PropertiesChanged", "sa{sv}as", body)

    def _signal(self, path, interface, *rest):
        self._bus.send(Message.new_signal(path, f"org.freedesktop.DBus.{interface}", *rest))
