"""The converter with its reader in a process of its own. A busy machine may miss any one conversion."""

import contextlib
import ctypes
import json
import os
import re
import signal
import subprocess
import sys
import threading
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from appliance.config.ads1299 import Ads1299
from appliance.sources.ads1299 import Ads1299Converter
from appliance.sources.catalog import open_source
from appliance.sources.converter import ConverterSource
from drivers import ads1299_process
from drivers.board import DeviceError
from drivers.sim.ads1299 import Ads1299Model
from drivers.sim.board import SimulatedBoard
from drivers.sim.shared_inputs import SharedInputs
from tests.command import PINEAL, folder_of
from tests.drivers.kernel import Kernel
from tests.drivers.test_ads1299 import PIEEG
from tests.signals import configure
from tests.sources.child_boards import Board, garbage_from_reading, numbered
from tests.sources.test_ads1299 import missing, take
from tests.system.container import wait_for

CLOCK = SimulatedBoard(paced=True)
ROOT = Path(__file__).parents[2]


@pytest.fixture
def report(tmp_path):
    return tmp_path / "report.json"


@pytest.fixture
def make(report):
    with contextlib.ExitStack() as stack:

        def make(each_s=0.016, rate_hz=250, **board):
            converter = Ads1299Converter(
                Ads1299(rate_hz=rate_hz), CLOCK, each_s, partial(Board, report, **board)
            )
            stack.callback(converter.stop)
            return converter

        yield make


def reader_of(pid):
    found = subprocess.run(["pgrep", "-P", str(pid), "-f", "ads1299_reader"], capture_output=True)
    return found.stdout and int(found.stdout)


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True


def samples_of(blocks, count):
    pieces = []
    for block in blocks:
        pieces.append(block.samples_uv)
        if block.start + block.samples_uv.shape[1] >= count:
            break
    return np.hstack(pieces)


def test_conversions_are_read_while_another_thread_holds_the_interpreter(make):
    converter = make()
    converter.start()
    before_uv = take(converter, 1)
    holder = threading.Thread(target=ctypes.PyDLL(None).usleep, args=(2_000_000,))
    holder.start()
    holder.join()
    # A reader in this process would miss all of these.
    held = set(range(100, 450))
    assert len(held & set(missing(np.hstack([before_uv, take(converter, 500)])))) < 300


def test_a_stop_powers_the_chip_down_and_leaves_no_process_or_file(make, report):
    converter, files = make(), set(Path("/proc/self/fd").iterdir())
    converter.start()
    child = converter.reader.child
    take(converter, 10)
    converter.stop()
    facts = json.loads(report.read_text())
    assert [facts[key] for key in ("is_powered", "collects", "has_numba")] == [False] * 3
    assert (child.returncode, facts["violations"]) == (0, [])
    assert set(Path("/proc/self/fd").iterdir()) <= files


def test_the_reader_runs_above_the_thread_that_started_it(make):
    converter = make()
    try:
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(20))
    except PermissionError:
        pytest.skip("real-time priority is not allowed")
    try:
        converter.start()
    finally:
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
    take(converter, 1)
    assert os.sched_getparam(converter.reader.child.pid).sched_priority == 21


def test_the_real_reader_runs_on_spidev_and_gpiod_and_without_numpy_or_threads(monkeypatch):
    with Kernel() as kernel:
        model = Ads1299Model(kernel.world, numbered)
        for name in ("LD_PRELOAD", "PINEAL_KERNEL"):
            monkeypatch.setenv(name, kernel.environment[name])
        source = open_source(configure("run.source=ads1299"))
        with contextlib.closing(source.blocks()) as blocks:
            assert len(missing(samples_of(blocks, 500))) < 450
            child = Path(f"/proc/{source._converter.reader.child.pid}")
            assert set(re.findall("gpiod|numpy|lgpio", (child / "maps").read_text())) == {"gpiod"}
            assert len(list((child / "task").iterdir())) == 1
            assert (list(kernel.held()), model._registers.reference_on) == ([26], True)
        assert (kernel.held(), model._registers.reference_on) == ({}, False)
        assert (source.figures()["failures"], kernel.world.violations) == (0, [])


def test_reading_needs_no_garbage_collection():
    with Kernel() as kernel:
        Ads1299Model(kernel.world, numbered)
        assert kernel.process().call(garbage_from_reading, PIEEG, 300) == 0


@pytest.mark.parametrize("each_s", [0.016, 0.2])
@pytest.mark.parametrize(
    ("then", "message"), [("stick", "SPI0.0 gave .* all FF"), ("crash", "ZeroDivisionError: a bug")]
)
def test_an_error_comes_with_its_message_after_all_that_was_read(make, report, each_s, then, message):
    frames = 5003 if then == "stick" else 5000  # More than the pipe holds.
    converter = make(each_s, paced=False, frames=frames, then=then)
    converter.start()
    wait_for(report.exists)
    samples_uv = take(converter, frames)
    assert (samples_uv.shape[1], missing(samples_uv)) == (frames, [])
    with pytest.raises(DeviceError, match=message):
        converter.read()
    assert not json.loads(report.read_text())["is_powered"]


@pytest.mark.parametrize(("each_s", "rate_hz"), [(0.016, 250), (0.2, 1000)])
def test_a_stall_of_30_s_loses_nothing_and_a_longer_one_is_a_counted_gap(make, report, each_s, rate_hz):
    converter = make(each_s, rate_hz, paced=False, frames=45 * rate_hz, then="go_on_slowly")
    converter.start()
    wait_for(report.exists)
    lost = missing(take(converter, 45 * rate_hz))
    assert lost == list(range(lost[0], lost[-1] + 1))
    assert 30 <= lost[0] / rate_hz < 40
    figures = converter.figures()
    assert (figures["samples_dropped_by_queue"], figures["missed_conversions"]) == (len(lost), 0)


@pytest.mark.parametrize(
    ("fate", "message"), [(signal.SIGKILL, "ended by signal 9"), (signal.SIGSTOP, "gave nothing for 3 s")]
)
def test_a_reader_that_dies_or_hangs_is_replaced_after_a_gap_of_the_right_length(make, fate, message):
    converter = make()
    source = ConverterSource(converter, CLOCK)
    with contextlib.closing(source.blocks()) as blocks:
        first = next(blocks)
        zero_s, child = converter.read_s - first.samples_uv.shape[1] / 250, converter.reader.child
        time.sleep(0.5)
        child.send_signal(fate)
        time.sleep(1)  # So the last samples are taken from the pipe long after their time.
        next(block for block in blocks if source.problem)
        assert message in source.problem
        block = next(block for block in blocks if not source.problem)
        assert (block.start + block.samples_uv.shape[1]) / 250 == pytest.approx(
            converter.read_s - zero_s, abs=0.1
        )
        assert np.isfinite(samples_of(blocks, block.start + 250)).any()
    assert (child.returncode, source.figures()["failures"]) == (-signal.SIGKILL, 1)


def test_a_reader_that_cannot_start_is_a_device_error(make, monkeypatch):
    converter = make()
    monkeypatch.setattr(sys, "executable", "/nowhere/python")
    with pytest.raises(DeviceError, match=r"cannot be started.*/nowhere/python"):
        converter.start()
    monkeypatch.setattr(sys, "executable", "/bin/false")
    converter.start()
    with pytest.raises(DeviceError, match="ended with status 1"):
        take(converter, 1)


def test_a_reader_that_hangs_as_it_starts_is_given_up(monkeypatch):
    monkeypatch.setattr(ads1299_process, "STARTING_S", 0.5)
    monkeypatch.setattr(ads1299_process, "STOPPING_S", 0.5)
    converter = Ads1299Converter(Ads1299(), CLOCK, open_board=signal.pause)
    converter.start()
    try:
        with pytest.raises(DeviceError, match=r"nothing for 0\.5 s"):
            take(converter, 1)
    finally:
        converter.stop()


@pytest.mark.parametrize("is_backlog_full", [False, True])
def test_when_its_parent_is_killed_the_reader_powers_the_chip_down_and_ends(report, is_backlog_full):
    board = f"paced={not is_backlog_full}, frames={12_000 if is_backlog_full else 10}, then='go_on_slowly'"
    code = f"""
import functools, signal
from drivers.ads1299_process import ReaderProcess
from tests.drivers.test_ads1299 import PIEEG
from tests.sources.child_boards import Board
reader = ReaderProcess(functools.partial(Board, {str(report)!r}, {board}), PIEEG, 4)
reader.start()
signal.pause()
"""
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT) as parent:
        try:
            wait_for(report.exists)
            child = reader_of(parent.pid)
            assert json.loads(report.read_text())["is_powered"]
        finally:
            parent.kill()
    wait_for(lambda: has_ended(child))
    assert not json.loads(report.read_text())["is_powered"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_the_whole_group_is_no_fault_and_costs_no_samples(tmp_path, number):
    command = [*PINEAL, "run", "--source", "ads1299", "--simulate-hardware", "--mode", "record"]
    env = {name: value for name, value in os.environ.items() if name != "HOME"}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": "/proc", "env": env}
    with subprocess.Popen([*command, "--out", tmp_path], start_new_session=True, **options) as run:
        try:
            child = wait_for(lambda: reader_of(run.pid))
            os.kill(child, number)  # While it starts, too.
            wait_for(lambda: list(tmp_path.glob("*/recording.bdf")))
            time.sleep(1)
            signalled_s = time.monotonic()
            os.killpg(run.pid, number)
            stdout, stderr = run.communicate(timeout=60)
        finally:
            run.kill()
    manifest = json.loads((folder_of(stdout) / "recording.json").read_text())
    assert (manifest["state"], manifest["source"]["failures"]) == ("complete", 0), stderr
    anchor = manifest["clock_anchors"][0]
    assert anchor["monotonic_s"] + (manifest["samples"] - anchor["sample"]) / 250 > signalled_s - 0.02
    assert has_ended(child)


@pytest.mark.parametrize(("mode", "size"), [("feedback", 4), ("sleep", 50)])
def test_a_live_model_gives_the_samples_of_a_fast_one_to_the_end_of_a_file(tmp_path, mode, size):
    path = tmp_path / "eeg.txt"
    np.savetxt(path, 20 * np.random.default_rng(0).standard_normal(437))
    settings = ["run.source=ads1299", "run.simulate_hardware=true", f"simulation.eeg={path}"]
    settings += ["input.rate_hz=250", f"run.mode={mode}"]
    fast, live = (
        list(open_source(configure(*settings, f"run.fast={x}")).blocks()) for x in ("true", "false")
    )
    assert {block.samples_uv.shape[1] for block in fast[:-1]} == {size}
    assert min(length for block in live[:-1] if (length := block.samples_uv.shape[1])) == size
    fast_uv, live_uv = (np.hstack([block.samples_uv for block in blocks]) for blocks in (fast, live))
    assert fast_uv.shape == live_uv.shape == (8, 437)
    was_read = np.isfinite(live_uv)
    assert was_read.any()
    np.testing.assert_array_equal(live_uv[was_read], fast_uv[was_read])


def test_shared_inputs_are_filled_ahead_round_the_ring_and_past_a_gap():
    shared = SharedInputs(8, 100)
    for position in [*range(0, 300, 7), 1000, 1003]:
        shared.fill(numbered, position, 30)
        shared.offset = position - 5
        np.testing.assert_array_equal(shared(5, 70), numbered(position, 70))
