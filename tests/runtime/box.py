"""A whole unit or base station in this process, at twenty times real time, with parts that can be spoiled."""

import contextlib
import errno
import json
import math
import os
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from msgspec.structs import replace

from appliance import moment
from appliance.errors import RunError
from appliance.link.base_station import Peer
from appliance.link.inbox import Inbox
from appliance.link.notes import Description, End
from appliance.runtime import clock, mounts, recorder, session, space, worker
from appliance.runtime.control.requests import Dismiss, Mark, Start, Stop
from appliance.runtime.radio.receiver import Receiver
from appliance.runtime.service import panel
from appliance.runtime.service.boot import boot
from appliance.runtime.service.controls import ServiceControls
from appliance.runtime.service.lights import Light
from appliance.runtime.service.settings import Settings
from appliance.runtime.service.unit import Unit
from appliance.runtime.supervisor import controls, opening, resources, slot, status, store
from appliance.runtime.supervisor.role import Offer, Opened, Role
from appliance.runtime.supervisor.supervisor import Supervisor
from appliance.sources.base import Source
from appliance.stream import Block
from drivers.power import Power
from drivers.sim.board import SimulatedBoard
from tests.signals import background, channels, configure

START, MARKER, LED = 5, 6, 16
RATE, SPEED = 250, 20
PATIENCE_S = 60
EEG_UV = background(40)


def quicken(patch):
    for module, values in {
        clock: {"RATE_TOLERANCE": math.inf},
        worker: {"GATHER_S": 0.01},
        recorder: {"SYNC_EVERY_S": 0.01, "RETRY_S": 0.02, "LONGEST_RETRY_S": 0.2},
        session: {"_NOTE_PROBLEMS_EVERY_S": 0.01},
        slot: {"FIRST_RETRY_S": 0.05, "LONGEST_RETRY_S": 0.2},
        store: {"RETRY_S": 0.05},
        resources: {"READ_EVERY_S": 0.01},
        opening: {"LOOK_EVERY_S": 0.05},
        panel: {"_CONTACT_STEADY_S": 0.05},
        controls: {"START_WAIT_S": PATIENCE_S},
        mounts: {"MOUNTED": Path("/dev/null")},  # The tests' own folder may be in memory.
    }.items():
        for name, value in values.items():
            patch.setattr(module, name, value)


class Box:
    """`signal` may be set to flat, lossy, dead or hung, and `card` to full or stalled."""

    def __init__(self, folder, patch, *settings, is_base=False):
        self.root, self.is_base = folder / "box", is_base
        self.state, self.runtime, self.stick = (self.root / name for name in ("state", "run", "stick"))
        self.out, self.spare = self.stick / "recordings", self.state / "recordings"
        self.stick.mkdir(parents=True)
        self.signal = self.card = None
        self.power, self.config_problem = Power(), None
        self.boot_id, self.wall_ahead_s, self.synchronised = "boot", 0, False
        self.settings = [f"run.out={self.out}", "audio.device=none", "feedback.baseline=2", *settings]
        self.radio = SimpleNamespace(peers=[Peer(bytes(32), n) for n in (1, 2)], fault=None, counts={})
        self.supervisor = None
        self._clients = ThreadPoolExecutor()
        self._sending = {}
        quicken(patch)
        self._spoil_the_card(patch)
        now = moment.now
        patch.setattr(
            moment,
            "now",
            lambda: replace(
                now(),
                boot_id=self.boot_id,
                wall_s=time.time() + self.wall_ahead_s,
                synchronised=self.synchronised,
            ),
        )

    def _spoil_the_card(self, patch):
        def guarded(call):
            def through(fd, *arguments):
                if os.readlink(f"/proc/self/fd/{fd}").startswith(str(self.root)):  # noqa: PTH115
                    while self.card == "stalled":
                        time.sleep(0.005)
                    if self.card == "full" and not os.path.isdir(f"/proc/self/fd/{fd}"):  # noqa: PTH112
                        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
                return call(fd, *arguments)

            return through

        for name in ("pwrite", "fsync"):
            patch.setattr(os, name, guarded(getattr(os, name)))
        self.free_bytes = 10e9
        patch.setattr(space, "free_bytes", lambda _: 0 if self.card == "full" else self.free_bytes)

    # Power

    def switch_on(self):
        self.runtime.mkdir(exist_ok=True)
        has_run = self.supervisor is not None
        config = configure(*self.settings, *(["run.source=radio"] if self.is_base else []))
        role = Receiver(self.radio) if self.is_base else _Electrodes(self)
        job_store = store.JobStore(self.state, self.runtime)
        monitor = resources.ResourceMonitor(config, self.spare, SimpleNamespace(read=lambda _: self.power))
        self.supervisor = Supervisor(config, role, monitor, job_store)
        self.controls, self.board, self.cues = ServiceControls(self.supervisor), SimulatedBoard(), []
        resumed = boot(self.supervisor, job_store)
        self.panel = panel.Panel(
            self.supervisor, self.board, lambda cue, n: self.cues.extend([cue] * n), resumed
        )
        self.controls.pair = self.panel.pair
        cues = SimpleNamespace(is_idle=True)
        self.unit = Unit(
            self.supervisor, Settings(config, self.config_problem), self.panel, cues, self.runtime
        )
        self._link_again() if has_run else self.step()
        return self

    def _link_again(self):
        """A base that has restarted knows no wearable for a moment, and then gets the rest of each run."""
        sending, self._sending = self._sending, {}
        inboxes = {peer.number: peer.inbox for peer in self.radio.peers}
        for peer in self.radio.peers:
            peer.inbox = None
        self.step()
        self.light_at_boot = self.panel._led._pattern
        for number in sending:
            inbox = self.radio.peers[number - 1].inbox = Inbox(
                inboxes[number].stream_id, inboxes[number].settled
            )
            inbox.take_note(inboxes[number].description)
        self._sending = sending

    def terminate(self):
        self.supervisor.leave(keep_job=True)
        self.until(lambda: self.supervisor.has_left)

    def kill(self):
        """Leave the files as they are now, and undo all that the threads do as they end."""
        left = self.root.with_name("left")
        with contextlib.suppress(shutil.Error):  # A file that was being replaced has gone.
            shutil.copytree(self.root, left)
        card, signal, self.card, self.signal = self.card, self.signal, None, None
        self.terminate()
        shutil.rmtree(self.root)
        left.rename(self.root)
        self.card, self.signal = card if card != "stalled" else None, signal if signal != "hung" else None

    def power_cycle(self, clock_ahead_s=0):
        """After `kill` or `terminate`."""
        shutil.rmtree(self.runtime)
        self.boot_id += "+"
        self.wall_ahead_s += clock_ahead_s
        return self.switch_on()

    def close(self):
        self.card = self.signal = None
        if self.supervisor:
            self.terminate()
        self._clients.shutdown()

    # The world

    def samples_uv(self, start, count):
        index = np.arange(start, start + count)
        samples_uv = EEG_UV.take(index, mode="wrap") * (self.signal != "flat")
        return np.where((self.signal == "lossy") & (index % 64 < 8), np.nan, samples_uv)

    def send(self, number=1, **run):
        """A wearable begins a run."""
        peer = self.radio.peers[number - 1]
        if peer.inbox:
            peer.inbox.abandon()
        peer.inbox = Inbox(os.urandom(8), 0)
        settings = {"run": {"sensor": "direct", "signal": "eeg", **run}}
        peer.inbox.take_note(Description(RATE, channels("Oz", range_uv=1000), settings, ("Oz",)))
        self._sending[number] = time.monotonic()

    def end_sending(self, number=1, *, cleanly=True):
        inbox = self.radio.peers[number - 1].inbox
        del self._sending[number]
        inbox.take_note(End(inbox.live_end)) if cleanly else inbox.abandon()

    def _transmit(self):
        for number, last_s in self._sending.items():
            inbox, now_s = self.radio.peers[number - 1].inbox, time.monotonic()
            inbox.silent = self.signal == "dead"
            pieces = int(min(now_s - last_s, 0.05) * RATE * SPEED / 8)
            for _ in range(0 if inbox.silent else pieces):
                counts = np.rint(self.samples_uv(inbox.live_end, 8) * 8388.608)
                inbox.add(inbox.settled, counts.tolist())
            self._sending[number] = now_s if pieces else last_s

    def unplug_stick(self):
        """The tests may run as root, whom only a file in the folder's place can keep out."""
        self.stick.rename(self.root / "unplugged")
        self.stick.touch()

    def plug_stick(self):
        self.stick.unlink()
        (self.root / "unplugged").rename(self.stick)

    # The user

    def step(self):
        self._transmit()
        self.unit.step(0.003)

    def until(self, condition):
        deadline_s = time.monotonic() + PATIENCE_S
        while not (self.step() or (result := condition())):
            assert time.monotonic() < deadline_s, self.status()
        return result

    def ask_later(self, request):
        return self._clients.submit(self.controls.answer, request)

    def ask(self, request):
        reply = self.ask_later(request)
        self.until(reply.done)
        return reply.result()

    def start(self, *arguments, **more):
        """Gives the status once it samples. A base gets a wearable, if it has none."""
        self.ask(Start(*arguments, **more))
        if self.is_base and not self._sending:
            self.send()
        return self.sampling()

    def sampling(self, seconds=0):
        self.until(lambda: (status := self.status())["state"] == "running" and status["elapsed_s"] > seconds)
        self.until(lambda: self.supervisor.is_settled)
        return self.status()

    def stop(self):
        return self.ask(Stop())

    def mark(self, text):
        return self.ask(Mark(text))

    def dismiss(self):
        return self.ask(Dismiss())

    def press(self, pin, seconds=0.2):
        for high, held_s in ((False, seconds), (True, 0.1)):
            self.board.drive(pin, high)
            self.board.sleep(held_s)
            for button in self.panel.buttons:
                self.panel.take_press(button, 0)
            self.until(self.supervisor._commands.empty)

    def status(self):
        return status.status(self.supervisor)

    def problems(self):
        """Those that hold now."""
        return {problem.key: text for problem, text in self.supervisor.problems.current.items()}

    def light(self):
        """What the LED's pin shows over a minute of the board's time: a Light, dark, or idle."""
        self.step()
        led, levels = self.panel._led, []
        for _ in range(1200):
            self.board.sleep(0.05)
            led.tick()
            levels.append(self.board.level(LED))
        seen = np.array([np.mean(levels), np.count_nonzero(np.diff(levels)) / 60])
        for light in Light:
            on_s, all_s = sum(light.value[::2]), sum(light.value)
            if np.allclose(seen, [on_s / all_s, len(light.value) // 2 * 2 / all_s], rtol=0.08):
                return light
        return "idle" if any(levels) else "dark"

    def manifests(self):
        paths = sorted(self.root.glob("*/recordings/*/recording.json"), key=lambda path: path.parent.name[7:])
        return {path.parent: json.loads(path.read_text()) for path in paths}

    def manifest(self, folder):
        return json.loads((Path(folder) / "recording.json").read_text())


class _Electrodes(Role):
    def __init__(self, box):
        self._box = box

    def offer(self, number):
        return Offer(None, lambda config: Opened(config, _Converter(self._box)))


class _Converter(Source):
    live, rate_hz, channels = True, float(RATE), channels("Oz", range_uv=1000)

    def __init__(self, box):
        self._box = box

    def blocks(self):
        start, pause = 0, threading.Event()
        while True:
            pause.wait(25 / RATE / SPEED)
            if self._box.signal == "dead":
                raise RunError("The wire fell off.")
            if self._box.signal != "hung":
                yield Block(start, self._box.samples_uv(start, 25)[None])
                start += 25
