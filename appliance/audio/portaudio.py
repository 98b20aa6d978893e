"""The only door to PortAudio: loading it, finding a device by name, and opening a stream.

PortAudio lists devices once, when it starts, and starting it again would stop every stream. So the list
comes from ALSA, and a device is opened by its ALSA address.
"""

import atexit
import contextlib
import ctypes
import functools
import logging
import os
import re
import threading
from collections.abc import Callable, Iterator
from typing import Any

from numba import types

from appliance.audio import alsa
from appliance.audio.alsa import Device, Direction
from appliance.audio.native import CFunction, c_function
from appliance.errors import RunError

log = logging.getLogger(__name__)

# As in portaudio.h: a callback's flags, the places of its times, and its answer.
INPUT_OVERFLOW, OUTPUT_UNDERFLOW = 2, 4
CURRENT_TIME, DAC_TIME = 1, 2
CONTINUE = 0

_lock = threading.RLock()  # PortAudio is not thread-safe.


class _AlsaStreamInfo(ctypes.Structure):
    """As in pa_linux_alsa.h."""

    _fields_ = (
        ("size", ctypes.c_ulong),
        ("host_api", ctypes.c_int),
        ("version", ctypes.c_ulong),
        ("address", ctypes.c_char_p),
    )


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
    return sounddevice


def devices(direction: Direction) -> list[Device]:
    """The devices that can play, or capture. Raises RunError if PortAudio itself does not work."""
    with _quietly():
        sounddevice = _sounddevice()
        found = alsa.devices(direction)
        # Those of other sound systems, such as JACK, are as PortAudio found them at its start.
        others = (system for system in sounddevice.query_hostapis() if system["name"] != "ALSA")
        for info in (sounddevice.query_devices(number) for system in others for number in system["devices"]):
            if channels := min(info[f"max_{direction}_channels"], 2):
                found.append(Device(info["name"], info["index"], channels, round(info["default_samplerate"])))
    return found


def choose(among: list[Device], name: str | None) -> Device | None:
    """The device with that name, else the first whose name contains it.

    With no name, a USB adapter comes before a default such as the jack or HDMI, but not a sound server.
    """
    if name is None:
        usual = min(among, key=lambda device: device.name != "default", default=None)
        if usual and yields_to_usb(usual):
            return next((device for device in among if device.is_usb), usual)
        return usual
    wanted = name.casefold().replace("\N{NO-BREAK SPACE}", " ")  # A name may be pasted from a web page.
    # ALSA ends a card's name with its index, which can change when the card is plugged in again.
    unnumbered = re.sub(r"(?<=.) \(hw:\d+,\d+\)$", "", wanted)
    matches = [device for device in among if device.name.casefold() == wanted]
    for part in (wanted, unnumbered):
        matches += [device for device in among if part in device.name.casefold()]
    return matches[0] if matches else None


def yields_to_usb(device: Device) -> bool:
    return device.card is not None and not device.is_usb


@functools.lru_cache(maxsize=1)  # Each cue opens a speaker, so only a change is told.
def tell_of_choice(label: str) -> None:
    log.info("Sound plays on %r. For another device, set audio.device.", label)


def c_callback(function: Any, state: tuple[Any, ...]) -> CFunction:
    """The kernel takes int32 input, float32 output, their frames, the times, the flags and the state."""
    inputs, outputs, times = map(types.CPointer, (types.int32, types.float32, types.float64))
    return c_function(function, types.intc, (inputs, outputs, types.long_, times, types.long_), state)


@contextlib.contextmanager
def stream(
    direction: Direction,
    device: Device,
    callback: CFunction,
    finished: Callable[[], None],
    *,
    buffer_s: float,
    periods: int = 4,
    block_frames: int = 0,
) -> Iterator[float]:
    """Run a stream at the device's rate, and give the buffer that was granted. Raises RunError if it refuses.

    ALSA cuts the buffer into `periods`. With no `block_frames`, the callback gets whatever is due at each.
    PortAudio's thread calls `finished` when the stream ends, for whatever reason.
    """
    with _quietly():
        sounddevice = _sounddevice()
    ffi, library = sounddevice._ffi, sounddevice._lib
    on_finish = ffi.callback("PaStreamFinishedCallback", lambda _: finished())
    opened, form = ffi.new("PaStream**"), ffi.new("PaStreamParameters*")
    form.channelCount, form.suggestedLatency = device.channels, buffer_s
    form.sampleFormat = library.paInt32 if direction == "input" else library.paFloat32
    if isinstance(device.address, str):
        info = _AlsaStreamInfo(ctypes.sizeof(_AlsaStreamInfo), library.paALSA, 1, os.fsencode(device.address))
        form.device = library.paUseHostApiSpecificDeviceSpecification
        form.hostApiSpecificStreamInfo = ffi.cast("void*", ctypes.addressof(info))
    else:
        form.device = device.address

    def check(code: int) -> None:
        if code < 0:
            cause = ffi.string(library.Pa_GetErrorText(code)).decode(errors="replace")
            raise RunError(f"{device.name!r} does not open ({cause}).")

    # A stream that hangs is left behind. Should it wake, even as Python exits, its memory must be there.
    memory = ctypes.py_object((callback, on_finish))
    ctypes.pythonapi.Py_IncRef(memory)
    try:
        with _quietly():
            ctypes.CDLL(sounddevice._libname).PaAlsa_SetNumPeriods(periods)
            forms = (form, ffi.NULL) if direction == "input" else (ffi.NULL, form)
            calls = ffi.cast("PaStreamCallback*", callback.address), ffi.cast("void*", callback.state_address)
            check(
                library.Pa_OpenStream(opened, *forms, device.rate_hz, block_frames, library.paNoFlag, *calls)
            )
            check(library.Pa_SetStreamFinishedCallback(opened[0], on_finish))
            check(library.Pa_StartStream(opened[0]))
            granted_s = getattr(library.Pa_GetStreamInfo(opened[0]), f"{direction}Latency")
        yield granted_s
    finally:
        if opened[0]:
            with _quietly():
                library.Pa_CloseStream(opened[0])
        ctypes.pythonapi.Py_DecRef(memory)
