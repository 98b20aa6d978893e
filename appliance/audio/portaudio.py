"""The only door to PortAudio: loading it, finding a device by name, and opening a stream.

PortAudio lists devices once, when it starts. Seeing a new card takes a restart, which stops every stream.
So capture and playback each have their own copy of the library, restarted only while it has no stream.
"""

import atexit
import contextlib
import ctypes
import functools
import importlib.util
import logging
import os
import re
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

from appliance.errors import RunError

log = logging.getLogger(__name__)

Direction = Literal["input", "output"]

_lock = threading.RLock()  # PortAudio is not thread-safe, and its copies share ALSA's configuration.
_open_streams: dict[Any, Any] = {}  # Each with the sounddevice module that opened it.
_CAPTURE_PERIODS = 16


class Device(NamedTuple):
    name: str
    number: int
    channels: int
    rate_hz: int
    is_default: bool


@functools.cache
def _c_null_file() -> int:
    fopen = ctypes.CDLL(None).fopen
    fopen.restype = ctypes.c_void_p
    return int(fopen(os.devnull.encode(), b"we"))


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Take the lock, and drop what ALSA, JACK and PortAudio print meanwhile.

    This swaps C's `stderr`. Redirecting descriptor 2 would also drop other threads' warnings.
    """
    with _lock:
        if "CS_GNU_LIBC_VERSION" not in os.confstr_names:
            yield  # Only glibc lets a program assign to stderr.
            return
        stderr = ctypes.c_void_p.in_dll(ctypes.CDLL(None), "stderr")
        before, stderr.value = stderr.value, _c_null_file()
        try:
            yield
        finally:
            stderr.value = before


@functools.cache
def _sounddevice() -> Any:
    try:
        import sounddevice
    except OSError as error:
        raise RunError("PortAudio is missing. Install it: sudo apt install libportaudio2") from error
    except Exception as error:  # Its own error class is out of reach when the import fails.
        raise RunError(f"PortAudio cannot start ({error}). Check the ALSA configuration.") from error
    # Its exit handler waits for ever on a device that hangs. Streams are closed by their owners.
    atexit.unregister(sounddevice._exit_handler)
    # ALSA prints a line at each underflow, from the audio thread. Any harmless C function silences it.
    with contextlib.suppress(OSError):
        ctypes.CDLL("libasound.so.2").snd_lib_error_set_handler(ctypes.CDLL(None).getpid)
    return sounddevice


@functools.cache
def _second_sounddevice() -> Any:
    """The module again, bound to a PortAudio that shares no state with the first."""
    first = _sounddevice()
    try:
        maps = Path("/proc/self/maps").read_text(errors="surrogateescape")
        original = Path(re.findall(r"/.*/libportaudio[^/\n]*$", maps, re.MULTILINE)[0])
        # The loader knows a library by its inode and its path, so this is a new file that stays open.
        path = f"/proc/self/fd/{os.memfd_create('portaudio')}"
        Path(path).write_bytes(original.read_bytes())
        library = first._ffi.dlopen(path)
        # Capture needs a long buffer but short periods, and PortAudio would cut any buffer in four.
        ctypes.CDLL(path).PaAlsa_SetNumPeriods(_CAPTURE_PERIODS)
    except (OSError, IndexError, AttributeError) as error:
        log.warning("Cannot load PortAudio twice (%s). A sound card that comes late may be missed.", error)
        return first
    second: Any = importlib.util.module_from_spec(first.__spec__)
    first.__spec__.loader.exec_module(second)
    atexit.unregister(second._exit_handler)
    second._terminate()  # Importing it took a hold on the first library.
    second._lib = library
    return second


def _library(direction: Direction) -> Any:
    return _second_sounddevice() if direction == "input" else _sounddevice()


def devices(direction: Direction) -> list[Device]:
    """The devices that can play, or capture. Raises RunError if PortAudio itself does not work."""
    with _quietly():
        sounddevice = _library(direction)
        if sounddevice not in _open_streams.values():
            # Not sounddevice._initialize(), which redirects descriptor 2.
            sounddevice._lib.Pa_Terminate()
            sounddevice._lib.Pa_Initialize()
        try:
            found = sounddevice.query_devices()
            default = sounddevice.default.device[direction]
        except (sounddevice.PortAudioError, UnicodeError) as error:
            raise RunError(f"PortAudio cannot list devices ({error}). Check the ALSA set-up.") from error
    return [
        Device(info["name"], number, channels, round(info["default_samplerate"]), number == default)
        for number, info in enumerate(found)
        if (channels := info[f"max_{direction}_channels"])
    ]


def choose(among: list[Device], name: str | None) -> Device | None:
    """The device with that name, else the first whose name contains it. None asks for the default."""
    if name is None:
        return next((device for device in among if device.is_default), None)
    wanted = name.casefold()
    # ALSA ends a card's name with its index, which can change when the card is plugged in again.
    unnumbered = re.sub(r"(?<=.) \(hw:\d+,\d+\)$", "", wanted)
    matches = [device for device in among if device.name.casefold() == wanted]
    for part in (wanted, unnumbered):
        matches += [device for device in among if part in device.name.casefold()]
    return matches[0] if matches else None


@contextlib.contextmanager
def stream(
    direction: Direction, device: Device, callback: Callable[..., None], **settings: object
) -> Iterator[Any]:
    """A running sounddevice stream, on a device from the latest list. Raises RunError if it refuses."""
    with _quietly():
        sounddevice = _library(direction)
        kind = sounddevice.InputStream if direction == "input" else sounddevice.OutputStream
        opened = None
        try:
            opened = kind(device=device.number, callback=callback, **settings)
            opened.start()
        except sounddevice.PortAudioError as error:
            if opened is not None:
                opened.close()
            raise RunError(f"{device.name!r} does not open ({error.args[0]}).") from error
        _open_streams[opened] = sounddevice
    try:
        yield opened
    finally:
        with _quietly():
            opened.close()
            del _open_streams[opened]
