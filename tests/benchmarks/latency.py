"""The delay from sample to sound, and underflows in a long run with the page open and an export running.

PINEAL_BENCH_S sets the long run's seconds. The run and the sound server get the service's real-time
priority where that is allowed; the page and the export never do.
"""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from appliance.config.sound import LATENCY_S
from tests.benchmarks.page import watched_page
from tests.benchmarks.process import cores_awake
from tests.command import PINEAL, folder_of, pineal, pineal_json
from tests.system.pulse import pulse_audio, running

PRIORITY = 20  # As in pineal.service.
POLL_S = 0.1
# The peer: it only sleeps, so when it wakes later than the buffer lasts, no program could have played on.
SLEEPER = f"""
import os, select, sys, time
os.sched_setaffinity(0, [int(sys.argv[1])])
if os.sched_getscheduler(0) == os.SCHED_RR:  # Above the run, whose own work must not count.
    os.sched_setparam(0, os.sched_param({PRIORITY + 1}))
stalls, woke_s = 0, time.monotonic()
while not select.select([sys.stdin], [], [], 0.005)[0]:
    before_s, woke_s = woke_s, time.monotonic()
    stalls += woke_s - before_s > 0.005 + {LATENCY_S}
print(stalls)
"""
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


@contextlib.contextmanager
def real_time():
    """Children that start in the block inherit it. Gives whether it was granted."""
    with contextlib.suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(PRIORITY))
    try:
        yield os.sched_getscheduler(0) == os.SCHED_RR
    finally:
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))


@contextlib.contextmanager
def page(env, folder):
    """Gives a step that checks that the page is still open."""

    def check():
        assert viewer.poll() is None, "The page lost its live feed."

    with watched_page(1, env, folder) as (_, viewer):
        yield check


@contextlib.contextmanager
def export(env, folder):
    """Gives a step that keeps an export of an hour's recording going."""
    hour = folder_of(pineal("run", "--fast", "--duration", 3600, "--out", folder / "earlier").stdout)
    target = folder / "exported"
    command = [*PINEAL, "export", hour, "--format", "csv", "-o", target / "hour.csv"]
    with contextlib.ExitStack() as stack:
        process = None

        def keep_going():
            nonlocal process
            if process is None or process.poll() is not None:
                assert process is None or process.returncode == 0, "The export failed."
                shutil.rmtree(target, ignore_errors=True)
                process = stack.enter_context(running(command, env=env, **QUIET))

        yield keep_going


def long_run(pulse, folder, seconds, loads):
    arguments = ["run", "--sensor", "two-part", "--duration", str(seconds), "--json"]
    with contextlib.ExitStack() as stack:
        steps = [stack.enter_context(load(pulse.env, folder)) for load in loads]
        with real_time():
            process = stack.enter_context(
                running([*PINEAL, *arguments], env=pulse.env, cwd=folder, stdout=subprocess.PIPE)
            )
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            sleepers = [
                stack.enter_context(running([sys.executable, "-c", SLEEPER, str(core)], **pipes))
                for core in os.sched_getaffinity(0)
            ]
        while process.poll() is None:
            for step in steps:
                step()
            time.sleep(POLL_S)
        stalls = [int(sleeper.communicate()[0]) for sleeper in sleepers]
        return json.load(process.stdout)["timing"]["sound"], stalls


def main():
    seconds = float(os.environ.get("PINEAL_BENCH_S", 600))
    loads = {"web": page, "export": export}
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        pineal("run", "--sensor", "two-part", "--duration", 1, "--audio", "a.wav", cwd=folder)  # Compiles.
        stack.enter_context(cores_awake())
        with real_time() as granted:
            pulse = stack.enter_context(pulse_audio("card"))
            delay = pineal_json("measure", "latency", env=pulse.env)
        print(f"Real-time priority: {'yes' if granted else 'refused'}. Bursts timed: {delay['bursts']}.\n")
        print("| Delay (ms) | Median | Least | 25 % | 75 % | Most |\n|---|---|---|---|---|---|")
        for title, key in (("Total", "total_s"), ("Beyond the filters'", "rest_s")):
            print(
                f"| {title} | " + " | ".join(f"{1000 * s:.1f}" for s in delay[key].values()) + " |",
                flush=True,
            )
        sound, stalls = long_run(pulse, folder, seconds, loads.values())
    print(
        f"\nIn {seconds:g} s beside {' and '.join(loads)}: {sound['underflows']} underflows, "
        f"{sound['reconnections']} reconnections, and at most "
        f"{1000 * sound['reward_to_dac_longest_s']:.0f} ms from a reward to the DAC.\n"
        f"Stalls longer than the buffer in a process that only sleeps, by core: {stalls}."
    )
