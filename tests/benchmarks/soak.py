"""Days of faults on a virtual clock, many starts and stops, and what a night costs the card.

PINEAL_BENCH_H sets the hours of the soak. It fails if a sample or a marker is lost unmarked, or on a leak.
"""

import json
import logging
import os
import tempfile
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pyedflib
import pytest

from appliance.runtime import recorder, worker
from appliance.runtime.control.requests import Mark, Start
from appliance.runtime.supervisor.controls import Controls
from appliance.runtime.supervisor.resources import ResourceMonitor
from appliance.runtime.supervisor.role import Offer, Opened, Role
from appliance.runtime.supervisor.store import JobStore
from appliance.runtime.supervisor.supervisor import Supervisor
from appliance.sources.converter import ConverterSource
from tests.benchmarks.process import resident_mb
from tests.runtime.troubled import RATE, Paced, Troubled, check_file, keep_live_schedule
from tests.signals import configure

HOURS = float(os.environ.get("PINEAL_BENCH_H", "72"))
NIGHT_H = 8
CYCLES = 300
READINGS = 6
LEAK_MB = 10
PAGE_BYTES = 4096
LONG_BLOCK = 4 * RATE


def resources():
    """The least of a few looks, since a thread that is ending or a file that is being replaced is no leak."""
    looks = []
    for _ in range(5):
        time.sleep(0.02)
        threads, files = (len(list(Path("/proc/self", kind).iterdir())) for kind in ("task", "fd"))
        looks.append((resident_mb("self"), threads, files))
    return [min(column) for column in zip(*looks, strict=True)]


def show(title, readings, more_files=0):
    print(f"| {title} | MB | Threads | Open files |\n|---|---|---|---|")
    for label, (memory_mb, threads, files) in readings.items():
        print(f"| {label:g} | {memory_mb:.1f} | {threads} | {files} |")
    first, *_, last = readings.values()
    assert last[0] - first[0] < LEAK_MB, "memory leaks"
    assert last[1] <= first[1], "threads leak"
    assert last[2] <= first[2] + more_files, "open files leak"


class Soaked(Troubled):
    """Blocks are long, to save time, but in a stall of the card they have their live size."""

    faults = (*Troubled.faults * 10, "card_stall")

    def __init__(self):
        super().__init__(0, block=LONG_BLOCK, fault_every_s=120, longest_outage_s=60)
        self.readings = {}
        self.card_works = threading.Event()
        self.card_works.set()
        self._stall_ends = self._reading_at = 0

    def card_stall(self):
        self.card_works.clear()
        self.block, self._stall_ends = 4, self.now + self._random.choice([10, 60, 180]) * RATE

    def advance(self, samples):
        super().advance(samples)
        if self.now >= self._stall_ends:
            self.block = LONG_BLOCK
            self.card_works.set()
            # Unchecked, virtual time would queue hours of long blocks, which no live run can.
            while len(self.session.recorder._worker._items) > 100:
                time.sleep(0.002)
        if self.now >= self._reading_at:
            if self._reading_at:
                self.readings[round(self.now_s() / 3600, 1)] = resources()
            self._reading_at += HOURS * 3600 * RATE / READINGS - 2 * RATE

    def stop(self):
        if self.session.elapsed_s >= HOURS * 3600:
            self.card_works.set()


def soak(out, patch):
    converter, write = Soaked(), os.pwrite
    patch.setattr(os, "pwrite", lambda *arguments: converter.card_works.wait() and write(*arguments))
    patch.setattr(worker, "GATHER_S", 0.005)
    patch.setattr(recorder, "time", SimpleNamespace(monotonic=converter.now_s))
    session = converter.open_session(out, f"run.duration_s={HOURS * 3600}")
    session.run(threading.Event())
    assert session.recorder.error is None

    folder = session.recorder.folder
    manifest = json.loads((folder / "recording.json").read_text())
    samples, in_gaps, markers = 0, 0, []
    for name in manifest["files"]:
        with pyedflib.EdfReader(str(folder / name)) as file:
            raw_uv = file.readSignal(0)
            annotations = [
                (round(onset_s * RATE), text, round(max(duration_s, 0) * RATE))
                for onset_s, duration_s, text in zip(*file.readAnnotations(), strict=True)
            ]
        gap_samples, found = check_file(raw_uv, annotations, samples)
        samples, in_gaps, markers = samples + len(raw_uv), in_gaps + gap_samples, markers + found
    assert samples == manifest["samples"] == round(HOURS * 3600 * RATE)
    assert in_gaps == manifest["losses"]["gap_samples"]
    assert sorted(markers) == converter.markers
    with (folder / "bands.csv").open() as table:
        assert [line.partition(",")[0] for line in table][1:] == [str(n + 1) for n in range(samples // RATE)]
    print("Injected: " + ", ".join(f"{count} × {fault}" for fault, count in converter.injected.items()))
    print(
        f"pyedflib read {samples:,} samples in {len(manifest['files'])} files: {samples - in_gaps:,} right "
        f"and {in_gaps:,} in marked gaps, {manifest['losses']['samples_dropped_by_recorder']:,} of them from "
        f"stalls past the backlog. All {len(markers)} markers are on their samples.\n"
    )
    show("Hour", converter.readings, more_files=1)  # Yesterday's file stays open.


def cycle(out, patch):
    def open_input(config):
        converter = Paced(0, block=50, fault_every_s=1)
        converter.speed, converter.faults = 100, ("outage", "missed_samples", "burst")
        return Opened(config, ConverterSource(converter, converter))

    def supervise():
        while not supervisor.has_left:
            supervisor.step(0.01)

    config, role = configure(f"run.out={out}", "audio.device=none"), Role()
    role.offer = lambda number: Offer(None, open_input)
    (out / "run").mkdir()
    supervisor = Supervisor(config, role, ResourceMonitor(config), JobStore(out, out / "run"))
    controls, readings = Controls(supervisor), {}
    threading.Thread(target=supervise, daemon=True).start()
    for number in range(1, CYCLES + 1):
        mode = config.unit.modes[number % len(config.unit.modes)]
        controls.start(Start(mode))
        if mode != "kiosk":
            controls.answer(Mark("cycle"))
        assert json.loads((controls.stop()["folder"] / "recording.json").read_text())["state"] == "complete"
        if number % (CYCLES // READINGS) == 0:
            readings[number] = resources()
    controls.stop(and_leave=True)
    print()
    show("Starts and stops", readings)


def night(out, patch):
    """The syncs are counted and not made. Each costs the card every page written since the last."""
    converter, write = Troubled(0, block=RATE // 2, fault_every_s=1e12), os.pwrite
    converter.faults = ("marker",)
    dirty, synced_pages = {}, []

    def pwrite(fd, data, offset):
        dirty.setdefault(fd, set()).update(
            range(offset // PAGE_BYTES, -(-(offset + len(data)) // PAGE_BYTES))
        )
        return write(fd, data, offset)

    keep_live_schedule(patch, converter)
    patch.setattr(os, "pwrite", pwrite)
    patch.setattr(os, "fsync", lambda fd: synced_pages.append(len(dirty.pop(fd, ()))))
    session = converter.open_session(out, "run.mode=sleep", f"run.duration_s={NIGHT_H * 3600}")
    session.run(threading.Event())
    folder = session.recorder.folder
    card = json.loads((folder / "recording.json").read_text())["card"]
    print(
        f"\n{NIGHT_H} h of sleep, one site at {RATE} Hz, on the live schedule: "
        f"{sum(path.stat().st_size for path in folder.iterdir()) / 1e6:.1f} MB kept, "
        f"{card['bytes_written'] / 1e6:.1f} MB written, {sum(synced_pages) * PAGE_BYTES / 1e6:.0f} MB "
        f"as whole 4 KiB pages, {len(synced_pages):,} syncs."
    )


def main():
    logging.disable()  # Each injected fault is logged.
    try:
        for part in (soak, cycle, night):
            with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
                part(Path(folder), patch)
    finally:
        logging.disable(logging.NOTSET)
