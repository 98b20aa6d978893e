"""Objects that live in another process, since a library can be preloaded only as a process starts."""

import contextlib
import os
import subprocess
import sys
import threading
from multiprocessing.connection import Client, Listener
from typing import NamedTuple


class Handle(NamedTuple):
    address: str
    number: int


class Remote:
    """Calls an object's methods in its process. Each call has a thread there, so several may wait at once."""

    def __init__(self, handle):
        self._handle = handle

    def __getattr__(self, name):
        handle = self._handle
        return lambda *arguments, **options: _call(handle.address, (handle, name), arguments, options)


class Process:
    def __init__(self, address, environment):
        self._address = address
        code = f"from tests.drivers.remote import serve; serve({address!r})"
        pipe = subprocess.PIPE
        self._child = subprocess.Popen([sys.executable, "-c", code], env=environment, stdin=pipe, stdout=pipe)
        self._child.stdout.readline()
        self.pid = self._child.pid

    def call(self, function, *arguments, **options):
        """Plain data comes back as it is, and any other object as a Remote."""
        return _call(self._address, function, arguments, options)

    def close(self):
        self._child.communicate()


def _call(address, target, arguments, options):
    with Client(address) as connection:
        connection.send(
            (target, [each._handle if isinstance(each, Remote) else each for each in arguments], options)
        )
        result = connection.recv()
    if isinstance(result, Exception):
        raise result
    return Remote(result) if isinstance(result, Handle) else result


def serve(address):
    objects = {}

    def answer(connection):
        with connection:
            target, arguments, options = connection.recv()
            arguments = [objects[each.number] if isinstance(each, Handle) else each for each in arguments]
            try:
                function = target if callable(target) else getattr(objects[target[0].number], target[1])
                result = function(*arguments, **options)
            except Exception as error:
                result = error
            if not isinstance(result, Exception | None | int | float | str | bytes | list | tuple | dict):
                objects[id(result)], result = result, Handle(address, id(result))
            with contextlib.suppress(BrokenPipeError):
                connection.send(result)

    def accept(listener):
        while True:
            threading.Thread(target=answer, args=(listener.accept(),), daemon=True).start()

    threading.Thread(target=accept, args=(Listener(address, backlog=8),), daemon=True).start()
    print(flush=True)
    sys.stdin.read()
    os._exit(0)
