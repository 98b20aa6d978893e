"""Real pylsl outlets, and commands that read them. It must be alone in a network namespace."""

import contextlib
import json
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pylsl

from appliance.config.load import load_config
from appliance.errors import InputError, RunError
from tests.command import PINEAL
from tests.sources.headsets import length, opened, read

RATE_HZ, CHUNK = 200, 10
LABELS = ["Trigger", "Fp1", "Fp2", "C3", "C4", "P3", "P4", "O1", "O2", "Oz", "Pz"]


class Sender(threading.Thread):
    """Sample n of channel c is n + 10,000 c µV, sent in mV. Every 100th sample has its number as a marker."""

    def __init__(self, name, source_id="amp", lost=(), stamp_clock=pylsl.local_clock):
        super().__init__(daemon=True)
        self.stream_name, self.source_id, self.lost, self.stamp_clock = name, source_id, lost, stamp_clock
        self.is_on, self.has_ended, self.number, self.outlet = True, False, 0, None
        self.start()

    def run(self):
        markers = pylsl.StreamOutlet(pylsl.StreamInfo("Tones", "Markers", 1, 0, "string", "tones"))
        began_s, stamp_s = time.monotonic(), self.stamp_clock()
        while not self.has_ended:
            self.outlet = (self.outlet or self._open()) if self.is_on else None
            numbers = self.number + np.arange(CHUNK)
            time.sleep(max(0, began_s + (numbers[-1] + 6) / RATE_HZ - time.monotonic()))  # 30 ms late.
            if self.number % 100 == 0:
                markers.push_sample([f"n{self.number}"], stamp_s + self.number / RATE_HZ)
            if self.outlet and self.number % 400 not in self.lost:
                samples_mv = (numbers[:, None] + 10_000.0 * np.arange(len(LABELS))) / 1000
                self.outlet.push_chunk(samples_mv, (stamp_s + numbers / RATE_HZ).tolist())
            self.number += CHUNK
        self.outlet = None

    def _open(self):
        info = pylsl.StreamInfo(self.stream_name, "EEG", len(LABELS), RATE_HZ, "double64", self.source_id)
        info.set_channel_labels(LABELS)
        info.set_channel_units("millivolts")
        return pylsl.StreamOutlet(info)


def start(*words):
    return subprocess.Popen([*PINEAL, *words], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def ended(process):
    stdout, stderr = process.communicate(timeout=120)
    return {"status": process.returncode, "stdout": stdout, "stderr": stderr}


def until(condition):
    deadline_s = time.monotonic() + 120
    while not (result := condition()):
        assert time.monotonic() < deadline_s
        time.sleep(0.1)
    return result


def interrupted(out):
    """The sender loses chunks, is closed, and comes back under a new ID. The run publishes streams too."""
    sender = Sender("Bänk", lost=(200, 210))
    options = ["--channel=pz", "--channel=2", "--set=lsl.enabled=true", "--duration=11", "--out", out]
    run = start("run", "--source=lsl", "--mode=record", *options)
    until(lambda: sender.outlet and sender.outlet.have_consumers())
    time.sleep(4)
    sender.is_on, sender.source_id = False, "another"
    time.sleep(1.5)
    sender.is_on = True
    return ended(run)


def chosen(_):
    """Each case waits seconds for its streams, so they run side by side."""
    from appliance.runtime.checks.doctor import examine

    Sender("One", "a", stamp_clock=time.time)
    Sender("Two", "b")
    steady("Volts", 2e-5, kind="Other")
    steady("Void", np.nan, kind="Other")

    def taken(*words):
        try:
            samples_uv, _ = read(source := opened(*words), length(2 * RATE_HZ))
        except (InputError, RunError) as error:
            return [isinstance(error, InputError), str(error)]
        names = [channel.name for channel in source.channels]
        return {"names": names, "last_uv": samples_uv[-1].tolist(), **source.figures()}

    def examined(source, last):
        found = {}
        for check in examine(load_config(options={"run.source": source})):
            found[check.name] = [check.verdict, check.finding]
            if check.name == last:
                break
        return found

    with ThreadPoolExecutor(8) as pool:
        cases = {
            "several": pool.submit(taken, "lsl"),
            "absent": pool.submit(taken, "lsl:Three"),
            "channel": pool.submit(taken, "lsl:b", "input.channels=T7"),
            "volts": pool.submit(taken, "lsl:Volts"),
            "wall clock": pool.submit(taken, "lsl:One", "lsl.markers=[]"),
            "doctor": pool.submit(examined, "lsl:Two", "rate"),
            "void": pool.submit(examined, "lsl:Void", "headset"),
        }
    return {name: case.result() for name, case in cases.items()}


def steady(name, value, channels=1, kind="EEG"):
    """Sends one value with no unit, until the event that it gives is set."""
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, kind, channels, RATE_HZ, "float32", "gui"))

    def send(outlet, due_s):
        while not stop.wait(max(0, (due_s := due_s + CHUNK / RATE_HZ) - pylsl.local_clock())):
            outlet.push_chunk([[value] * channels] * CHUNK, due_s)

    stop = threading.Event()
    threading.Thread(target=send, args=(outlet, pylsl.local_clock()), daemon=True).start()
    return stop


def twins(_):
    """Two computers send under one name and ID. Ours stops, and comes back with more channels."""
    socket.sethostname("ours")
    ours = steady("obci_eeg1", 1.0)
    socket.sethostname("theirs")
    steady("obci_eeg1", 2.0)
    source, values, back = opened("lsl:ours"), set(), []

    def is_enough(samples_uv):
        values.update(samples_uv[np.isfinite(samples_uv)])
        if values:
            ours.set()
        if np.isnan(samples_uv).sum() > 2 * RATE_HZ and not back:
            socket.sethostname("ours")
            back.append(steady("obci_eeg1", 3.0, channels=2))
        return len(values) > 1

    try:
        read(source, is_enough)
    except RunError as error:
        return {"values": sorted(values), "error": str(error)}
    return {"values": sorted(values)}


def served(out):
    """The service is up, and has a job, before the stream is."""
    from appliance.runtime.control import client

    path = Path(out) / "c.sock"
    settings = [f"--set=control.socket={path}", f"--set=run.out={out}", "--set=audio.device=none"]
    service = start("serve", "--source=lsl", "--set=feedback.site=Pz", *settings)

    def status():
        with contextlib.suppress(Exception):
            return client.ask(str(path), "status")

    try:
        until(status)
        first = ended(start("start", settings[0]))
        waiting = status()
        Sender("Late")
        running = until(lambda: (reply := status())["state"] == "running" and reply)
    finally:
        service.terminate()
    return {"first": first, "waiting": waiting, "running": running, "service": ended(service)}


if __name__ == "__main__":
    assert [name for _, name in socket.if_nameindex()] == ["lo"]
    print(json.dumps(globals()[sys.argv[1]](sys.argv[2])))
