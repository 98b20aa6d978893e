"""A live run on the paced ADS1299 model, with sound and recording on: the conversions that it misses.

The run has the service's real-time priority, where that is allowed.
PINEAL_BENCH_S sets the length. A bare process on each core notes when the host itself stalls.
In a second run, of a minute at most, a thread takes turns at holding the interpreter and leaving it alone.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.benchmarks.latency import real_time
from tests.benchmarks.process import cores_awake, cpu_s, resident_mb
from tests.command import PINEAL, folder_of, pineal
from tests.signals import read_bdf
from tests.system.pulse import pulse_audio, running

RATE_HZ = 250
# The clock anchors place a sample to within about this.
MARGIN_S = 0.004
# Until standard input closes, it wakes every millisecond. Then it gives the spans in which it did not.
MONITOR = f"""
import json, os, select, sys, time
os.sched_setaffinity(0, [int(sys.argv[1])])
if os.sched_getscheduler(0) == os.SCHED_RR:  # Above the run and its reader, whose own work must not count.
    os.sched_setparam(0, os.sched_param(os.sched_getparam(0).sched_priority + 2))
stalls, before = [], time.monotonic()
while not select.select([sys.stdin], [], [], 0.001)[0]:
    now = time.monotonic()
    if now - before > {1 / RATE_HZ}:
        stalls.append((before, now))
    before = now
print(json.dumps(stalls))
"""
TURN_S = 5
# The command, with a thread that holds the interpreter for 200 ms a second in every other turn.
HOLDING = f"""
import ctypes, threading, time
from appliance.__main__ import main
def hold():
    while True:
        time.sleep(1.1 - time.monotonic() % 1)
        if time.monotonic() // {TURN_S} % 2:
            ctypes.PyDLL(None).usleep(200_000)
threading.Thread(target=hold, daemon=True).start()
main()
"""


@contextlib.contextmanager
def host_stalls():
    """Afterwards the list holds (from, to) on the monotonic clock."""
    stalls, pipes = [], {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with contextlib.ExitStack() as stack:
        monitors = [
            stack.enter_context(running([sys.executable, "-c", MONITOR, str(core)], **pipes))
            for core in os.sched_getaffinity(0)
        ]
        yield stalls
        for monitor in monitors:
            stalls += json.loads(monitor.communicate()[0])


def stolen_and_all_ticks():
    ticks = np.array(Path("/proc/stat").read_text().split()[1:9], int)
    return np.array([ticks[7], ticks.sum()])


def gaps_of(folder, anchors):
    """(from, to) on the monotonic clock. The model's clock is exact, so the least late anchor dates them."""
    zero_s = min(anchor["monotonic_s"] - (anchor["sample"] - 1) / RATE_HZ for anchor in anchors)
    spans = [(onset, onset + length) for onset, length, text in read_bdf(folder)[1] if text == "BAD_gap"]
    return zero_s + np.reshape(spans, (-1, 2)), zero_s


def children_of(pid):
    return [
        int(child) for child in subprocess.run(["pgrep", "-P", str(pid)], capture_output=True).stdout.split()
    ]


def watch(run):
    """The share of a core and the memory of a run and of its children, over a few seconds once it reads."""
    while not children_of(run.pid):
        assert run.poll() is None, "The run ended before it began to read."
        time.sleep(0.1)
    time.sleep(3)
    pids = [run.pid, *children_of(run.pid)]
    before_s = np.array([cpu_s(each) for each in pids])
    time.sleep(TURN_S)
    return ([cpu_s(each) for each in pids] - before_s) / TURN_S, [resident_mb(each) for each in pids]


def measure(command, seconds, env):
    """The manifest, when the run began, when each missed sample was due, the host's stalls, and the load."""
    with cores_awake(), real_time(), host_stalls() as stalls:
        command = [*command, "--duration", str(seconds)]
        with running(command, env=env, stdout=subprocess.PIPE, text=True) as run:
            load = watch(run)
            folder = folder_of(run.communicate()[0])
    figures = json.loads((folder / "recording.json").read_text())
    gaps, zero_s = gaps_of(folder, figures["clock_anchors"])
    stalls = np.reshape([(a, b) for a, b in stalls if b > zero_s and a < zero_s + seconds], (-1, 2))
    # Sample by sample, so that a short stall cannot excuse a long gap.
    missed_s = [at_s for a, b in gaps for at_s in a + np.arange(round((b - a) * RATE_HZ)) / RATE_HZ]
    return figures, zero_s, np.array(missed_s), stalls, load


def count_in(stalls, times_s):
    return sum(any((stalls[:, 0] - MARGIN_S < t) & (t < stalls[:, 1] + MARGIN_S)) for t in times_s)


def plain_run(arguments, seconds, env):
    before = stolen_and_all_ticks()
    figures, _, missed_s, stalls, (shares, memory_mb) = measure([*PINEAL, *arguments], seconds, env)
    stolen, ticks = stolen_and_all_ticks() - before
    source, in_stalls = figures["source"], count_in(stalls, missed_s)
    rows = {
        "Conversions": source["conversions"],
        "Missed": source["missed_conversions"],
        "Samples in the recording's gaps": len(missed_s),
        "Of those, in a host stall": in_stalls,
        "Of those, at other times": len(missed_s) - in_stalls,
        "Host stalls longer than a sample, on any core": len(stalls),
        "Their sum over the cores, as a share of the run": f"{np.diff(stalls).sum() / seconds:.2%}",
        "The longest (ms)": f"{1000 * np.diff(stalls).max(initial=0):.1f}",
        "Processor time taken by a hypervisor": f"{stolen / ticks:.1%}",
        "Converter failures": source["failures"],
        "Sound underflows": figures["timing"]["sound"]["underflows"],
        "Share of a core: the run, and its reader with the model": ", ".join(f"{s:.1%}" for s in shares),
        "Their memory (MB)": f"{' + '.join(f'{mb:.0f}' for mb in memory_mb)} = {sum(memory_mb):.0f}",
    }
    print(f"| {seconds:g} s at {RATE_HZ} samples/s | |\n|---|---|")
    for name, value in rows.items():
        print(f"| {name} | {value} |")


def held_run(arguments, seconds, env):
    _, zero_s, missed_s, stalls, _ = measure([sys.executable, "-c", HOLDING, *arguments], seconds, env)
    all_s = zero_s + np.arange(seconds * RATE_HZ) / RATE_HZ
    print("\n| The interpreter | Conversions | Missed | Of those, not in a host stall |\n|---|---|---|---|")
    for turn, name in enumerate(("Not held", "Held 200 ms a second")):
        due_s, lost_s = (times_s[times_s // TURN_S % 2 == turn] for times_s in (all_s, missed_s))
        print(f"| {name} | {len(due_s)} | {len(lost_s)} | {len(lost_s) - count_in(stalls, lost_s)} |")


def main():
    seconds = max(float(os.environ.get("PINEAL_BENCH_S", "600")), 2 * TURN_S)
    with tempfile.TemporaryDirectory() as out, pulse_audio("card") as pulse:
        arguments = ["run", "--source", "ads1299", "--simulate-hardware", "--out", out]
        pineal(*arguments, "--duration", 1, env=pulse.env)  # Warms the cache.
        plain_run(arguments, seconds, pulse.env)
        held_run(arguments, min(seconds, 60), pulse.env)
