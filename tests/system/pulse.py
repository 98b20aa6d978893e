"""A private PulseAudio whose null sinks stand in for sound cards, for programs that use real PortAudio.

    with pulse_audio("card") as pulse, pulse.capture("card") as heard:
        subprocess.run(command, env=pulse.env)
    heard.sound  # (frame, 2), full scale 1

Each sink is an ALSA device of the same name that plays into the sink and captures its monitor. The first
is also the default. Children see no other device, so nothing reaches a real speaker.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

RATE_HZ = 48_000
TIMEOUT_S = 60

# Records until standard input closes. The long buffer rides out a busy machine.
CAPTURE = f"""
import select, sys, sounddevice
with open(sys.argv[2], "wb") as file, sounddevice.RawInputStream(
    device=sys.argv[1], samplerate={RATE_HZ}, channels=2, dtype="int32", blocksize=1200, latency=2.0
) as stream:
    file.write(stream.read(1200)[0])
    print("capturing", flush=True)
    while not select.select([sys.stdin], [], [], 0)[0]:
        file.write(stream.read(1200)[0])
    file.write(stream.read(stream.read_available + 12000)[0])
"""


def wait_until(condition, what):
    deadline = time.monotonic() + TIMEOUT_S
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"Gave up waiting until {what}")
        time.sleep(0.02)


@contextlib.contextmanager
def running(command, **options):
    """A child process that does not outlive the block."""
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()


class Pulse:
    def __init__(self, folder):
        self._folder = folder
        self._modules = {}
        self.server = None
        self.env = {key: value for key, value in os.environ.items() if not key.startswith(("PULSE_", "XDG_"))}
        self.env |= {
            "HOME": str(folder),
            "XDG_RUNTIME_DIR": str(folder),
            "PULSE_SERVER": f"unix:{folder}/socket",
            "ALSA_CONFIG_PATH": str(folder / "alsa.conf"),
            "DBUS_SESSION_BUS_ADDRESS": "disabled:",
        }
        self._list_devices()

    def plug(self, name):
        """Add a card, at the end of the list."""
        settings = f"sink_name={name} rate={RATE_HZ} format=s32le norewinds=1"
        self._modules[name] = self._pactl("load-module", "module-null-sink", settings)
        self._list_devices()

    def unplug(self, name):
        """Remove a card. Its streams die if it was the last one; otherwise PulseAudio moves them."""
        module = self._modules.pop(name)
        self._list_devices()
        self._pactl("unload-module", module)

    @contextlib.contextmanager
    def capture(self, name):
        """Record what a card plays during the block. Afterwards it is the result's `sound`."""
        heard = SimpleNamespace(sound=None, rate_hz=RATE_HZ)
        path = self._folder / f"{name}.raw"
        command = [sys.executable, "-c", CAPTURE, name, path]
        with running(command, env=self.env, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
            if not child.stdout.readline():
                raise RuntimeError(f"Cannot capture {name}")
            yield heard
            child.communicate(timeout=TIMEOUT_S)
            if child.returncode:
                raise RuntimeError(f"The capture of {name} failed")
        heard.sound = np.fromfile(path, np.int32).reshape(-1, 2) / 2**31

    def _pactl(self, *arguments):
        command = ["pactl", *arguments]
        return subprocess.check_output(command, env=self.env, text=True, timeout=TIMEOUT_S).strip()

    def _list_devices(self):
        lines = [
            f'pcm.{name} {{ type asym playback.pcm {{ type pulse device "{name}" }} '
            f'capture.pcm {{ type pulse device "{name}.monitor" }} }}'
            for name in self._modules
        ]
        lines += [f'pcm.default "{name}"' for name in list(self._modules)[:1]]
        # ALSA's address hw:N,0 leads to the sink cardN.
        lines.append(
            "pcm.hw { @args [ CARD DEV ] @args.CARD.type string @args.DEV.type integer "
            'type empty slave.pcm { @func concat strings [ "card" $CARD ] } }'
        )
        draft = self._folder / "alsa.new"
        # PortAudio aborts unless some device is declared, as it always is in the system's own file.
        draft.write_text("\n".join(["pcm.absent { type empty }", *lines, ""]))
        draft.replace(self.env["ALSA_CONFIG_PATH"])


@contextlib.contextmanager
def pulse_audio(*cards):
    # Not pytest's tmp_path, which can be too long for a socket's name.
    with tempfile.TemporaryDirectory(prefix="pulse-") as name:
        folder = Path(name)
        pulse = Pulse(folder)
        command = ["pulseaudio", "-n", "--exit-idle-time=-1", "--disable-shm", "--realtime=no"]
        command += ["--high-priority=no", "-L", f"module-native-protocol-unix socket={folder}/socket"]
        log = folder / "server.log"
        with log.open("w") as file, running(command, env=pulse.env, stderr=file) as pulse.server:
            wait_until(lambda: (folder / "socket").exists() or pulse.server.poll(), "PulseAudio starts")
            if pulse.server.poll():
                raise RuntimeError(f"PulseAudio did not start: {log.read_text()}")
            for card in cards:
                pulse.plug(card)
            yield pulse
